//! The entries of A.
//!
//! ```text
//! A[channel, row; voxel] = across(channel) * along(row - slope * middle of the channel's run)
//! ```
//!
//! Each factor is the overlap of a box with a detector pixel, as in distance-driven projection
//! (De Man and Basu 2004). `across` carries the voxel's mass. `along` is taken at the middle of a
//! layer of like depths, which is thin enough that no voxel moves by more than an eighth of its
//! height. A lane may be a view, a pixel or a slice: the formulas are the same.

use std::ops::Range;

use tomostep_base::simd::*;
use tomostep_transmission::{TILE, Weighting};

use super::perspective::{Perspectives, SHARED_PLAY};

/// In pixels.
const THINNEST_LAYER: f32 = 0.5;
const THICKEST_LAYER: f32 = 8.0;

/// A tile's diagonal is under one and a half of its sides.
pub(super) const MOST_LAYERS: usize = (1.5 * TILE as f32 / THINNEST_LAYER) as usize;

/// A voxel with a smaller W is at the source or behind it, and casts no shadow.
pub(super) const NEAREST: f32 = 0.02;

/// What all views and voxels have in common.
#[derive(Clone, Copy)]
pub(super) struct Optics {
    pub is_parallel: bool,
    /// A slice's thickness, in pixels.
    pub aspect: f32,
    /// No box is wider, in channels and in rows.
    pub widest: [f32; 2],
    /// The (x, y) of the first pixel, and the z of the first slice.
    pub origin: [f32; 3],
}

/// A box, as detector pixels at any distance from it see it.
#[derive(Clone, Copy)]
pub(super) struct Trapezoid<T> {
    pub middle: T,
    /// It is 0 from this distance on, and rises by 1 for each unit nearer, up to `top`.
    pub reach: T,
    pub top: T,
    /// All times this.
    pub scale: T,
}

impl<S: Simd> Trapezoid<Vector<S>> {
    #[inline(always)]
    fn new(middle: Vector<S>, width: Vector<S>, strip: Vector<S>, mass: Vector<S>) -> Self {
        let (reach, top) = ((width + strip) * 0.5, width.min(strip));
        Self { middle, reach, top, scale: mass / (width * strip) }
    }

    #[inline(always)]
    pub fn at(&self, place: Vector<S>) -> Vector<S> {
        at_least_zero(self.reach + minus_magnitude(place - self.middle)).min(self.top) * self.scale
    }

    #[inline(always)]
    pub fn stored(&self) -> Trapezoid<Lanes> {
        Trapezoid {
            middle: self.middle.to_array(),
            reach: self.reach.to_array(),
            top: self.top.to_array(),
            scale: self.scale.to_array(),
        }
    }
}

impl Trapezoid<Lanes> {
    pub const ZERO: Self =
        Self { middle: [0.0; LANES], reach: [0.0; LANES], top: [0.0; LANES], scale: [0.0; LANES] };

    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> Trapezoid<Vector<S>> {
        Trapezoid {
            middle: load(simd, &self.middle),
            reach: load(simd, &self.reach),
            top: load(simd, &self.top),
            scale: load(simd, &self.scale),
        }
    }

    /// One lane in all.
    #[inline(always)]
    pub fn lane<S: Simd>(&self, simd: S, lane: usize) -> Trapezoid<Vector<S>> {
        Trapezoid {
            middle: splat(simd, self.middle[lane]),
            reach: splat(simd, self.reach[lane]),
            top: splat(simd, self.top[lane]),
            scale: splat(simd, self.scale[lane]),
        }
    }
}

/// How a pixel's voxels fall across the channels.
pub(super) struct PixelFootprint<S: Simd> {
    /// In the slice group's middle.
    pub across: Trapezoid<Vector<S>>,
    /// The channels that it moves for each slice.
    pub lean: Vector<S>,
    pub layer: Vector<S>,
}

/// Where a point's shadow is, and how it moves for a step in x, y and z.
pub(super) struct Shadow<S: Simd> {
    pub channel: Vector<S>,
    pub row: Vector<S>,
    pub channel_steps: [Vector<S>; 3],
    pub row_steps: [Vector<S>; 3],
    pub mass: Vector<S>,
    /// W, which may be less than [`NEAREST`].
    pub distance: Vector<S>,
}

/// One slice group, in the views of a view group or in one of them.
#[derive(Clone, Copy)]
pub(super) struct Views<'a, S: Simd> {
    pub simd: S,
    pub optics: &'a Optics,
    pub all: &'a Perspectives,
    pub weighting: Weighting,
    /// The z of the group's middle, and how many slices it has.
    pub middle: f32,
    pub slices: usize,
    /// For each view, the layers in a pixel of depth.
    layer_density: Lanes,
    /// The view that fills all lanes.
    only: Option<usize>,
}

impl<'a, S: Simd> Views<'a, S> {
    #[inline(always)]
    pub fn new(
        simd: S,
        (optics, all): (&'a Optics, &'a Perspectives),
        slices: &Range<usize>,
        weighting: Weighting,
    ) -> Self {
        let middle = optics.origin[2] + (slices.start + slices.end - 1) as f32 / 2.0;
        let (slices, layer_density, only) = (slices.len(), [0.0; LANES], None);
        let mut views = Self { simd, optics, all, weighting, middle, slices, layer_density, only };
        let (zero, mut density) = (splat(simd, 0.0), splat(simd, THICKEST_LAYER.recip()));
        for end in [-views.half_height(), views.half_height()] {
            let ([_, for_depth, for_z], _) = views.row_at(zero, zero + (middle + end));
            let height = (for_depth * for_depth + for_z * for_z).sqrt().max(f32::MIN_POSITIVE);
            density = density.max(for_depth.abs() / (height * (2.0 * SHARED_PLAY)));
        }
        // In steps, so that every instruction set cuts the same layers whatever its rounding.
        views.layer_density =
            ((density * 16.0 + 0.37).floor() / 16.0).min(THINNEST_LAYER.recip()).to_array();
        views
    }

    #[inline(always)]
    pub fn only(&self, view: usize) -> Self {
        Self { only: Some(view % LANES), ..*self }
    }

    #[inline(always)]
    pub fn get(&self, numbers: &Lanes) -> Vector<S> {
        match self.only {
            Some(view) => splat(self.simd, numbers[view]),
            None => load(self.simd, numbers),
        }
    }

    /// In slices, from the middle one to the last.
    #[inline(always)]
    pub fn half_height(&self) -> f32 {
        (self.slices - 1) as f32 / 2.0
    }

    /// The depth and the lateral place. Unfused, because layers are cut from the depth.
    #[inline(always)]
    pub fn turned(&self, x: Vector<S>, y: Vector<S>) -> [Vector<S>; 2] {
        let [along_x, along_y] = [self.get(&self.all.along[0]), self.get(&self.all.along[1])];
        [along_x * x + along_y * y, along_y.mul_sub(x, along_x * y)]
    }

    #[inline(always)]
    fn linear(&self, terms: &[Lanes], depth: Vector<S>, z: Vector<S>) -> Vector<S> {
        self.get(&terms[1]).mul_add(depth, self.get(&terms[2]).mul_add(z, self.get(&terms[0])))
    }

    /// W
    #[inline(always)]
    pub fn distance(&self, depth: Vector<S>, z: Vector<S>) -> Vector<S> {
        self.linear(&self.all.distance, depth, z)
    }

    /// A numerator over W, its slopes in depth and z, and then 1 / W.
    #[inline(always)]
    fn quotient(
        &self,
        terms: &[Lanes],
        numerator: Vector<S>,
        distance: Vector<S>,
    ) -> ([Vector<S>; 3], Vector<S>) {
        let nearness = splat(self.simd, 1.0) / distance.max(NEAREST);
        let (value, divisor) = (numerator * nearness, &self.all.distance);
        let for_depth = (self.get(&terms[1]) - value * self.get(&divisor[1])) * nearness;
        let for_z = (self.get(&terms[2]) - value * self.get(&divisor[2])) * nearness;
        ([value, for_depth, for_z], nearness)
    }

    /// The row in channel 0, as [`Self::quotient`] gives it.
    #[inline(always)]
    fn row_at(&self, depth: Vector<S>, z: Vector<S>) -> ([Vector<S>; 3], Vector<S>) {
        let terms = &self.all.row;
        self.quotient(terms, self.linear(terms, depth, z), self.distance(depth, z))
    }

    #[inline(always)]
    pub fn shadow(&self, x: Vector<S>, y: Vector<S>, z: Vector<S>) -> Shadow<S> {
        let ([depth, lateral], all) = (self.turned(x, y), self.all);
        let [along_x, along_y] = [self.get(&all.along[0]), self.get(&all.along[1])];
        let (distance, slope) = (self.distance(depth, z), self.get(&all.slope));
        let numerator =
            self.get(&all.channel[3]).mul_add(lateral, self.linear(&all.channel, depth, z));
        let ([channel, for_depth, for_z], nearness) =
            self.quotient(&all.channel, numerator, distance);
        let for_lateral = self.get(&all.channel[3]) * nearness;
        let channel_steps = [
            for_depth.mul_add(along_x, for_lateral * along_y),
            for_depth.mul_sub(along_y, for_lateral * along_x),
            for_z,
        ];
        let ([row, for_depth, for_z], _) = self.row_at(depth, z);
        let row_steps = [
            slope.mul_add(channel_steps[0], for_depth * along_x),
            slope.mul_add(channel_steps[1], for_depth * along_y),
            slope.mul_add(channel_steps[2], for_z),
        ];
        let mass = match (self.weighting, self.optics.is_parallel) {
            (Weighting::Fbp, _) => nearness * nearness,
            (Weighting::Adjoint, true) => self.get(&all.mass),
            (Weighting::Adjoint, false) => {
                let aside = lateral - self.get(&all.source[2]);
                let from_source = aside.mul_add(aside, self.squared_from_source(depth, z)).sqrt();
                self.get(&all.mass) * from_source * (nearness * nearness * nearness)
            }
        };
        let mass = distance.simd_gt(NEAREST).select(mass, splat(self.simd, 0.0));
        Shadow {
            channel,
            row: slope.mul_add(channel, row),
            channel_steps,
            row_steps,
            mass,
            distance,
        }
    }

    /// In pixels, for a point straight ahead.
    #[inline(always)]
    fn squared_from_source(&self, depth: Vector<S>, z: Vector<S>) -> Vector<S> {
        let ahead = depth - self.get(&self.all.source[0]);
        let above = (z - self.get(&self.all.source[1])) * self.optics.aspect;
        ahead.mul_add(ahead, above * above)
    }

    #[inline(always)]
    pub fn pixel(&self, x: Vector<S>, y: Vector<S>) -> PixelFootprint<S> {
        let Shadow { channel, channel_steps: [for_x, for_y, for_z], mass, .. } =
            self.shadow(x, y, splat(self.simd, self.middle));
        let width = for_x.abs().max(for_y.abs()).min(self.optics.widest[0]);
        PixelFootprint {
            across: Trapezoid::new(channel, width, self.get(&self.all.strips[0]), mass),
            lean: for_z * self.get(&self.all.leans),
            layer: (self.turned(x, y)[0] * self.get(&self.layer_density)).floor(),
        }
    }

    #[inline(always)]
    pub fn depth_of(&self, layer: Vector<S>) -> Vector<S> {
        (layer + 0.5) / self.get(&self.layer_density)
    }

    /// How a voxel at some depth falls along the rows of channel 0. It is `above` slices from the
    /// group's middle, and makes up here for the mass that it has more than a voxel there.
    #[inline(always)]
    pub fn along(&self, depth: Vector<S>, above: Vector<S>) -> Trapezoid<Vector<S>> {
        let (z, slope) = (above + self.middle, self.get(&self.all.slope));
        let ([row, for_depth, for_z], nearness) = self.row_at(depth, z);
        let squared = for_z.mul_add(for_z, for_depth.mul_add(for_depth, slope * slope));
        let width = squared.max(f32::EPSILON).sqrt().min(self.optics.widest[1]);
        let recession = self.get(&self.all.distance[2]) * nearness;
        // The slope in z of the logarithm of the mass.
        let growth = match (self.weighting, self.optics.is_parallel) {
            (Weighting::Adjoint, false) => {
                let z = above.mul_add(0.5, self.middle);
                let rise = (z - self.get(&self.all.source[1])) * self.optics.aspect.powi(2);
                rise / self.squared_from_source(depth, z).max(1.0) - recession * 3.0
            }
            _ => recession * -2.0,
        };
        let gain = at_least_zero(growth.mul_add(above, 1.0));
        Trapezoid::new(row, width, self.get(&self.all.strips[1]), gain)
    }

    /// How many rows higher [`Self::along`] falls in a channel.
    #[inline(always)]
    pub fn rise(&self, channel: Vector<S>) -> Vector<S> {
        let run = self.get(&self.all.run);
        ((((channel + 0.5) / run).floor() + 0.5) * run - 0.5) * self.get(&self.all.slope)
    }
}

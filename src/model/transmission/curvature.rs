//! A model of the data term's Hessian A'WA within one tile.
//!
//! The Hessian is nearly a convolution (Sauer and Bouman 1993, appendix B). In one view, two
//! pixels interact as the overlap of their shadows, which is close to a Gaussian in the distance
//! between them; the kernel adds these up with the weight that the tile's rays have in each
//! direction. A scale for each voxel then follows the weights across the tile. The model only
//! steers: slopes are exact, and every step is checked against the true cost.

use std::f32::consts::TAU;

use tomostep_base::simd::*;

use super::kernel::whole;
use super::{Projector, Slab, TILE, Tile, TileValues};

/// The kernel's rows and columns: offsets from -15 to 15, and one to spare.
pub const SPAN: usize = 2 * TILE;

/// Neighboring views are merged until there are no more directions than this.
const DIRECTIONS: usize = 64;

/// The weights are sampled at 3 x 3 points of the tile.
const POINTS: usize = 3;

/// No point counts for less than this share of the tile's mean, in case it sits on a dead channel.
const LEAST_SHARE: f32 = 0.2;

/// `H(p, q) = scale(p) * kernel[15 + rows from q to p][15 + columns from q to p] * scale(q)`
#[derive(Clone)]
#[repr(align(64))]
pub struct Curvature {
    pub kernel: [[f32; SPAN]; SPAN - 1],
    pub scale: TileValues,
}

/// Neighboring views.
#[derive(Clone, Copy, Default)]
struct Direction {
    /// For each slice, what these views add to the Hessian's diagonal.
    diagonal: Lanes,
    /// A pixel's step right and down, in units of the overlap's width.
    steps: [f32; 2],
}

impl Curvature {
    pub const ZERO: Self = Self { kernel: [[0.0; SPAN]; SPAN - 1], scale: TileValues::ZERO };

    /// Fits the model to the weights of a slab's rays, and multiplies it by `factor`.
    pub fn fit(
        &mut self,
        projector: &Projector,
        slab: &Slab,
        tile: &Tile,
        weights: &[f32],
        factor: f32,
    ) {
        vectorized!(projector.isa, simd => {
            let mut directions = [Direction::default(); DIRECTIONS];
            let points = sample(simd, projector, slab, tile, weights, &mut directions);
            let mut sum = splat(simd, 0.0);
            for point in points.as_flattened() {
                sum += *point;
            }
            self.set_kernel(&directions, sum.max(f32::MIN_POSITIVE));
            self.set_scale(points, sum * (LEAST_SHARE / (POINTS * POINTS) as f32), factor);
        });
    }

    #[inline(always)]
    fn set_kernel<S: Simd>(&mut self, directions: &[Direction], sum: Vector<S>) {
        let (simd, middle) = (sum.simd, TILE - 1);
        self.kernel = Self::ZERO.kernel;
        for direction in directions {
            // Slices share the kernel; the greatest share errs toward short steps.
            let share = (load(simd, &direction.diagonal) / sum).reduce_max();
            if share == 0.0 {
                continue;
            }
            let [right, down] = direction.steps;
            for (rows, line) in self.kernel[middle..].iter_mut().enumerate() {
                for (half, entries) in line.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
                    let start =
                        rows as f32 * down + ((half * LANES) as f32 - middle as f32) * right;
                    let distance = ramp(simd).mul_add(right, start);
                    bell(distance).mul_add(share, load(simd, entries)).store_array(entries);
                }
            }
        }
        for row in 0..middle {
            for column in 0..SPAN - 1 {
                self.kernel[row][column] = self.kernel[2 * middle - row][2 * middle - column];
            }
        }
    }

    #[inline(always)]
    fn set_scale<S: Simd>(
        &mut self,
        points: [[Vector<S>; POINTS]; POINTS],
        least: Vector<S>,
        factor: f32,
    ) {
        let between = |pixel: usize| {
            let place = (pixel * (POINTS - 1)) as f32 / (TILE - 1) as f32;
            let point = (place as usize).min(POINTS - 2);
            (point, place - point as f32)
        };
        for (row, line) in self.scale.0.iter_mut().enumerate() {
            let (point, share) = between(row);
            let mut along = points[point];
            for (value, below) in along.iter_mut().zip(points[point + 1]) {
                *value = ((below - *value).mul_add(share, *value).max(least) * factor).sqrt();
            }
            for (column, scale) in line.iter_mut().enumerate() {
                let (point, share) = between(column);
                (along[point + 1] - along[point]).mul_add(share, along[point]).store_array(scale);
            }
        }
    }
}

/// Close to exp(-x^2 / 2), and cheaper.
#[inline(always)]
fn bell<S: Simd>(x: Vector<S>) -> Vector<S> {
    let mut power = (x * x).mul_add(-1.0 / 64.0, 1.0).max(0.125);
    for _ in 0..5 {
        power *= power;
    }
    power
}

/// The Hessian's diagonal at the points; and, summed over the points, by direction.
#[inline(always)]
fn sample<S: Simd>(
    simd: S,
    projector: &Projector,
    slab: &Slab,
    tile: &Tile,
    weights: &[f32],
    directions: &mut [Direction],
) -> [[Vector<S>; POINTS]; POINTS] {
    const HALF: f32 = (TILE - 1) as f32 / 2.0;
    let (layout, [x, y]) = (&projector.layout, projector.origin());
    let middle = [x + tile.left as f32 + HALF - 0.5, y - tile.top as f32 - HALF + 0.5];
    let merged = layout.views.div_ceil(DIRECTIONS);
    let mut points = [[splat(simd, 0.0); POINTS]; POINTS];
    for index in 0..projector.groups() {
        let group = projector.group(simd, slab, index);
        let shadow = group.shadow::<false>(middle);
        let (right, down) = (shadow.rightward, shadow.downward);
        // Each of two shadows is a pixel's width blurred by a strip's.
        let spread = (right.mul_add(right, down.mul_add(down, group.optics.strip_width.powi(2)))
            / 6.0)
            .sqrt();
        let overlap = shadow.mass[0] * shadow.mass[0] / (spread * TAU.sqrt());
        let mut channels = [[[0; LANES]; POINTS]; POINTS];
        for (row, channels) in channels.iter_mut().enumerate() {
            for (column, channels) in channels.iter_mut().enumerate() {
                let at = right.mul_add(
                    (column as f32 - 1.0) * HALF,
                    down.mul_add((row as f32 - 1.0) * HALF, shadow.middle),
                );
                *channels = whole((at + 0.5).max(0.0).min((layout.stride - 1) as f32));
            }
        }
        for view in 0..group.views {
            let slot = index * LANES + view;
            let weights = &weights[slot * layout.stride * slab.lanes..];
            let direction = &mut directions[slot / merged];
            let mut diagonal = load(simd, &direction.diagonal);
            for (point, channels) in
                points.as_flattened_mut().iter_mut().zip(channels.as_flattened())
            {
                let channel = channels[view] as usize;
                let weight = if slab.lanes == 1 {
                    splat(simd, weights[channel])
                } else {
                    load_padded(simd, &weights[channel * LANES..])
                };
                *point = weight.mul_add(overlap[view], *point);
                diagonal = weight.mul_add(overlap[view], diagonal);
            }
            diagonal.store_array(&mut direction.diagonal);
            if slot % merged <= merged / 2 {
                direction.steps = [right[view] / spread[view], down[view] / spread[view]];
            }
        }
    }
    points
}

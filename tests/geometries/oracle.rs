//! A slow, plain cone beam, written outside the library against its seam alone.
//!
//! It takes a flat fan's scanner for the middle plane of a circular cone with square pixels. An entry
//! of A is the share of a voxel's shadow that a pixel catches, and the shadow is a rectangle.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use tomostep_base::Result;
use tomostep_base::simd::{LANES, Lanes, plain, splat};
use tomostep_geometry::{Beam, Grid, Scanner};
use tomostep_transmission::*;

#[derive(Debug)]
pub struct PlainCone;

fn source_distance(scanner: &Scanner) -> f64 {
    let Beam::Fan { source_distance, .. } = scanner.beam else { panic!("it needs a fan") };
    source_distance
}

/// The least and the greatest magnification within a grid, over that at the axis.
fn magnifications(scanner: &Scanner, grid: &Grid) -> [f64; 2] {
    [1.0, -1.0].map(|side| 1.0 / (1.0 + side * grid.reach() / source_distance(scanner)))
}

/// The least and the greatest product of one of `a` and one of `b`.
fn extremes(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    let products = [a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]];
    [products.into_iter().fold(f64::MAX, f64::min), products.into_iter().fold(f64::MIN, f64::max)]
}

impl SystemModel for PlainCone {
    fn rows_seeing(&self, scanner: &Scanner, grid: &Grid) -> Range<usize> {
        let heights = [-0.5, grid.slices as f64 - 0.5].map(|slice| grid.height(slice));
        let [low, high] = extremes(heights, magnifications(scanner, grid))
            .map(|height| height / scanner.channel_at_axis() + scanner.rows as f64 / 2.0);
        low as usize..(high.ceil() as usize).min(scanner.rows)
    }

    fn slices_crossed(&self, scanner: &Scanner, rows: Range<usize>, grid: &Grid) -> Range<isize> {
        let heights = [rows.start, rows.end]
            .map(|edge| (edge as f64 - scanner.rows as f64 / 2.0) * scanner.channel_at_axis());
        let [low, high] = extremes(heights, magnifications(scanner, grid).map(f64::recip))
            .map(|height| (height - grid.bottom) / grid.slice_size + 0.5);
        low.floor() as isize..high.ceil() as isize
    }

    fn projector(&self, specification: Specification) -> Result<Box<dyn Projector>> {
        Ok(Box::new(Matrix::new(specification)))
    }
}

/// A sinogram is plain frames, in the order of the views.
struct Matrix {
    specification: Specification,
    layout: Layout,
    groups: Vec<SliceGroup>,
    chosen: Vec<bool>,
}

/// A voxel as one view sees it, in channels and in the sinogram's rows.
struct Shadow {
    middle: [f64; 2],
    size: [f64; 2],
    /// The length of a ray within the voxel.
    chord: f64,
    magnification: f64,
}

/// The cells from 0 to `count` that an interval meets, each with the length that lies in it.
fn overlaps(middle: f64, size: f64, count: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
    let (start, end) = (middle + 0.5 - size / 2.0, middle + 0.5 + size / 2.0);
    let cells = start as usize..(end.ceil() as usize).min(count);
    cells.map(move |cell| (cell, end.min(cell as f64 + 1.0) - start.max(cell as f64)))
}

impl Matrix {
    fn new(specification: Specification) -> Self {
        let Specification { scanner, rows, grid, .. } = &specification;
        let (stride, frame) = (scanner.channels, rows.len() * scanner.channels);
        let center = scanner.center as f32;
        let band =
            |row| Band { rows: row..row + 1, lanes: 1, start: row * stride, pitch: frame, center };
        let layout = Layout {
            bands: (0..rows.len()).map(band).collect(),
            slots: (0..scanner.views()).collect(),
            channels: 0..stride,
            stride,
            length: scanner.views() * frame,
        };
        let group = |first: usize| SliceGroup {
            slices: first..grid.slices.min(first + LANES),
            lanes: LANES,
            rays: 0..layout.length,
            rays_per_slot: frame,
        };
        let groups = (0..grid.slices).step_by(LANES).map(group).collect();
        Self {
            groups,
            chosen: vec![true; scanner.views().div_ceil(VIEW_GROUP)],
            layout,
            specification,
        }
    }

    fn shadow(&self, view: usize, [slice, row, column]: [f64; 3]) -> Shadow {
        let Specification { scanner, grid, rows, .. } = &self.specification;
        let ((sin, cos), distance) = (scanner.angles[view].sin_cos(), source_distance(scanner));
        let ([x, y], z) = (grid.position(row, column), grid.height(slice));
        let (across, depth) = (x * cos + y * sin, distance + y * cos - x * sin);
        let scale = distance / depth / scanner.channel_at_axis();
        let [along_x, along_y] = [x - distance * sin, y + distance * cos];
        let (longer, length) = (along_x.abs().max(along_y.abs()), along_x.hypot(along_y).hypot(z));
        let middle_row = (scanner.rows as f64 - 1.0) / 2.0 - rows.start as f64;
        Shadow {
            middle: [scanner.center + across * scale, middle_row + z * scale],
            size: [grid.pixel_size * longer / depth * scale, grid.slice_size * scale],
            chord: grid.pixel_size * length / longer,
            magnification: distance / depth,
        }
    }

    /// A voxel's entries in one view, by their places in its frame.
    fn entries(
        &self,
        view: usize,
        voxel: [usize; 3],
        weighting: Weighting,
    ) -> impl Iterator<Item = (usize, f32)> {
        let (shadow, stride) = (self.shadow(view, voxel.map(|at| at as f64)), self.layout.stride);
        let factor = match weighting {
            Weighting::Adjoint => shadow.chord,
            Weighting::Fbp => shadow.magnification.powi(2) / (shadow.size[0] * shadow.size[1]),
        };
        let channels = overlaps(shadow.middle[0], shadow.size[0], stride);
        overlaps(shadow.middle[1], shadow.size[1], self.layout.rows()).flat_map(move |(row, a)| {
            channels.clone().map(move |(at, b)| (row * stride + at, (a * b * factor) as f32))
        })
    }

    /// Each voxel of a block, and its row, column and lane there.
    fn voxels(&self, block: Block) -> impl Iterator<Item = ([usize; 3], [usize; 3])> {
        let (slices, tile) = (self.groups[block.group].slices.clone(), block.tile);
        slices.enumerate().flat_map(move |(lane, slice)| {
            tile.pixels().map(move |(row, column)| {
                let at = [row.wrapping_add_signed(tile.top), column.wrapping_add_signed(tile.left)];
                ([slice, at[0], at[1]], [row, column, lane])
            })
        })
    }

    fn project_view(&self, block: Block, values: &TileValues, view: usize, frame: &mut [f32]) {
        for (voxel, [row, column, lane]) in self.voxels(block) {
            let value = values.0[row][column][lane];
            if value != 0.0 {
                let entries = self.entries(view, voxel, Weighting::Adjoint);
                entries.for_each(|(ray, length)| frame[ray] += length * value);
            }
        }
    }

    fn frame(&self) -> usize {
        self.groups[0].rays_per_slot
    }
}

impl Projector for Matrix {
    fn specification(&self) -> &Specification {
        &self.specification
    }

    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn slice_groups(&self) -> &[SliceGroup] {
        &self.groups
    }

    fn scratch_vectors(&self) -> usize {
        (VIEW_GROUP * self.frame()).div_ceil(LANES)
    }

    fn project(
        &self,
        block: Block,
        values: &TileValues,
        view_group: usize,
        rays: &mut [f32],
        _: &mut [Lanes],
    ) {
        for (view, frame) in (view_group * VIEW_GROUP..).zip(rays.chunks_exact_mut(self.frame())) {
            self.project_view(block, values, view, frame);
        }
    }

    fn grow_rays(
        &self,
        block: Block,
        values: &TileValues,
        factor: f32,
        view_group: usize,
        rays: &mut RaysMut,
        scratch: &mut [Lanes],
    ) -> f64 {
        let growth = &mut scratch.as_flattened_mut()[..rays.residual.len()];
        growth.fill(0.0);
        self.project(block, values, view_group, growth, &mut []);
        let grown = growth.iter().copied().enumerate().filter(|(_, growth)| *growth != 0.0);
        rays.grow_scattered(grown, factor, true)
    }

    fn back_project(
        &self,
        block: Block,
        [rays, _]: [&[f32]; 2],
        weighting: Weighting,
        values: &mut TileValues,
        _: &mut [Lanes],
    ) {
        *values = TileValues::ZERO;
        let frames = rays.chunks_exact(self.frame()).enumerate();
        for (view, frame) in frames.filter(|(view, _)| self.chosen[view / VIEW_GROUP]) {
            for (voxel, [row, column, lane]) in self.voxels(block) {
                let entries = self.entries(view, voxel, weighting);
                values.0[row][column][lane] +=
                    entries.map(|(ray, length)| length * frame[ray]).sum::<f32>();
            }
        }
    }

    fn sample_hessian(&self, block: Block, weights: &[f32], samples: &mut HessianSamples) {
        let (slices, half) = (&self.groups[block.group].slices, HessianSamples::POINT_SPACING);
        let (top, left, half) = (block.tile.top as f64, block.tile.left as f64, f64::from(half));
        let nearest = |at: f64, count: usize| (at.round() as usize).min(count - 1);
        for (view, frame) in weights.chunks_exact(self.frame()).enumerate() {
            let found = std::array::from_fn(|point| {
                let (row, column) =
                    (top + half * (point / 3) as f64, left + half * (point % 3) as f64);
                let mut found = splat(plain(), 0.0);
                for (lane, slice) in slices.clone().enumerate() {
                    let [channel, row] = self.shadow(view, [slice as f64, row, column]).middle;
                    let (stride, rows) = (self.layout.stride, self.layout.rows());
                    found[lane] = frame[nearest(row, rows) * stride + nearest(channel, stride)];
                }
                found
            });
            let at = |down, right| {
                self.shadow(view, [slices.start as f64, top + half + down, left + half + right])
            };
            let middle = at(0.0, 0.0);
            let steps =
                [at(0.0, 1.0), at(1.0, 0.0)].map(|to| (to.middle[0] - middle.middle[0]) as f32);
            let variance =
                HessianSamples::overlap_variance(steps.map(|it| splat(plain(), it)), 1.0);
            let (spread, area) = (variance[0].sqrt(), middle.chord * middle.size[0]);
            let overlap = (area * area * middle.size[1] / TAU.sqrt()) as f32 / spread;
            samples.add(view, found, overlap, steps.map(|step| step / spread));
        }
    }

    fn column(&self, voxel: [usize; 3], column: &mut Column) {
        for view in 0..self.layout.views() {
            let entries = self.entries(view, voxel, Weighting::Adjoint);
            entries.for_each(|(ray, length)| column.push(view * self.frame() + ray, length));
        }
    }

    fn longest_column(&self) -> usize {
        self.layout.length
    }

    fn coarsened(&self, grid: Grid) -> Option<(Binning, Box<dyn Projector>)> {
        let fine = &self.specification.scanner;
        let slots = (0..fine.views()).map(|slot| slot..slot + 1).collect();
        let coarse = Self::new(Specification { grid, ..self.specification.clone() });
        Some((Binning { slots, channels: 1 }, Box::new(coarse)))
    }

    fn follow(&mut self, finer: &dyn Projector, _: &Binning) {
        let scanner = &finer.specification().scanner;
        (0..scanner.views()).for_each(|view| self.take_view(scanner, view));
        self.take_axis(scanner);
    }

    fn take_view(&mut self, scanner: &Scanner, view: usize) {
        self.specification.scanner.angles[view] = scanner.angles[view];
    }

    fn choose_view_groups(&mut self, chosen: &dyn Fn(usize) -> bool) {
        self.chosen.iter_mut().enumerate().for_each(|(index, is)| *is = chosen(index));
    }

    fn take_axis(&mut self, scanner: &Scanner) {
        self.specification.scanner.center = scanner.center;
        self.layout.bands.iter_mut().for_each(|band| band.center = scanner.center as f32);
    }

    fn fbp_filter(&self, _: FilterSettings) -> Result<Box<dyn FbpFilter>> {
        Ok(Box::new(Feldkamp { first_row: self.specification.rows.start, views: 0 }))
    }

    fn fbp_filter_bytes(&self, _: usize) -> usize {
        0
    }
}

/// For views that are spread evenly over a turn.
struct Feldkamp {
    first_row: usize,
    views: usize,
}

impl FbpFilter for Feldkamp {
    fn take_views(&mut self, scanner: &Scanner, _: &Layout, has_view: &dyn Fn(usize) -> bool) {
        self.views = (0..scanner.views()).filter(|&view| has_view(view)).count();
    }

    fn leaves_wedge(&self, _: &Scanner) -> bool {
        false
    }

    fn apply(
        &self,
        scanner: &Scanner,
        layout: &Layout,
        sinogram: &mut [f32],
        slots: Range<usize>,
        _: &(dyn Fn(usize) -> Passband + Sync),
    ) {
        let (pitch, distance) = (scanner.channel_at_axis(), source_distance(scanner));
        let ramp = |distance: usize| match distance {
            0 => 0.25,
            odd if odd % 2 == 1 => -(PI * odd as f64).powi(-2),
            _ => 0.0,
        };
        let lines = sinogram.chunks_exact_mut(layout.stride).enumerate();
        for (index, line) in lines.filter(|(index, _)| slots.contains(&(index / layout.rows()))) {
            let row = (self.first_row + index % layout.rows()) as f64;
            let height = (row - (scanner.rows as f64 - 1.0) / 2.0) * pitch;
            let cosine = |at: usize| {
                distance / distance.hypot(height).hypot((at as f64 - scanner.center) * pitch)
            };
            let weighted: Vec<f64> =
                line.iter().enumerate().map(|(at, value)| f64::from(*value) * cosine(at)).collect();
            for (to, value) in line.iter_mut().enumerate() {
                let terms =
                    weighted.iter().enumerate().map(|(from, it)| it * ramp(from.abs_diff(to)));
                *value = (terms.sum::<f64>() * PI / self.views as f64 / pitch) as f32;
            }
        }
    }
}

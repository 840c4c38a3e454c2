//! The planar matrix as the solvers see it.

use std::f64::consts::TAU;
use std::ops::Range;

use tomostep_base::Result;
use tomostep_base::simd::*;
use tomostep_geometry::{Grid, Scanner};
use tomostep_transmission::{
    Binning, Block, Column, FbpFilter, FilterSettings, HessianSamples, Layout, Merging,
    ProjectionTarget, Projector, RaysMut, SliceGroup, Specification, TileValues, Weighting,
};

use super::filter::PlanarFilter;
use super::kernel::{SCRATCH_VECTORS, merged};
use super::layout::place_axis;
use super::matrix::{Matrix, Target};

const SAMPLED_VIEWS: usize = 200;

impl Matrix {
    /// The scratch that the kernels take. A [`Target::Window`] follows it.
    fn kernel_vectors(&self) -> usize {
        SCRATCH_VECTORS + self.widest
    }

    /// `None` unless the view group was merged.
    fn try_merged(
        &self,
        place: (Block, usize),
        values: &TileValues,
        mut target: ProjectionTarget,
        scratch: &mut [Lanes],
    ) -> Option<f64> {
        self.merges(Weighting::Adjoint).then_some(())?;
        vectorized!(self.specification.isa, simd => self.project_merged(simd, place, values, &mut target, scratch))
    }

    fn back_project_exactly(
        &self,
        job: ((Block, Weighting), Range<usize>),
        rays: [&[f32]; 2],
        values: &mut TileValues,
        scratch: &mut [Lanes],
    ) {
        let isa = self.specification.isa;
        match (self.groups[job.0.0.group].lanes, self.optics.is_uniform()) {
            (1, true) => {
                vectorized!(isa, simd => self.back_project_lone::<_, true>(simd, job, rays, values, scratch))
            }
            (1, false) => {
                vectorized!(isa, simd => self.back_project_lone::<_, false>(simd, job, rays, values, scratch))
            }
            (_, true) => {
                vectorized!(isa, simd => self.back_project_slices::<_, true>(simd, job, rays, values, scratch))
            }
            (_, false) => {
                vectorized!(isa, simd => self.back_project_slices::<_, false>(simd, job, rays, values, scratch))
            }
        }
    }

    #[inline(always)]
    fn sample_view_group<S: Simd>(
        &self,
        simd: S,
        (block, index): (Block, usize),
        weights: &[f32],
        samples: &mut HessianSamples,
    ) {
        const POINTS: usize = HessianSamples::POINTS;
        const HALF: f32 = HessianSamples::POINT_SPACING;
        let ([x, y], tile) = (self.origin(), block.tile);
        let middle = [x + tile.left as f32 + HALF - 0.5, y - tile.top as f32 - HALF + 0.5];
        let group = self.view_group(simd, block.group, index);
        let footprint = group.footprint::<false>(middle);
        let (right, down) = (footprint.rightward, footprint.downward);
        let spread =
            HessianSamples::overlap_variance([right, down], group.optics.strip_width).sqrt();
        let overlap =
            footprint.area[0] * footprint.area[0] / (spread * std::f32::consts::TAU.sqrt());
        let mut channels = [[0; LANES]; POINTS * POINTS];
        for (point, channels) in channels.iter_mut().enumerate() {
            let (row, column) = ((point / POINTS) as f32 - 1.0, (point % POINTS) as f32 - 1.0);
            let at = right.mul_add(column * HALF, down.mul_add(row * HALF, footprint.middle));
            *channels = whole((at + 0.5).max(0.0).min((self.layout.stride - 1) as f32));
        }
        let SliceGroup { lanes, rays_per_slot, .. } = self.groups[block.group];
        // Where views are merged, they are so alike that a few stand for the rest.
        let merges = self.merges(Weighting::Adjoint);
        let step = if merges {
            (self.layout.views() / SAMPLED_VIEWS).next_power_of_two().min(LANES)
        } else {
            1
        };
        for view in (0..group.views).step_by(step) {
            let slot = index * LANES + view;
            let (weights, mut found) =
                (&weights[slot * rays_per_slot..], [spread; POINTS * POINTS]);
            for (found, channels) in found.iter_mut().zip(&channels) {
                *found = match lanes {
                    1 => splat(simd, weights[channels[view] as usize]),
                    _ => load_padded(simd, &weights[channels[view] as usize * LANES..]),
                };
            }
            let steps = [right[view] / spread[view], down[view] / spread[view]];
            samples.add(slot, found, overlap[view] * step.min(group.views - view) as f32, steps);
        }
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
        (self.kernel_vectors() + self.window_pitch(self.groups[0].lanes))
            .max(merged::slices::SCRATCH_VECTORS)
    }

    fn project(
        &self,
        block: Block,
        values: &TileValues,
        view_group: usize,
        rays: &mut [f32],
        scratch: &mut [Lanes],
    ) {
        let target = ProjectionTarget::Sinogram(rays);
        if self.try_merged((block, view_group), values, target, scratch).is_none() {
            self.project_to(Target::Slots(rays), block, view_group, values, scratch);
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
        if !self.chosen[view_group] {
            return 0.0;
        }
        let target = ProjectionTarget::Rays(rays, factor);
        if let Some(change) = self.try_merged((block, view_group), values, target, scratch) {
            return change;
        }
        let (scratch, growth) = scratch.split_at_mut(self.kernel_vectors());
        let growth = growth.as_flattened_mut();
        let target = Target::Window { rays: growth, bound_for: [rays.residual, rays.weight] };
        let (firsts, width) = self.project_to(target, block, view_group, values, scratch);
        let SliceGroup { lanes, rays_per_slot, .. } = self.groups[block.group];
        let starts = (0..rays.residual.len()).step_by(rays_per_slot);
        let slots = starts.zip(growth.chunks_exact(self.window_pitch(lanes))).zip(firsts);
        vectorized!(self.specification.isa, simd => {
            let mut change = splat(simd, 0.0);
            for ((start, growth), first) in slots {
                let growth = &growth[..(width * lanes).next_multiple_of(LANES)];
                change += rays.grow(simd, start + first as usize * lanes, growth, factor);
            }
            total(change)
        })
    }

    fn back_project(
        &self,
        block: Block,
        rays: [&[f32]; 2],
        weighting: Weighting,
        values: &mut TileValues,
        scratch: &mut [Lanes],
    ) {
        *values = TileValues::ZERO;
        let (isa, job) = (self.specification.isa, (block, weighting));
        if !self.merges(weighting) {
            return self.back_project_exactly((job, 0..self.chosen.len()), rays, values, scratch);
        }
        let mut first = 0;
        while let Some(unmerged) = vectorized!(isa, simd => self.back_project_merged(simd, (job, first), rays, values, scratch))
        {
            first = self
                .chosen_from(unmerged + 1)
                .find(|&it| self.can_merge(job, it))
                .unwrap_or(self.chosen.len());
            self.back_project_exactly((job, unmerged..first), rays, values, scratch);
        }
    }

    fn sample_hessian(&self, block: Block, weights: &[f32], samples: &mut HessianSamples) {
        vectorized!(self.specification.isa, simd => {
            for view_group in self.chosen_from(0) {
                self.sample_view_group(simd, (block, view_group), weights, samples);
            }
        });
    }

    fn column(&self, [slice, row, column]: [usize; 3], entries: &mut Column) {
        debug_assert!(self.specification.needs_columns);
        let ([x, y], stride) = (self.origin(), self.layout.stride);
        let square = [x + (column & !1) as f32, y - (row & !1) as f32];
        vectorized!(self.specification.isa, simd => {
            for index in self.chosen_from(0) {
                let group = self.view_group(simd, slice, index);
                let pixel = group.footprint::<false>(square).pixel(row % 2 * 2 + column % 2);
                let width = (pixel.width() as usize).min(self.widest_pixel);
                let first = pixel.first_channel().max(0.0).min((stride - width) as f32);
                for step in 0..width {
                    let channel = first + step as f32;
                    let views = whole(channel).into_iter().zip(pixel.entry(channel).to_array());
                    for (view, (channel, length)) in views.take(group.views).enumerate() {
                        entries.push((index * LANES + view) * stride + channel as usize, length);
                    }
                }
            }
        });
    }

    fn longest_column(&self) -> usize {
        self.layout.views() * self.widest_pixel
    }

    fn coarsened(&self, grid: Grid) -> Option<(Binning, Box<dyn Projector>)> {
        let Specification { isa, scanner: fine, rows, .. } = &self.specification;
        let mut angles: Vec<f64> = fine.angles.iter().map(|angle| angle.rem_euclid(TAU)).collect();
        angles.sort_by(f64::total_cmp);
        let binning = Binning::new(fine, &grid, |first, last| angles[last] - angles[first]);
        let middle = |slots: &Range<usize>| angles[slots.start].midpoint(angles[slots.end - 1]);
        let scanner = binning.scanner(fine, binning.slots.iter().map(middle).collect());
        let (isa, rows) = (*isa, rows.clone());
        let coarse =
            Specification { isa, scanner, rows, grid, half_width: 0.0, needs_columns: false };
        Some((binning, Box::new(Self::new(coarse).ok()?)))
    }

    fn follow(&mut self, finer: &dyn Projector, binning: &Binning) {
        let (fine, coarse) = (finer.layout(), &mut self.layout);
        for (band, finer) in coarse.bands.iter_mut().zip(&fine.bands) {
            let from_edge = finer.center - fine.channels.start as f32 + 0.5;
            band.center = from_edge / binning.channels as f32 - 0.5 + coarse.channels.start as f32;
        }
    }

    fn take_view(&mut self, scanner: &Scanner, view: usize) {
        self.set_angle(view, scanner.angles[view]);
    }

    fn choose_view_groups(&mut self, chosen: &dyn Fn(usize) -> bool) {
        self.chosen.iter_mut().enumerate().for_each(|(index, is)| *is = chosen(index));
    }

    fn allow_merging(&mut self, merging: Merging) -> Merging {
        self.merging = if self.is_worth_merging() { merging } else { Merging::Nowhere };
        self.merging
    }

    fn take_axis(&mut self, scanner: &Scanner) {
        place_axis(&mut self.layout, scanner, self.specification.rows.start);
    }

    fn fbp_filter(&self, settings: FilterSettings) -> Result<Box<dyn FbpFilter>> {
        Ok(Box::new(PlanarFilter::new(&self.specification, &self.layout, settings)?))
    }

    fn fbp_filter_bytes(&self, threads: usize) -> usize {
        PlanarFilter::bytes(&self.layout, threads)
    }
}

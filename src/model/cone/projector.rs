//! The cone's matrix as the solvers see it.

use std::any::Any;
use std::ops::Range;

use tomostep_base::Result;
use tomostep_base::simd::*;
use tomostep_geometry::{Grid, Pose, Scanner, middle_of};
use tomostep_transmission::{
    Binning, Block, Column, FbpFilter, FilterSettings, HessianSamples, Layout, ProjectionTarget,
    Projector, RaysMut, SliceGroup, Specification, TileValues, Weighting,
};

use super::column::trace;
use super::filter::FdkFilter;
use super::matrix::Matrix;

impl Matrix {
    fn project_to(
        &self,
        place: (Block, usize),
        values: &TileValues,
        target: ProjectionTarget,
        scratch: &mut [Lanes],
    ) -> f64 {
        vectorized!(self.specification.isa, simd => self.project_with(simd, place, values, target, scratch))
    }

    /// The pose midway through some slots, with `merged` channels in each of its own.
    fn merged_pose(&self, slots: &Range<usize>, merged: usize) -> (Pose, f64) {
        let [(first, low), (last, high)] =
            [slots.start, slots.end - 1].map(|slot| self.poses[slot]);
        let (first, last) = (first.numbers(), last.numbers());
        let pose = Pose::from_numbers(&std::array::from_fn(|at| first[at].midpoint(last[at])));
        let channels = self.specification.scanner.channels;
        let shift = middle_of(channels.next_multiple_of(merged)) - middle_of(channels);
        let channel_step = pose.channel_step * merged as f64;
        (Pose { middle: pose.point(shift, 0.0), channel_step, ..pose }, low.midpoint(high))
    }

    /// The angle that would move the grid's edge as far as the step from one slot to another does.
    fn turn(&self, first: usize, last: usize) -> f64 {
        let [(first, low), (last, high)] = [first, last].map(|slot| self.poses[slot]);
        let axes = |pose: Pose| {
            let rays = pose.ray_to(pose.middle, self.optics.is_parallel);
            [rays, pose.channel_step, pose.row_step].map(|it| it.unit())
        };
        let turns = axes(first).into_iter().zip(axes(last)).map(|(a, b)| (a - b).length());
        turns.fold((high - low).abs() / self.specification.grid.reach(), f64::max)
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
        self.room.vectors()
    }

    fn project(
        &self,
        block: Block,
        values: &TileValues,
        view_group: usize,
        rays: &mut [f32],
        scratch: &mut [Lanes],
    ) {
        self.project_to((block, view_group), values, ProjectionTarget::Sinogram(rays), scratch);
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
        match self.chosen[view_group] {
            true => self.project_to(
                (block, view_group),
                values,
                ProjectionTarget::Rays(rays, factor),
                scratch,
            ),
            false => 0.0,
        }
    }

    fn back_project(
        &self,
        block: Block,
        [rays, _]: [&[f32]; 2],
        weighting: Weighting,
        values: &mut TileValues,
        scratch: &mut [Lanes],
    ) {
        *values = TileValues::ZERO;
        let job = (block, weighting);
        vectorized!(self.specification.isa, simd => self.back_project_with(simd, job, rays, values, scratch));
    }

    fn sample_hessian(&self, block: Block, weights: &[f32], samples: &mut HessianSamples) {
        vectorized!(self.specification.isa, simd => self.sample(simd, block, weights, samples));
    }

    fn column(&self, [slice, row, column]: [usize; 3], entries: &mut Column) {
        let ([left, top, _], pitch) = (self.optics.origin, self.pitch());
        let position = [left + column as f32, top - row as f32];
        vectorized!(self.specification.isa, simd => {
            for index in self.chosen() {
                let views = self.views(simd, slice / LANES, index, Weighting::Adjoint);
                trace(&views, u16::MAX, position, slice % LANES, |view, ray, length| {
                    entries.push((index * LANES + view) * pitch + ray, length);
                });
            }
        });
    }

    fn longest_column(&self) -> usize {
        let strip = self.specification.scanner.strip_width as f32;
        let [channels, rows] = self.optics.widest.map(|it| (it + strip) as usize + 2);
        self.layout.views() * channels.saturating_mul(rows).min(self.pitch())
    }

    fn coarsened(&self, grid: Grid) -> Option<(Binning, Box<dyn Projector>)> {
        let Specification { isa, scanner: fine, rows, .. } = &self.specification;
        let binning = Binning::new(fine, &grid, |first, last| self.turn(first, last));
        let mut angles = vec![0.0; fine.views()];
        self.layout.slots.iter().zip(&fine.angles).for_each(|(&slot, &angle)| angles[slot] = angle);
        let mut scanner =
            binning.scanner(fine, binning.slots.iter().map(|it| angles[it.start]).collect());
        scanner.orbit.poses =
            binning.slots.iter().map(|slots| self.merged_pose(slots, binning.channels).0).collect();
        let (isa, rows) = (*isa, rows.clone());
        let coarse =
            Specification { isa, scanner, rows, grid, half_width: 0.0, needs_columns: false };
        Some((binning, Box::new(Self::in_order(coarse, |view| view as f64).ok()?)))
    }

    fn follow(&mut self, finer: &dyn Projector, binning: &Binning) {
        let finer: &Self =
            (finer as &dyn Any).downcast_ref().expect("it was coarsened from a cone");
        for (slot, slots) in binning.slots.iter().enumerate() {
            let (pose, height) = finer.merged_pose(slots, binning.channels);
            // Views that came far from their planned places have no middle.
            if pose.fault(self.optics.is_parallel).is_none() {
                self.set_pose(slot, pose, height);
            }
        }
    }

    fn take_view(&mut self, scanner: &Scanner, view: usize) {
        self.set_pose(self.layout.slots[view], scanner.pose(view), scanner.height(view));
    }

    fn choose_view_groups(&mut self, chosen: &dyn Fn(usize) -> bool) {
        self.chosen.iter_mut().enumerate().for_each(|(index, is)| *is = chosen(index));
    }

    fn take_axis(&mut self, scanner: &Scanner) {
        let center = (scanner.center + self.layout.channels.start as f64) as f32;
        self.layout.bands.iter_mut().for_each(|band| band.center = center);
        (0..scanner.views()).for_each(|view| self.take_view(scanner, view));
    }

    fn fbp_filter(&self, settings: FilterSettings) -> Result<Box<dyn FbpFilter>> {
        Ok(Box::new(FdkFilter::new(&self.specification, &self.layout, settings)?))
    }

    fn fbp_filter_bytes(&self, threads: usize) -> usize {
        FdkFilter::bytes(&self.layout, threads)
    }
}

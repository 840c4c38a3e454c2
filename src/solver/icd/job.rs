//! Visits to tiles: a move is proposed for each, and then taken as far as it lowers the cost.

use rayon::prelude::*;

use super::descent::Descent;
use super::schedule::Visit;
use crate::cost::Penalty;
use crate::model::transmission::{Band, Move, Projector, Rays, RaysMut, Slab};
use crate::parallel::{PerThread, join, sum_over};
use crate::simd::LANES;
use crate::solver::safeguard::Promise;

#[derive(Clone)]
pub(super) struct Job {
    visit: Visit,
    descent: Descent,
    promise: Promise,
}

impl Job {
    pub fn new() -> Self {
        Self { visit: Visit::default(), descent: Descent::ZERO, promise: Promise::default() }
    }
}

/// What the visits of one round have in common.
pub(super) struct Round<'a> {
    pub projector: &'a Projector,
    pub penalty: &'a Penalty,
    pub bands: &'a PerThread<Band>,
}

impl Round<'_> {
    /// Finds a move for a tile. Changes nothing that is shared.
    pub fn propose(&self, job: &mut Job, visit: Visit, rays: &Rays, image: &[f32], caution: f32) {
        let (projector, descent) = (self.projector, &mut job.descent);
        let (slab, tile) = (&projector.layout.slabs[visit.slab], &visit.tile);
        self.bands.own().back_project(projector, slab, tile, rays, &mut descent.pull);
        descent.curvature.fit(projector, slab, tile, &rays.weight, caution);
        let promise = descent.run(projector, slab, tile, self.penalty, image);
        (job.visit, job.promise) =
            (visit, if promise.is_descent() { promise } else { Promise::default() });
    }

    /// Commits moves, which are sorted by slab, and returns the squared norm of the change. `rays`
    /// and `image` start at the slab `origin`.
    pub fn commit(&self, jobs: &[Job], origin: &Slab, mut rays: RaysMut, image: &mut [f32]) -> f64 {
        let (Some(first), Some(last)) = (jobs.first(), jobs.last()) else { return 0.0 };
        let middle = (first.visit.slab + last.visit.slab).div_ceil(2);
        let slab = &self.projector.layout.slabs[middle];
        let earlier_rays = rays.split_off(slab.rays.start - origin.rays.start);
        let (earlier_image, image) = image
            .split_at_mut((slab.slices.start - origin.slices.start) * self.projector.grid.pixels());
        if first.visit.slab == last.visit.slab {
            return self.commit_slab(jobs, slab, rays.split_off(slab.rays.len()), image);
        }
        let (earlier, later) = jobs.split_at(jobs.partition_point(|job| job.visit.slab < middle));
        let (a, b) = join(
            || self.commit(earlier, origin, earlier_rays, earlier_image),
            || self.commit(later, slab, rays, image),
        );
        a + b
    }

    /// Moves in one slab share rays, so they are judged together.
    fn commit_slab(&self, jobs: &[Job], slab: &Slab, mut rays: RaysMut, image: &mut [f32]) -> f64 {
        let Self { projector, penalty, bands } = self;
        let moving = || jobs.iter().filter(|job| job.promise.is_descent());
        let promise = moving().fold(Promise::default(), |sum, job| sum + job.promise);
        let step = promise.redeem(rays.likelihood, |by| {
            let groups = rays.reborrow().par_pieces(LANES * projector.layout.stride * slab.lanes);
            sum_over(groups.enumerate(), |(group, mut rays)| {
                let moves = moving().map(|job| Move {
                    slab,
                    tile: &job.visit.tile,
                    change: &job.descent.change,
                });
                moves
                    .map(|change| bands.own().add(projector, change, group, &mut rays, by))
                    .sum::<f64>()
            })
        });
        for job in moving() {
            job.descent.apply(&projector.grid, slab, &job.visit.tile, step, penalty.floor, image);
        }
        f64::from(step * step) * promise.squared_change
    }
}

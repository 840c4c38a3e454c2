//! Visits to tiles: a move is proposed for each, and then taken as far as it lowers the cost.

use rayon::prelude::*;
use tomostep_base::parallel::{PerThread, each, join, sum_over};
use tomostep_base::simd::LANES;
use tomostep_cost::Penalty;
use tomostep_model::transmission::{Band, Move, Projector, Rays, RaysMut, Slab, Tile};

use super::descent::Descent;
use super::schedule::Visit;
use crate::safeguard::Promise;

#[derive(Clone)]
pub(super) struct Job {
    pub visit: Visit,
    descent: Descent,
    /// The pixels that the descent would move.
    moved: Tile,
    promise: Promise,
    /// The share of the move that is taken.
    step: f32,
}

impl Job {
    pub fn new() -> Self {
        Self {
            visit: Visit::default(),
            descent: Descent::ZERO,
            moved: Tile::default(),
            promise: Promise::default(),
            step: 0.0,
        }
    }
}

/// What the visits of one round have in common.
pub(super) struct Round<'a> {
    pub projector: &'a Projector,
    pub penalty: &'a Penalty,
    pub bands: &'a PerThread<Band>,
    /// Multiplies the curvature.
    pub caution: f32,
}

impl Round<'_> {
    /// Makes the jobs' visits, which are sorted by slab. Returns the squared norm of the change.
    pub fn run(&self, jobs: &mut [Job], rays: &mut Rays, image: &mut [f32]) -> f64 {
        let (Projector { grid, layout, .. }, start) = (self.projector, &*image);
        // Slabs do not wait for each other here, so a quick thread can help a slow one.
        self.by_slab(
            jobs,
            &layout.slabs[0],
            rays.as_mut(),
            &split_rays,
            &|jobs, slab, mut rays| {
                let rays = rays.split_off(slab.rays.len());
                each(jobs.par_iter_mut(), |job| self.propose(job, slab, &rays, start));
                self.commit(jobs, slab, rays);
            },
        );
        let split_image = |image: &mut _, from: &Slab, to: &Slab| {
            let voxels = (to.slices.start - from.slices.start) * grid.pixels();
            <[f32]>::split_off_mut(image, ..voxels).expect("the slabs lie in the image")
        };
        self.by_slab(jobs, &layout.slabs[0], image, &split_image, &|jobs, slab, image| {
            for job in jobs.iter().filter(|job| job.step > 0.0) {
                let tile = &job.visit.tile;
                job.descent.apply(grid, slab, tile, job.step, self.penalty.floor, image);
            }
        });
        jobs.iter().map(|job| f64::from(job.step * job.step) * job.promise.squared_change).sum()
    }

    /// Does `work` for each slab's jobs, with what `whole` holds from that slab on. It starts at
    /// the slab `origin`, and `split` takes from it all that lies between two slabs.
    fn by_slab<T: Send>(
        &self,
        jobs: &mut [Job],
        origin: &Slab,
        mut whole: T,
        split: &(impl Fn(&mut T, &Slab, &Slab) -> T + Sync),
        work: &(impl Fn(&mut [Job], &Slab, T) + Sync),
    ) {
        let (Some(first), Some(last)) = (jobs.first(), jobs.last()) else { return };
        let middle = (first.visit.slab + last.visit.slab).div_ceil(2);
        let slab = &self.projector.layout.slabs[middle];
        let before = split(&mut whole, origin, slab);
        match jobs.split_at_mut(jobs.partition_point(|job| job.visit.slab < middle)) {
            ([], jobs) => work(jobs, slab, whole),
            (earlier, later) => {
                join(
                    || self.by_slab(earlier, origin, before, split, work),
                    || self.by_slab(later, slab, whole, split, work),
                );
            }
        }
    }

    /// Finds a move for a tile. Changes nothing that is shared.
    fn propose(&self, job: &mut Job, slab: &Slab, rays: &RaysMut, image: &[f32]) {
        let (projector, descent, tile) = (self.projector, &mut job.descent, &job.visit.tile);
        self.bands.own().back_project(projector, slab, tile, rays, &mut descent.pull);
        descent.curvature.fit(projector, slab, tile, rays.weight, self.caution);
        let promise = descent.run(projector, slab, tile, self.penalty, image);
        job.moved = tile.without_zeros(&descent.change);
        job.promise = if promise.is_descent() { promise } else { Promise::default() };
    }

    /// Moves in one slab share rays, so they are judged together. The image does not follow yet.
    fn commit(&self, jobs: &mut [Job], slab: &Slab, mut rays: RaysMut) {
        let Self { projector, bands, .. } = self;
        let moving = || jobs.iter().filter(|job| job.promise.is_descent());
        let promise = moving().fold(Promise::default(), |sum, job| sum + job.promise);
        let step = promise.redeem(rays.likelihood, |by| {
            let groups = rays.reborrow().par_pieces(LANES * projector.layout.stride * slab.lanes);
            sum_over(groups.enumerate(), |(group, mut rays)| {
                let moves = moving().map(|job| Move {
                    slab,
                    tile: &job.moved,
                    change: &job.descent.change,
                });
                moves
                    .map(|change| bands.own().add(projector, change, group, &mut rays, by))
                    .sum::<f64>()
            })
        });
        for job in jobs {
            job.step = if job.promise.is_descent() { step } else { 0.0 };
        }
    }
}

fn split_rays<'a>(rays: &mut RaysMut<'a>, from: &Slab, to: &Slab) -> RaysMut<'a> {
    rays.split_off(to.rays.start - from.rays.start)
}

//! Visits to blocks: a move is proposed for each, and then taken as far as it lowers the cost.

use rayon::prelude::*;
use tomostep_base::memory::Floats;
use tomostep_base::parallel::{PerThread, each, join, sum_over};
use tomostep_cost::Penalty;
use tomostep_transmission::{Block, Projector, Rays, RaysMut, SliceGroup, Tile, Weighting};

use super::descent::Descent;
use super::schedule::Visit;
use crate::line_search::Proposal;

#[derive(Clone)]
pub(super) struct Job {
    pub visit: Visit,
    descent: Descent,
    /// The pixels that the descent would move.
    moved: Tile,
    proposal: Proposal,
    /// The share of the move that is taken.
    step: f32,
}

impl Job {
    pub fn new() -> Self {
        Self {
            visit: Visit::default(),
            descent: Descent::ZERO,
            moved: Tile::default(),
            proposal: Proposal::default(),
            step: 0.0,
        }
    }

    /// Of the move that was taken.
    pub fn squared_change(&self) -> f64 {
        f64::from(self.step * self.step) * self.proposal.squared_change
    }
}

/// What the visits of one round have in common.
pub(super) struct Round<'a> {
    pub projector: &'a dyn Projector,
    pub penalty: &'a Penalty,
    pub scratch: &'a PerThread<Floats>,
    /// Multiplies the model of the Hessian.
    pub damping: f32,
    pub most_sweeps: usize,
}

impl Round<'_> {
    /// Makes the jobs' visits, which are sorted by slice group.
    pub fn run(&self, jobs: &mut [Job], rays: &mut Rays, image: &mut [f32]) {
        let before = &*image;
        // Jobs on other rays do not wait for each other here, so a quick thread can help a slow one.
        let first_ray = |job: &Job| self.group(job).rays.start;
        share_out(jobs, (0, rays.as_mut()), &first_ray, &RaysMut::split_off, &|jobs, mut rays| {
            let rays = rays.split_off(self.group(&jobs[0]).rays.len());
            each(jobs.par_iter_mut(), |job| self.propose(job, &rays, before));
            self.commit(jobs, rays);
        });
        let grid = self.projector.grid();
        let first_voxel = |job: &Job| self.group(job).slices.start * grid.pixels();
        let split = |image: &mut _, voxels| {
            <[f32]>::split_off_mut(image, ..voxels).expect("the slices lie in the image")
        };
        share_out(jobs, (0, image), &first_voxel, &split, &|jobs, image| {
            for job in jobs.iter().filter(|job| job.step > 0.0) {
                let (group, floor) = (self.group(job), self.penalty.floor);
                job.descent.apply(grid, group, &job.visit.tile, job.step, floor, image);
            }
        });
    }

    fn group(&self, job: &Job) -> &SliceGroup {
        &self.projector.slice_groups()[job.visit.group]
    }

    /// Finds a move for a block. Changes nothing that is shared.
    fn propose(&self, job: &mut Job, rays: &RaysMut, image: &[f32]) {
        let (projector, group) = (self.projector, self.group(job));
        let (descent, tile) = (&mut job.descent, &job.visit.tile);
        let block = Block { group: job.visit.group, tile };
        projector.back_project(
            block,
            [rays.residual, rays.weight],
            Weighting::Adjoint,
            &mut descent.negative_gradient,
            self.scratch.own().lanes_mut(),
        );
        descent.hessian.fit(projector, block, rays.weight, self.damping);

        let proposal = descent.run(projector, (group, tile), self.penalty, image, self.most_sweeps);
        job.moved = tile.without_zeros(&descent.change);
        job.proposal = if proposal.is_descent() { proposal } else { Proposal::default() };
    }

    /// Moves that share rays are judged together. The image does not follow yet.
    fn commit(&self, jobs: &mut [Job], mut rays: RaysMut) {
        let moving = || jobs.iter().filter(|job| job.proposal.is_descent());
        let proposal = moving().fold(Proposal::default(), |sum, job| sum + job.proposal);
        let step = proposal.backtrack(rays.likelihood, |by| self.grow(jobs, rays.reborrow(), by));
        for job in jobs {
            job.step = if job.proposal.is_descent() { step } else { 0.0 };
        }
    }

    /// Adds a share of the moves to the rays, and returns the change in their cost.
    ///
    /// The threads that proposed a half of the moves still have its rays in their caches. So they
    /// keep those moves, and the two halves of the views change hands.
    fn grow(&self, jobs: &[Job], mut later: RaysMut, by: f32) -> f64 {
        let length = self.group(&jobs[0]).rays_per_view_group();
        let grow = |jobs: &[Job], (first, rays): (usize, &mut RaysMut)| {
            sum_over(rays.reborrow().par_pieces(length).enumerate(), |(index, mut rays)| {
                let mut scratch = self.scratch.own();
                let grow = |job: &Job| {
                    let block = Block { group: job.visit.group, tile: &job.moved };
                    let (change, scratch) = (&job.descent.change, scratch.lanes_mut());
                    self.projector.grow_rays(block, change, by, first + index, &mut rays, scratch)
                };
                jobs.iter().filter(|job| job.proposal.is_descent()).map(grow).sum::<f64>()
            })
        };
        if jobs.len() == 1 {
            return grow(jobs, (0, &mut later));
        }
        let ((ours, theirs), half) =
            (jobs.split_at(jobs.len() / 2), self.projector.view_groups() / 2);
        let mut earlier = later.split_off(half * length);
        let first = join(|| grow(ours, (0, &mut earlier)), || grow(theirs, (half, &mut later)));
        let second = join(|| grow(ours, (half, &mut later)), || grow(theirs, (0, &mut earlier)));
        first.0 + first.1 + second.0 + second.1
    }
}

/// Does `work` in parallel for each run of jobs with the same `start` in an array, and gives it the
/// array from there on. `rest` is the array from `origin` on; `split` takes its front off.
fn share_out<T: Send>(
    jobs: &mut [Job],
    (origin, mut rest): (usize, T),
    start: &(impl Fn(&Job) -> usize + Sync),
    split: &(impl Fn(&mut T, usize) -> T + Sync),
    work: &(impl Fn(&mut [Job], T) + Sync),
) {
    let (Some(first), Some(last)) = (jobs.first().map(start), jobs.last().map(start)) else {
        return;
    };
    if first == last {
        split(&mut rest, first - origin);
        return work(jobs, rest);
    }
    let (earlier, later) =
        jobs.split_at_mut(jobs.partition_point(|job| start(job) <= first.midpoint(last)));
    let cut = start(&later[0]);
    let front = split(&mut rest, cut - origin);
    join(
        || share_out(earlier, (origin, front), start, split, work),
        || share_out(later, (cut, rest), start, split, work),
    );
}

//! One visit to a tile: a move is proposed, and then committed as far as it lowers the cost.

use std::ops::Range;

use super::descent::Descent;
use super::schedule::Visit;
use crate::cost::Penalty;
use crate::error::Result;
use crate::model::transmission::{Band, Projector, Rays, RaysMut, Slab};
use crate::solver::safeguard::Promise;

/// Bands that share a slab are added to its rays in pieces of at least this many band-slots.
const LEAST_PIECE: usize = 256;

pub(super) struct Job {
    visit: Visit,
    band: Band,
    descent: Box<Descent>,
    promise: Promise,
}

impl Job {
    pub fn new(projector: &Projector) -> Result<Self> {
        let descent = Box::new(Descent::ZERO);
        Ok(Self {
            visit: Visit::default(),
            band: Band::new(projector)?,
            descent,
            promise: Promise::default(),
        })
    }

    pub fn bytes(projector: &Projector) -> usize {
        Band::bytes(projector) + size_of::<Descent>()
    }

    /// Finds a move for a tile, and its projection. Changes nothing that is shared.
    pub fn propose(
        &mut self,
        visit: Visit,
        projector: &Projector,
        rays: &Rays,
        penalty: &Penalty,
        image: &[f32],
        caution: f32,
    ) {
        let (slab, tile) = (&projector.layout.slabs[visit.slab], &visit.tile);
        self.visit = visit;
        self.band.back_project(projector, slab, tile, rays, &mut self.descent.pull);
        self.descent.curvature.fit(projector, slab, tile, &rays.weight, caution);
        self.promise = self.descent.run(projector, slab, tile, penalty, image);
        if self.promise.is_descent() {
            self.band.project(projector, slab, tile, &self.descent.change);
        } else {
            self.promise = Promise::default();
        }
    }
}

/// Commits the moves of a round, sorted by slab. Returns the squared norm of the change.
pub(super) fn commit(
    jobs: &[Job],
    projector: &Projector,
    rays: RaysMut,
    penalty: &Penalty,
    image: &mut [f32],
) -> f64 {
    commit_from(&projector.layout.slabs[0], jobs, projector, rays, penalty, image)
}

/// `rays` and `image` start at the slab `origin`.
fn commit_from(
    origin: &Slab,
    jobs: &[Job],
    projector: &Projector,
    mut rays: RaysMut,
    penalty: &Penalty,
    image: &mut [f32],
) -> f64 {
    let (Some(first), Some(last)) = (jobs.first(), jobs.last()) else { return 0.0 };
    let slab = &projector.layout.slabs[(first.visit.slab + last.visit.slab).div_ceil(2)];
    let earlier_rays = rays.split_off(slab.rays.start - origin.rays.start);
    let (earlier, image) =
        image.split_at_mut((slab.slices.start - origin.slices.start) * projector.grid.pixels());
    if first.visit.slab == last.visit.slab {
        return commit_slab(slab, jobs, projector, rays.split_off(slab.rays.len()), penalty, image);
    }
    let split = jobs
        .partition_point(|job| projector.layout.slabs[job.visit.slab].rays.start < slab.rays.start);
    let (a, b) = rayon::join(
        || commit_from(origin, &jobs[..split], projector, earlier_rays, penalty, earlier),
        || commit_from(slab, &jobs[split..], projector, rays, penalty, image),
    );
    a + b
}

/// Moves in one slab share rays, so they are judged together.
fn commit_slab(
    slab: &Slab,
    jobs: &[Job],
    projector: &Projector,
    mut rays: RaysMut,
    penalty: &Penalty,
    image: &mut [f32],
) -> f64 {
    let promise = jobs.iter().fold(Promise::default(), |sum, job| sum + job.promise);
    let slots = 0..projector.layout.views;
    let step = promise.redeem(rays.likelihood, |by| {
        add_bands(slab, jobs, projector, slots.clone(), rays.reborrow(), by)
    });
    for job in jobs.iter().filter(|job| job.promise.is_descent()) {
        job.descent.apply(&projector.grid, slab, &job.visit.tile, step, penalty.floor, image);
    }
    f64::from(step * step) * promise.squared_change
}

fn add_bands(
    slab: &Slab,
    jobs: &[Job],
    projector: &Projector,
    slots: Range<usize>,
    mut rays: RaysMut,
    factor: f32,
) -> f64 {
    if jobs.len() == 1 || slots.len() * jobs.len() < 2 * LEAST_PIECE || slots.len() == 1 {
        let moving = jobs.iter().filter(|job| job.promise.is_descent());
        return moving
            .map(|job| job.band.add_to(projector, slab, slots.clone(), &mut rays, factor))
            .sum();
    }
    let middle = slots.start + slots.len() / 2;
    let earlier = rays.split_off(slots.len() / 2 * projector.layout.stride * slab.lanes);
    let (a, b) = rayon::join(
        || add_bands(slab, jobs, projector, slots.start..middle, earlier, factor),
        || add_bands(slab, jobs, projector, middle..slots.end, rays, factor),
    );
    a + b
}

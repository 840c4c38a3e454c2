//! Work on single voxels of several slices at a time.

use rayon::prelude::*;
use tomostep_transmission::{Projector, Rays, RaysMut};

/// Gives each of `workers` every other slice from `first` on, while there are any, with the rays
/// that its columns count in. Such slices are not neighbors, so they are done at the same time
/// unless they share rays.
pub(crate) fn every_other_slice<W: Send>(
    projector: &dyn Projector,
    rays: &mut Rays,
    first: usize,
    workers: &mut [W],
    work: impl Fn(usize, &mut W, &mut RaysMut) + Sync,
) {
    let slices = first..projector.grid().slices;
    if projector.has_independent_slices() {
        let own = projector.group_of(first).rays.clone();
        let rays = rays.part(own.start..projector.rays()).par_pieces(own.len());
        let jobs = rays.zip(slices).step_by(2).zip(workers);
        return jobs.for_each(|((mut rays, slice), worker)| work(slice, worker, &mut rays));
    }
    for (slice, worker) in slices.step_by(2).zip(workers) {
        work(slice, worker, &mut rays.part(projector.group_of(slice).rays.clone()));
    }
}

//! What every transmission solver works on.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::parallel;
use tomostep_cost::Penalty;
use tomostep_transmission::{Projector, Rays, VolumeProjector};

use super::{Aim, StopToken};

/// Voxels or rays in one part of a cost: a few milliseconds.
const TALLIED_AT_ONCE: usize = 1 << 20;

/// The parts of a cost that have been added up so far.
#[derive(Default)]
pub struct CostSum {
    parts: usize,
    sum: f64,
}

/// A cost and an image. Between calls to a solver, `rays` describes `image`, but for
/// [`Solver::is_in_mid_move`](super::Solver::is_in_mid_move).
pub struct Problem {
    pub projector: Box<dyn Projector>,
    pub rays: Rays,
    pub penalty: Penalty,
    pub image: Vec<f32>,
    pub volume_projector: VolumeProjector,
    /// How often views have been added. Restarts must not all take the same order of pixels.
    pub revision: usize,
    pub aim: Aim,
}

impl Problem {
    pub fn whole_cost(&self) -> f64 {
        self.cost(&mut CostSum::default(), &StopToken::default()).expect("nothing stops it")
    }

    /// The cost; or `None` if `stop` stops it first, and the next call goes on from there.
    pub fn cost(&self, so_far: &mut CostSum, stop: &StopToken) -> Option<f64> {
        self.cost_with(self.projector.rays(), so_far, stop)
    }

    /// The same with only the first so many rays.
    pub fn cost_with(&self, rays: usize, so_far: &mut CostSum, stop: &StopToken) -> Option<f64> {
        let (isa, grid) = (self.projector.isa(), self.projector.grid());
        let parts = grid.voxels().max(rays).div_ceil(TALLIED_AT_ONCE);
        loop {
            let share =
                |count: usize| count * so_far.parts / parts..count * (so_far.parts + 1) / parts;
            so_far.sum += self.rays.cost_of(isa, share(rays))
                + self.penalty.cost_of(
                    isa,
                    grid.shape(),
                    &self.image,
                    share(grid.slices * grid.rows),
                );
            so_far.parts += 1;
            if so_far.parts == parts {
                return Some(std::mem::take(so_far).sum);
            }
            (!stop.must_stop()).then_some(())?;
        }
    }

    /// Makes a new image feasible, and brings the rays in line with it.
    #[cfg(test)]
    pub fn adopt_image(&mut self) {
        self.make_feasible(0..self.projector.grid().slices);
        self.volume_projector.rewind();
        self.volume_projector.project(
            &*self.projector,
            &self.image,
            &mut self.rays.residual,
            || false,
        );
        self.rays.fit(self.projector.isa(), 0..self.projector.rays());
    }

    pub fn clear_image(&mut self) {
        parallel::each(self.image.par_chunks_mut(self.projector.grid().pixels()), |slice| {
            slice.fill(0.0)
        });
    }

    /// Clears some slices outside the support, and raises them to the floor. The rays do not follow.
    pub fn make_feasible(&mut self, slices: Range<usize>) {
        let (grid, floor) = (*self.projector.grid(), self.penalty.floor);
        parallel::each(self.par_slices(slices), |slice| {
            grid.clear_outside(slice);
            slice.iter_mut().for_each(|value| *value = value.max(floor));
        });
    }

    pub(crate) fn par_slices(&mut self, slices: Range<usize>) -> rayon::slice::ChunksMut<'_, f32> {
        let pixels = self.projector.grid().pixels();
        self.image[slices.start * pixels..slices.end * pixels].par_chunks_mut(pixels)
    }
}

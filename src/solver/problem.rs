//! What every transmission solver works on.

use rayon::prelude::*;
use tomostep_base::parallel;
use tomostep_cost::Penalty;
use tomostep_model::transmission::{Projector, Rays, Sweep};

use super::Pace;

/// Voxels or rays in one part of a tally: a few milliseconds.
const TALLIED_AT_ONCE: usize = 1 << 21;

/// The parts of a cost that have been added up so far.
#[derive(Default)]
pub struct Tally {
    parts: usize,
    sum: f64,
}

/// A cost and an image. Between calls to a solver, `rays` always describes `image`.
pub struct Problem {
    pub projector: Projector,
    pub rays: Rays,
    pub penalty: Penalty,
    pub image: Vec<f32>,
    pub sweep: Sweep,
    /// How often views have been added. Restarts must not all take the same order of pixels.
    pub revision: usize,
}

impl Problem {
    pub fn whole_cost(&self) -> f64 {
        self.cost(&mut Tally::default(), &Pace::default()).expect("nothing stops this pace")
    }

    /// The cost; or `None` if `pace` stops it first, and the next call goes on from there.
    pub fn cost(&self, tally: &mut Tally, pace: &Pace) -> Option<f64> {
        let Projector { isa, grid, layout, .. } = &self.projector;
        let parts = grid.voxels().max(layout.length()).div_ceil(TALLIED_AT_ONCE);
        loop {
            let share =
                |count: usize| count * tally.parts / parts..count * (tally.parts + 1) / parts;
            tally.sum += self.rays.cost_of(*isa, share(layout.length()))
                + self.penalty.cost_of(
                    *isa,
                    grid.shape(),
                    &self.image,
                    share(grid.slices * grid.rows),
                );
            tally.parts += 1;
            if tally.parts == parts {
                return Some(std::mem::take(tally).sum);
            }
            (!pace.must_stop()).then_some(())?;
        }
    }

    /// Makes a new image feasible, and brings the rays in line with it.
    pub fn adopt_image(&mut self) {
        self.make_feasible();
        self.sweep.rewind();
        self.sweep.project(&self.projector, &self.image, &mut self.rays.residual, || false);
        self.rays.fit(self.projector.isa, 0..self.projector.layout.length());
    }

    pub fn clear_image(&mut self) {
        parallel::each(self.image.par_chunks_mut(self.projector.grid.pixels()), |slice| {
            slice.fill(0.0)
        });
    }

    /// Clears the image outside the support, and raises it to the floor. The rays do not follow.
    pub fn make_feasible(&mut self) {
        let (grid, floor) = (&self.projector.grid, self.penalty.floor);
        parallel::each(self.image.par_chunks_mut(grid.pixels()), |slice| {
            grid.clear_outside(slice);
            slice.iter_mut().for_each(|value| *value = value.max(floor));
        });
    }
}

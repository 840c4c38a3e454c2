//! The cost and the misfit of an image, added up in parts that a step can stop between.

use tomostep_solver::{CostSum, Cursor, Problem, StopToken};

use super::fit;

/// A few milliseconds.
const RAYS_AT_ONCE: usize = 1 << 20;

/// Start a new one whenever the image or the cost changes.
#[derive(Default)]
pub(super) struct Tally {
    cost_so_far: CostSum,
    cost: Option<f64>,
    rays: Cursor,
    /// The squared residuals, and the rays that have weight.
    sums: [f64; 2],
    misfit: Option<f64>,
}

impl Tally {
    /// The cost and the misfit; `None` if `stop` stopped it first.
    pub fn run(&mut self, problem: &Problem, stop: &StopToken) -> Option<[f64; 2]> {
        if self.cost.is_none() {
            self.cost = Some(problem.cost(&mut self.cost_so_far, stop)?);
        }
        if self.misfit.is_none() {
            let is_done = self.rays.run([problem.projector.rays(), RAYS_AT_ONCE], stop, |part| {
                let [squares, rays] = fit::sums(&problem.rays, part);
                self.sums = [self.sums[0] + squares, self.sums[1] + rays];
            });
            self.misfit = is_done.then(|| self.sums[0] / self.sums[1]);
        }
        Some([self.cost?, self.misfit?])
    }
}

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
    /// If only some view groups are fitted: their data term, and their rays.
    sample: (f64, usize),
    misfit: Option<f64>,
}

impl Tally {
    /// The cost and the misfit, from one view group in `sampling`; `None` if `stop` stopped it first.
    pub fn run(
        &mut self,
        problem: &Problem,
        sampling: usize,
        stop: &StopToken,
    ) -> Option<[f64; 2]> {
        let projector = &*problem.projector;
        if self.cost.is_none() {
            let rays = if sampling == 1 { projector.rays() } else { 0 };
            self.cost = Some(problem.cost_with(rays, &mut self.cost_so_far, stop)?);
        }
        if self.misfit.is_none() {
            let mut add = |part: std::ops::Range<usize>| {
                if sampling > 1 {
                    self.sample.0 += problem.rays.cost_of(projector.isa(), part.clone());
                    self.sample.1 += part.len();
                }
                let [squares, rays] = fit::sums(&problem.rays, part);
                self.sums = [self.sums[0] + squares, self.sums[1] + rays];
            };
            let is_done = match sampling {
                1 => self.rays.run([projector.rays(), RAYS_AT_ONCE], stop, add),
                _ => self.rays.run([projector.view_groups(), sampling], stop, |groups| {
                    for part in projector.independent_parts() {
                        let (all, length) = (&part[0].rays, part[0].rays_per_view_group());
                        let start = all.start + groups.start * length;
                        add(start..all.end.min(start + length));
                    }
                }),
            };
            self.misfit = is_done.then(|| self.sums[0] / self.sums[1]);
        }
        let estimate = self.sample.0 * projector.rays() as f64 / self.sample.1.max(1) as f64;
        Some([self.cost? + estimate, self.misfit?])
    }
}

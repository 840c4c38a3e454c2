//! When a live scan's trials take their turns.
//!
//! One runs on nearly all the views, so that the last find the sharpness nearly right. That of the
//! whole scan then waits until they have reached the image.

use tomostep_solver::Iteration;

const NEARLY_ALL: f64 = 0.8;

/// An image is worth showing after an iteration that changes it by less, or after so many.
const SETTLED_CHANGE: f64 = 0.025;
const SETTLING_ITERATIONS: usize = 3;

#[derive(Default)]
pub(in super::super) struct TrialTurns {
    was_begun: bool,
    /// Whether the latest is unfinished.
    pub is_pending: bool,
    /// The solver's, since it was begun.
    iterations: usize,
    has_settled: bool,
}

impl TrialTurns {
    pub fn begun(is_pending: bool) -> Self {
        Self { was_begun: true, is_pending, ..Self::default() }
    }

    pub fn is_first_due(&self, views: usize, planned: usize) -> bool {
        !self.was_begun && views as f64 >= NEARLY_ALL * planned as f64
    }

    pub fn count(&mut self, iteration: &Iteration) {
        self.iterations += 1;
        self.has_settled =
            iteration.change < SETTLED_CHANGE || self.iterations >= SETTLING_ITERATIONS;
    }

    /// Whether a pending trial has waited long enough, under a limit of iterations.
    pub fn has_waited(&self, limit: usize) -> bool {
        self.is_pending && (self.has_settled || self.iterations >= limit)
    }
}

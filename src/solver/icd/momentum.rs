//! ICD with Nesterov's momentum, restarted where it overshoots.
//!
//! What the rays hardly see, such as a missing wedge, is left to the prior. Every pass then moves
//! the image a little, and the same way.
//!
//! ```text
//! make plain passes, until two in a row go the same way
//! y = x + w (x - x_before)        the leap; w grows from one to the next
//! x_next = a pass from y
//! if that pass turned back, start again
//! if the cost has risen, return to x and start again
//! ```

use tomostep_base::Result;
use tomostep_transmission::Projector;

use super::Icd;
use super::leap::Leap;
use crate::{CostSum, Iteration, Problem, Solver, StopToken};

/// Leaps begin once the changes of two passes have this cosine. Before that they mostly swing to and
/// fro, which leaps would make worse.
const LEAST_COSINE: f64 = 0.5;

/// A leap projects, and so does half of what a pass does.
const LEAP_WORK: f64 = 0.5;

#[derive(Clone, Copy, Default)]
enum Stage {
    #[default]
    Beginning,
    /// Keeping the image, to compare with after two plain passes.
    Noting,
    Leaping {
        cost_before: f64,
    },
    Passing {
        cost_before: Option<f64>,
    },
    Checking {
        cost_before: f64,
        pass: Iteration,
    },
    Returning,
}

pub(super) struct Momentum {
    icd: Icd,
    leap: Leap,
    most_weight: f32,
    progress: Progress,
}

/// What a restart forgets.
#[derive(Default)]
struct Progress {
    stage: Stage,
    cost: CostSum,
    /// Of the plain pass since the image was noted, if there has been one.
    squared_pass: Option<f64>,
    /// `None` while passes are plain.
    leaps: Option<u16>,
    /// Of the present iteration.
    squared_leap: f64,
    work: f64,
}

impl Momentum {
    pub fn new(icd: Icd, projector: &dyn Projector, most_weight: f32) -> Result<Self> {
        let leap = Leap::new(projector, icd.jobs.len())?;
        Ok(Self { icd, leap, most_weight, progress: Progress::default() })
    }

    fn weight(&self) -> f32 {
        let leaps = f32::from(self.progress.leaps.unwrap_or(0));
        ((leaps + 2.0) / (leaps + 5.0)).min(self.most_weight)
    }

    fn after_plain_pass(&mut self, problem: &Problem, pass: Iteration) -> Iteration {
        let latest = self.squared_change(&pass);
        if let Some(first) = self.progress.squared_pass.take() {
            let cosine = (self.leap.squared_distance(problem) - first - latest)
                / (2.0 * (first * latest).sqrt());
            self.progress.leaps = (cosine > LEAST_COSINE && !self.icd.is_damped()).then_some(0);
        } else {
            self.progress.squared_pass = Some(latest);
        }
        Iteration { work: pass.work + std::mem::take(&mut self.progress.work), ..pass }
    }

    fn after_leap(&mut self, problem: &Problem, pass: Iteration) -> Iteration {
        let whole = self.leap.squared_distance(problem);
        // By the law of cosines, the pass then points against the whole change.
        let has_turned = whole + self.squared_change(&pass) < self.progress.squared_leap;
        self.progress.leaps =
            self.progress.leaps.filter(|_| !has_turned).map(|it| it.saturating_add(1));
        let work = pass.work + std::mem::take(&mut self.progress.work);
        Iteration::beside(whole, self.icd.squared_norm, work)
    }

    fn squared_change(&self, pass: &Iteration) -> f64 {
        pass.change.powi(2) * self.icd.squared_norm
    }
}

impl Solver for Momentum {
    fn advance(&mut self, problem: &mut Problem, stop: &StopToken) -> Option<Iteration> {
        if self.icd.take_cost(&problem.penalty) {
            self.progress = Progress::default();
            self.leap.rewind();
        }
        loop {
            let (weight, Self { icd, leap, progress, .. }) = (self.weight(), &mut *self);
            progress.stage = match progress.stage {
                Stage::Beginning if progress.squared_pass.is_some() => {
                    Stage::Passing { cost_before: None }
                }
                Stage::Beginning if progress.leaps.is_none() => Stage::Noting,
                Stage::Beginning => {
                    Stage::Leaping { cost_before: problem.cost(&mut progress.cost, stop)? }
                }
                Stage::Noting => {
                    leap.note(&problem.image, stop).then_some(())?;
                    Stage::Passing { cost_before: None }
                }
                Stage::Leaping { cost_before } => {
                    progress.work += LEAP_WORK * leap.make(problem, weight, &icd.scratch, stop)?;
                    progress.squared_leap = leap.squared_distance(problem);
                    Stage::Passing { cost_before: Some(cost_before) }
                }
                Stage::Passing { cost_before } => {
                    let pass = icd.advance(problem, stop)?;
                    let Some(cost_before) = cost_before else {
                        progress.stage = Stage::Beginning;
                        return Some(self.after_plain_pass(problem, pass));
                    };
                    Stage::Checking { cost_before, pass }
                }
                Stage::Checking { cost_before, pass } => {
                    if problem.cost(&mut progress.cost, stop)? <= cost_before {
                        progress.stage = Stage::Beginning;
                        return Some(self.after_leap(problem, pass));
                    }
                    progress.work += pass.work;
                    Stage::Returning
                }
                Stage::Returning => {
                    progress.work += LEAP_WORK * leap.make(problem, -1.0, &icd.scratch, stop)?;
                    icd.schedule.forget_changes();
                    progress.leaps = None;
                    Stage::Noting
                }
            };
            (!stop.must_stop()).then_some(())?;
        }
    }

    fn restart(&mut self, problem: &mut Problem, far: bool) {
        self.icd.restart(problem, far);
        self.leap.rewind();
        self.progress = Progress::default();
    }
}

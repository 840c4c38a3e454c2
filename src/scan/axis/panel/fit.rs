//! The placement at which equations hold best, and how well they determine it.
//!
//! The misfit is Cauchy's, so that faulty pixels count for little. Errors come from the scatter of
//! its gradient among groups of equations, which shows what the model lacks as well as the noise.

use super::equations::{CLASSES, Equation, Equations, GROUPS, Placement};
use super::stage::Stage;
use crate::statistics::mean;

/// In pixels of the radiographs: the step of the differences, the longest step of Newton's method,
/// the step that ends it, and the error that no amount of data removes.
const DIFFERENCE: f64 = 0.25;
const LONGEST_STEP: f64 = 1.5;
const LAST_STEP: f64 = 0.02;
const LEAST_ERROR: f64 = 0.015;
const MOST_STEPS: usize = 12;

/// A residual of this many times the mean of its class has half weight.
const CAUCHY_WIDTH: f64 = 3.0;

/// That misfit curves less than the weighted squares that stand in for it, by about this factor.
const CAUCHY_CURVATURE: f64 = 0.75;

/// No class counts as quieter than this share of all.
const LEAST_CLASS_NOISE: f64 = 0.1;

/// The slopes are noise unless this share of their squares shows in the curvature.
const LEAST_SIGNAL_SHARE: f64 = 0.02;

const LEAST_EQUATIONS: usize = 24;

#[derive(Clone, Copy)]
pub(super) struct Fit {
    pub placement: Placement,
    /// Standard deviations, in channels and radians. That of a roll that was held is infinite.
    pub center_error: f64,
    pub roll_error: f64,
}

/// Newton's method from `start`; `None` if it does not settle.
pub(super) fn solve(
    stage: Stage,
    equations: &mut Equations,
    start: Placement,
    holds_roll: bool,
) -> Option<Fit> {
    let [low, high] = stage.heights();
    let radius = stage.half_overlap(start.center).max((high - low) / 2.0);
    // What moves the panel, or its rim, by a pixel.
    let units = [stage.frames.channels.pitch, stage.pixel() / radius];
    let moved = |from: Placement, [center, roll]: [f64; 2]| Placement {
        center: from.center + center * units[0],
        roll: from.roll + roll * units[1],
        ..from
    };
    let mut placement = start;
    for _ in 0..MOST_STEPS {
        let stencil = [[0.0, 0.0], [-1.0, 0.0], [1.0, 0.0], [0.0, -1.0], [0.0, 1.0]];
        let stencil = stencil.map(|way| moved(placement, way.map(|it| it * DIFFERENCE)));
        let derivatives =
            Derivatives::of(equations.evaluate(stage.frames, stage.scanner, stencil))?;
        let (step, errors) = derivatives.step(holds_roll)?;
        let length = step[0].hypot(step[1]);
        placement = moved(placement, step.map(|it| it * (LONGEST_STEP / length).min(1.0)));
        let is_small = |at: usize| step[at].abs() < (errors[at] / 4.0).clamp(LAST_STEP, DIFFERENCE);
        if is_small(0) && is_small(1) {
            let [center_error, roll_error] =
                [0, 1].map(|at| errors[at].hypot(LEAST_ERROR) * units[at]);
            return Some(Fit { placement, center_error, roll_error });
        }
    }
    None
}

/// The mean size of the residuals at a placement, and their number.
pub(super) fn misfit(stage: Stage, equations: &mut Equations, at: Placement) -> (f64, usize) {
    let readable = equations.evaluate(stage.frames, stage.scanner, [at]);
    (mean(readable.clone().map(|it| it.residuals[0].abs())), readable.count())
}

/// Of the misfit, in the center and the roll.
#[derive(Default)]
struct Derivatives {
    /// For each way to group the equations, of each group.
    gradients: [[[f64; 2]; GROUPS]; 3],
    /// The products of the residuals' slopes, noise and all.
    squares: [f64; 2],
    cross: f64,
    /// Second differences, to which noise adds nothing on average.
    curvatures: [f64; 2],
}

impl Derivatives {
    fn of<'a>(equations: impl Iterator<Item = &'a Equation> + Clone) -> Option<Self> {
        let mut classes = [(0.0, 0); CLASSES];
        for Equation { class, residuals, .. } in equations.clone() {
            let (sum, count) = &mut classes[usize::from(*class)];
            (*sum, *count) = (*sum + f64::from(residuals[0].abs()), *count + 1);
        }
        let (sum, count) = classes.iter().fold((0.0, 0), |all, it| (all.0 + it.0, all.1 + it.1));
        if count < LEAST_EQUATIONS {
            return None;
        }
        // Exact data leave no residual, but need a scale.
        let least = LEAST_CLASS_NOISE * sum / count as f64 + f64::from(f32::MIN_POSITIVE);
        let scales = classes.map(|(sum, count)| CAUCHY_WIDTH * (least + sum / count as f64));
        let mut sums = Self::default();
        for Equation { class, groups, residuals, .. } in equations {
            let [residual, left, right, less, more] = residuals.map(f64::from);
            let weight = (scales[usize::from(*class)].powi(2) + residual * residual).recip();
            let slopes = [right - left, more - less].map(|rise| rise / (2.0 * DIFFERENCE));
            let bends = [left + right, less + more].map(|sides| sides - 2.0 * residual);
            sums.cross += weight * slopes[0] * slopes[1];
            for at in 0..2 {
                let square = slopes[at] * slopes[at];
                sums.squares[at] += weight * square;
                sums.curvatures[at] +=
                    weight * (square + residual * bends[at] / DIFFERENCE.powi(2));
                for (gradients, &group) in sums.gradients.iter_mut().zip(groups) {
                    gradients[usize::from(group)][at] += weight * residual * slopes[at];
                }
            }
        }
        Some(sums)
    }

    /// Newton's step and its standard deviations; `None` if the center does not show.
    fn step(&self, holds_roll: bool) -> Option<([f64; 2], [f64; 2])> {
        let shares = [0, 1].map(|at| self.curvatures[at] / self.squares[at]);
        let holds_roll = holds_roll || shares[1].is_nan();
        let [a, b] = [0, 1].map(|at| shares[at].max(LEAST_SIGNAL_SHARE) * self.squares[at]);
        let cross = self.cross * (a * b / (self.squares[0] * self.squares[1])).sqrt();
        let inverse = |&[center, roll]: &[f64; 2]| match holds_roll {
            true => [center / a, 0.0],
            false => [b * center - cross * roll, a * roll - cross * center]
                .map(|it| it / (a * b - cross * cross)),
        };
        let step =
            [0, 1].map(|at| -self.gradients[0].iter().map(|it| inverse(it)[at]).sum::<f64>());
        let mut errors = [0, 1].map(|at| {
            let scatter =
                |groups: &[_; GROUPS]| groups.iter().map(|it| inverse(it)[at].powi(2)).sum();
            let variance = self.gradients.iter().map(scatter).fold(0.0, f64::max);
            let has_signal = shares[at] > LEAST_SIGNAL_SHARE;
            if has_signal { variance.sqrt() / CAUCHY_CURVATURE } else { f64::INFINITY }
        });
        if holds_roll {
            errors[1] = f64::INFINITY;
        }
        (step[0] + step[1]).is_finite().then_some((step, errors))
    }
}

//! Taking as much of a proposed move as is sure to lower the cost.

use tomostep_cost::Likelihood;
use tomostep_transmission::RaysMut;

/// A step stands if the cost falls by this share of what its slope predicted.
const SUFFICIENT_DECREASE: f64 = 0.1;

const MOST_SHORTENINGS: usize = 4;

/// What a proposed move is known to do.
#[derive(Clone, Copy, Default)]
pub(super) struct Proposal {
    /// The data term's exact slope along the move.
    pub data_slope: f64,
    /// No less than the penalty's change over the whole move.
    pub penalty_change: f64,
    pub squared_change: f64,
    /// No less than the change in any line integral, give or take a small factor.
    pub greatest_growth: f64,
}

impl std::ops::Add for Proposal {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            data_slope: self.data_slope + other.data_slope,
            penalty_change: self.penalty_change + other.penalty_change,
            squared_change: self.squared_change + other.squared_change,
            greatest_growth: self.greatest_growth.max(other.greatest_growth),
        }
    }
}

impl Proposal {
    pub fn is_descent(&self) -> bool {
        self.data_slope + self.penalty_change < 0.0 && self.squared_change.is_finite()
    }

    /// The share of the move to take, nearly always 1. `lengthen` adds a share of it to the rays
    /// and returns the data term's true change; convexity bounds the penalty's by a straight line.
    pub fn backtrack(&self, likelihood: Likelihood, mut lengthen: impl FnMut(f32) -> f64) -> f32 {
        if !self.is_descent() {
            return 0.0;
        }
        let mut step = match likelihood {
            Likelihood::Quadratic => 1.0,
            Likelihood::Poisson => (RaysMut::SAFE_GROWTH / self.greatest_growth as f32).min(1.0),
        };
        let mut data_change = lengthen(step);
        for shortenings in 0.. {
            let predicted = f64::from(step) * (self.data_slope + self.penalty_change);
            let bend = data_change - f64::from(step) * self.data_slope;
            if predicted + bend <= SUFFICIENT_DECREASE * predicted {
                break;
            }
            if shortenings == MOST_SHORTENINGS {
                lengthen(-step);
                return 0.0;
            }
            // The minimum of the parabola through what is known.
            let shorter = step * (-predicted / (2.0 * bend)).max(0.01) as f32;
            data_change += lengthen(shorter - step);
            step = shorter;
        }
        step
    }
}

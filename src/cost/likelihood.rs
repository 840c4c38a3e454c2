//! The data term of a transmission ray, as a function of its line integral l.
//!
//! Solvers never see l. They see a ray's *residual*, which is minus the term's slope, and its
//! *weight*, which is the term's curvature; and they tell it how much l has grown.

use tomostep_base::photons::FLOOR;
use tomostep_base::simd::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Likelihood {
    /// `w/2 (p - l)^2`, with p the measured line integral and `w = (y - r)^2 / y`.
    Quadratic,
    /// `m - y + y log(y/m)`, with the mean `m = B exp(-l) + r`.
    Poisson,
}

/// 16 rays. For `Poisson` the weight is the Fisher information `(m - r)^2 / m`, from which m can
/// be had back; with no background it is m itself.
#[derive(Clone, Copy)]
pub struct RayState<S: Simd> {
    pub residual: Vector<S>,
    pub weight: Vector<S>,
}

impl Likelihood {
    /// Rays with photon `counts` (negative if unusable) and measured line integral `measured`,
    /// when the image's line integral is `line`.
    #[inline(always)]
    pub fn state<S: Simd>(
        self,
        counts: Vector<S>,
        measured: Vector<S>,
        background: Option<Vector<S>>,
        line: Vector<S>,
    ) -> RayState<S> {
        let zero = splat(counts.simd, 0.0);
        let direct = counts - background.unwrap_or(zero);
        if self == Self::Quadratic {
            let weight = direct.simd_gt(0.0).select(direct * (direct / counts), zero);
            return RayState { residual: weight * (measured - line), weight };
        }
        let logged = direct.simd_gt(1e-20).select(direct, zero + FLOOR);
        let passed = logged * exp((measured - line).max(-40.0).min(40.0));
        poisson_state(counts, background.unwrap_or(zero), counts.simd_ge(0.0).select(passed, zero))
    }

    #[inline(always)]
    pub fn cost<S: Simd>(
        self,
        state: RayState<S>,
        counts: Vector<S>,
        background: Option<Vector<S>>,
    ) -> Vector<S> {
        let RayState { residual, weight } = state;
        let zero = splat(counts.simd, 0.0);
        let cost = if self == Self::Quadratic {
            residual * (residual / weight) * 0.5
        } else {
            let passed = match background {
                Some(background) => passed(weight, background),
                None => weight,
            };
            // The residual holds m - y more precisely than m does.
            let mean = passed + background.unwrap_or(zero);
            let excess = residual * (mean / passed);
            let near = -ln_1p(excess / counts);
            let log_ratio = (mean + mean).simd_gt(counts).select(near, ln_1p(counts / mean - 1.0));
            counts.simd_gt(0.0).select(counts.mul_add(log_ratio, excess), mean)
        };
        weight.simd_gt(0.0).select(cost, zero)
    }
}

impl<S: Simd> RayState<S> {
    /// Adds `growth` to quadratic rays' line integrals; returns the change in their cost.
    #[inline(always)]
    pub fn grow_quadratic(&mut self, growth: Vector<S>) -> Vector<S> {
        let drop = self.weight * growth;
        let change = drop.mul_sub(0.5, self.residual) * growth;
        self.residual -= drop;
        change
    }

    /// The same for Poisson rays with no background, whose counts are `weight - residual`.
    #[inline(always)]
    pub fn grow_poisson(&mut self, growth: Vector<S>) -> Vector<S> {
        let factor = exp_m1(-growth);
        let change = self.weight.mul_sub(factor + growth, self.residual * growth);
        self.residual = self.weight.mul_add(factor, self.residual);
        self.weight = self.weight.mul_add(factor, self.weight);
        change
    }

    /// The same for Poisson rays with a background.
    #[inline(always)]
    pub fn grow_with_background(
        &mut self,
        growth: Vector<S>,
        counts: Vector<S>,
        background: Vector<S>,
    ) -> Vector<S> {
        let passed = passed(self.weight, background);
        let gain = passed * exp_m1(-growth);
        let change = gain - counts * ln_1p(gain / (passed + background).max(f32::MIN_POSITIVE));
        *self = poisson_state(counts, background, passed + gain);
        change
    }
}

/// From the photons that are expected to pass through the object.
#[inline(always)]
fn poisson_state<S: Simd>(
    counts: Vector<S>,
    background: Vector<S>,
    passed: Vector<S>,
) -> RayState<S> {
    let mean = passed + background;
    let share = passed / mean.max(f32::MIN_POSITIVE);
    RayState { residual: share * (mean - counts), weight: share * passed }
}

/// Inverts `weight = passed^2 / (passed + background)`.
#[inline(always)]
fn passed<S: Simd>(weight: Vector<S>, background: Vector<S>) -> Vector<S> {
    ((background.mul_add(4.0, weight) * weight).sqrt() + weight) * 0.5
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn state_cost_and_growth_follow_the_contracts_formulas() {
        const BLANK: f64 = 200.0;
        let lanes = |value: f64| splat(plain(), value as f32);
        let cases =
            [0.0, 3.0, 150.0].map(|counts| [0.0, 2.5].map(|background| (counts, background)));
        for &(y, r) in cases.as_flattened() {
            let measured = (BLANK / if y > r { y - r } else { f64::from(FLOOR) }).ln();
            for likelihood in [Likelihood::Quadratic, Likelihood::Poisson] {
                let exact = |line: f64| match (likelihood, BLANK * (-line).exp() + r) {
                    (Likelihood::Quadratic, _) if y <= r => 0.0,
                    (Likelihood::Quadratic, _) => {
                        (y - r).powi(2) / y / 2.0 * (measured - line).powi(2)
                    }
                    (Likelihood::Poisson, mean) if y == 0.0 => mean,
                    (Likelihood::Poisson, mean) => mean - y + y * (y / mean).ln(),
                };
                let close = |found: f32, exact: f64| {
                    (f64::from(found) - exact).abs() < 1e-5 * (1.0 + exact.abs())
                };
                let background = (r > 0.0).then(|| lanes(r));
                let mut state = likelihood.state(lanes(y), lanes(measured), background, lanes(1.0));
                assert!(close(state.residual[0], (exact(1.0 - 1e-6) - exact(1.0 + 1e-6)) / 2e-6));
                let change = match (likelihood, background) {
                    (Likelihood::Quadratic, _) => state.grow_quadratic(lanes(0.7)),
                    (Likelihood::Poisson, None) => state.grow_poisson(lanes(0.7)),
                    (Likelihood::Poisson, Some(r)) => {
                        state.grow_with_background(lanes(0.7), lanes(y), r)
                    }
                };
                assert!(close(change[0], exact(1.7) - exact(1.0)));
                assert!(close(likelihood.cost(state, lanes(y), background)[0], exact(1.7)));
            }
        }
    }
}

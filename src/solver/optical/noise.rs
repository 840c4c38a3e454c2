//! The likelihood of optical measurements.
//!
//! A measurement y has the variance `alpha |y| + (epsilon |y|)^2`. The first term is the paper's
//! shot noise. The second is the model's own error: without it alpha shrinks from cycle to cycle
//! as the image bends to fit that error in the brightest pairs.

use num_complex::Complex64;

/// Halvings of the range of log alpha, whose low end is this share of its high end.
const BISECTIONS: usize = 40;
const LEAST_SHARE: f64 = 1e-30;

pub struct Measurements {
    /// Source by source; `None` for a missing pair.
    pub values: Vec<Option<Complex64>>,
    /// epsilon: the relative error of the model.
    pub model_error: f64,
}

/// The likeliest noise level for some predicted measurements.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fit {
    pub alpha: f64,
    /// Minus the log likelihood, from which that of an exact fit is taken.
    pub cost: f64,
}

impl Measurements {
    pub(super) fn variance(&self, value: Complex64, alpha: f64) -> f64 {
        let size = value.norm_sqr().sqrt();
        size * (alpha + self.model_error.powi(2) * size)
    }

    /// Minimizes `sum (|y - predicted|^2 / v + log v)` over alpha, by bisection on its slope.
    pub(super) fn fit(&self, predicted: &[Complex64]) -> Fit {
        let misfits = || {
            let pairs = self.values.iter().zip(predicted);
            pairs.filter_map(|(value, predicted)| value.map(|y| (y, (y - predicted).norm_sqr())))
        };
        // Past the largest of these, every term of the cost rises with alpha.
        let mut high = misfits().map(|(y, misfit)| misfit / y.norm()).fold(0.0, f64::max);
        let mut low = high * LEAST_SHARE;
        for _ in 0..BISECTIONS {
            let alpha = low.sqrt() * high.sqrt();
            let slope = |(y, misfit): (Complex64, f64)| {
                let variance = self.variance(y, alpha);
                y.norm_sqr().sqrt() / variance * (1.0 - misfit / variance)
            };
            if misfits().map(slope).sum::<f64>() > 0.0 {
                high = alpha;
            } else {
                low = alpha;
            }
        }
        let term = |(y, misfit)| {
            let variance = self.variance(y, high);
            misfit / variance + f64::ln(variance / self.variance(y, 0.0))
        };
        Fit { alpha: high, cost: misfits().map(term).sum() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn with_an_exact_model_alpha_is_the_papers_mean_weighted_misfit() {
        let values = vec![Some(Complex64::new(3.0, 4.0)), None, Some(Complex64::new(0.0, 0.01))];
        let predicted = [Complex64::new(3.0, 4.1), Complex64::ONE, Complex64::new(0.002, 0.01)];
        let fit = Measurements { values, model_error: 1e-6 }.fit(&predicted);
        let alpha = (0.1f64.powi(2) / 5.0 + 0.002f64.powi(2) / 0.01) / 2.0;
        assert!((fit.alpha / alpha - 1.0).abs() < 1e-6);
    }
}

//! The penalty rho(d) on a difference d between neighbors.

use tomostep_base::simd::*;

/// Keeps `|d|^(q - 2)` finite where neighbors are equal.
const LEAST_DIFFERENCE: f32 = 1e-25;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Potential {
    /// `d^2`
    Gaussian,
    /// `|d|`
    Absolute,
    /// `|d|^q` for 1 < q < 2
    Power { exponent: f32 },
    /// `(d/s)^2 / (p (1 + |d/s|^(2-p)))`
    QGgmrf { exponent: f32, scale: f32 },
    /// `s^2 (|d/s| - log(1 + |d/s|))`
    Lange { scale: f32 },
    /// 1 unless d is 0: the prior of a segmentation, which has no slope.
    Mismatch,
}

impl Potential {
    /// `|d|^q` for any q from 1 to 2.
    pub fn ggmrf(exponent: f32) -> Self {
        match exponent {
            1.0 => Self::Absolute,
            2.0 => Self::Gaussian,
            _ => Self::Power { exponent },
        }
    }

    /// Whether a parabola bounds it from above at every difference, 0 included.
    pub fn is_smooth(self) -> bool {
        !matches!(self, Self::Absolute | Self::Power { .. } | Self::Mismatch)
    }

    #[inline(always)]
    pub fn value<S: Simd>(self, difference: Vector<S>) -> Vector<S> {
        let size = difference.abs();
        match self {
            Self::Gaussian => size * size,
            Self::Absolute => size,
            Self::Mismatch => size.simd_gt(0.0).select(splat(size.simd, 1.0), size),
            Self::Power { exponent } => size * pow(size, exponent - 1.0),
            Self::QGgmrf { exponent, scale } => {
                let ratio = size * scale.recip();
                ratio * ratio / pow(ratio, 2.0 - exponent).mul_add(exponent, exponent)
            }
            Self::Lange { scale } => {
                let ratio = size * scale.recip();
                // The closed form cancels for small ratios, where the series is exact enough.
                let series = ratio.mul_add(0.25, -1.0 / 3.0).mul_add(ratio, 0.5) * ratio * ratio;
                ratio.simd_lt(0.02).select(series, ratio - ln_1p(ratio)) * (scale * scale)
            }
        }
    }

    /// Turns each d into `rho'(d) / d`: the curvature of the least parabola that touches rho at d
    /// and lies above it.
    #[inline(always)]
    pub fn to_surrogate_curvatures<S: Simd, const N: usize>(self, values: &mut [Vector<S>; N]) {
        macro_rules! each {
            ($value:ident => $new:expr) => {
                for $value in values.iter_mut() {
                    *$value = $new;
                }
            };
        }
        match self {
            Self::Gaussian => each!(d => splat(d.simd, 2.0)),
            Self::Mismatch => each!(d => splat(d.simd, 0.0)),
            Self::Absolute => each!(d => 1.0 / d.abs().max(LEAST_DIFFERENCE)),
            Self::Power { exponent } => {
                each!(d => d.abs().max(LEAST_DIFFERENCE));
                rough_powers(values, exponent - 2.0);
                each!(power => *power * exponent);
            }
            Self::QGgmrf { exponent, scale } => {
                each!(d => d.abs() * scale.recip());
                rough_powers(values, 2.0 - exponent);
                each!(u => (*u + 2.0 / exponent) / (u.mul_add(scale, scale) * u.mul_add(scale, scale)));
            }
            Self::Lange { scale } => each!(d => scale / (d.abs() + scale)),
        }
    }

    #[inline(always)]
    pub fn surrogate_curvature<S: Simd>(self, difference: Vector<S>) -> Vector<S> {
        let mut values = [difference];
        self.to_surrogate_curvatures(&mut values);
        values[0]
    }

    /// `rho'(d)`, and 0 at a corner.
    #[inline(always)]
    pub fn slope<S: Simd>(self, difference: Vector<S>) -> Vector<S> {
        self.surrogate_curvature(difference) * difference
    }
}

//! Logarithms and powers in vectors, by polynomials that interpolate at Chebyshev nodes.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use fearless_simd::i32x16;

use super::*;

/// log2(1 + t) / t for 1 + t within a factor of the root of 2 from 1, highest power first.
const LOG2: [f32; 9] = [
    0.12310968,
    -0.20586188,
    0.21607822,
    -0.23916988,
    0.28790325,
    -0.36069328,
    0.48091075,
    -0.72134745,
    LOG2_E,
];
const ROUGH_LOG2: [f32; 6] =
    [-0.20228927, 0.3168982, -0.36692578, 0.47992557, -0.72119576, 1.4427004];

/// (2^t - 1) / t for |t| <= 1/2.
const EXP2: [f32; 6] = [0.00015453632, 0.0013390875, 0.009618081, 0.05550357, 0.2402265, LN_2];
const ROUGH_EXP2: [f32; 4] = [0.009656986, 0.055838354, 0.24022527, 0.69313675];

#[inline(always)]
pub(crate) fn polynomial<S: Simd, const N: usize>(
    t: Vector<S>,
    coefficients: [f32; N],
) -> Vector<S> {
    let mut sum = splat(t.simd, coefficients[0]);
    for coefficient in &coefficients[1..] {
        sum = sum.mul_add(t, *coefficient);
    }
    sum
}

/// Of 0 it gives -127.
#[inline(always)]
fn log2<S: Simd, const N: usize>(x: Vector<S>, coefficients: [f32; N]) -> Vector<S> {
    let bits: i32x16<S> = x.bitcast();
    let exponent = (bits - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let t = (bits - (exponent << 23)).bitcast::<Vector<S>>() - 1.0;
    polynomial(t, coefficients).mul_add(t, exponent.to_float::<Vector<S>>())
}

/// `(whole, part)` such that 2^x = whole * (1 + part), for |x| < 126.
#[inline(always)]
fn split_exp2<S: Simd, const N: usize>(x: Vector<S>, coefficients: [f32; N]) -> [Vector<S>; 2] {
    // Adding this rounds x and leaves it, with the exponent's bias, in the low bits.
    const ROUNDER: f32 = 12_582_912.0 + 127.0;
    let rounded = x + ROUNDER;
    let t = x - (rounded - ROUNDER);
    [(rounded.bitcast::<i32x16<S>>() << 23).bitcast(), polynomial(t, coefficients) * t]
}

/// Saturates near 1e-37 and 1e37.
#[inline(always)]
pub(crate) fn exp<S: Simd>(x: Vector<S>) -> Vector<S> {
    let [whole, part] = split_exp2((x * LOG2_E).max(-124.0).min(124.0), EXP2);
    whole.mul_add(part, whole)
}

/// exp(x) - 1, accurate for small x too.
#[inline(always)]
pub(crate) fn exp_m1<S: Simd>(x: Vector<S>) -> Vector<S> {
    let [whole, part] = split_exp2((x * LOG2_E).max(-124.0).min(124.0), EXP2);
    whole.mul_add(part, whole - 1.0)
}

/// ln(1 + x), accurate for small x too.
#[inline(always)]
pub(crate) fn ln_1p<S: Simd>(x: Vector<S>) -> Vector<S> {
    x.abs().simd_lt(0.29).select(polynomial(x, LOG2) * x, log2(x + 1.0, LOG2)) * LN_2
}

/// x^exponent, for x >= 0 and |exponent| <= 1.
#[inline(always)]
pub(crate) fn pow<S: Simd>(x: Vector<S>, exponent: f32) -> Vector<S> {
    let [whole, part] = split_exp2(log2(x, LOG2) * exponent, EXP2);
    whole.mul_add(part, whole)
}

/// [`pow`] of each vector, to 3 parts in 100,000: enough for a slope, whose error enters the cost
/// squared. In two short loops the processor overlaps the vectors; in one long loop it cannot.
#[inline(always)]
pub(crate) fn rough_powers<S: Simd>(values: &mut [Vector<S>], exponent: f32) {
    for x in values.iter_mut() {
        *x = log2(*x, ROUGH_LOG2) * exponent;
    }
    for x in values {
        let [whole, part] = split_exp2(*x, ROUGH_EXP2);
        *x = whole.mul_add(part, whole);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn functions_agree_with_the_standard_library_on_every_instruction_set() {
        for isa in Isa::available() {
            for step in -200..60 {
                let x = 1.07f32.powi(step);
                let found = vectorized!(isa, simd => {
                    let (x, mut rough) = (splat(simd, x), [splat(simd, x)]);
                    rough_powers(&mut rough, -0.95);
                    [exp(-x)[0], exp_m1(-x)[0], ln_1p(x)[0], pow(x, 0.8)[0], rough[0][0]]
                });
                let x = f64::from(x);
                let exact = [(-x).exp(), (-x).exp_m1(), x.ln_1p(), x.powf(0.8), x.powf(-0.95)];
                for ((found, exact), bound) in
                    found.iter().zip(exact).zip([5e-6, 1e-6, 1e-6, 2e-6, 3e-5])
                {
                    assert!(
                        (f64::from(*found) / exact - 1.0).abs() < bound,
                        "{found}, not {exact}, at {x}"
                    );
                }
            }
        }
    }
}

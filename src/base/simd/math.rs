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
pub fn polynomial<S: Simd, const N: usize>(t: Vector<S>, coefficients: [f32; N]) -> Vector<S> {
    let mut sum = splat(t.simd, coefficients[0]);
    for coefficient in &coefficients[1..] {
        sum = sum.mul_add(t, *coefficient);
    }
    sum
}

/// `(exponent, t)` such that x = 2^exponent * (1 + t). Of 0 it gives (-127, 0).
#[inline(always)]
fn split_log2<S: Simd>(x: Vector<S>) -> [Vector<S>; 2] {
    let bits: i32x16<S> = x.bitcast();
    let exponent = (bits - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    [exponent.to_float(), (bits - (exponent << 23)).bitcast::<Vector<S>>() - 1.0]
}

#[inline(always)]
fn log2<S: Simd>(x: Vector<S>) -> Vector<S> {
    let [exponent, t] = split_log2(x);
    polynomial(t, LOG2).mul_add(t, exponent)
}

/// `(whole, t)` such that 2^x = whole * 2^t, for |x| < 126.
#[inline(always)]
fn split_exp2<S: Simd>(x: Vector<S>) -> [Vector<S>; 2] {
    // Adding this rounds x and leaves it, with the exponent's bias, in the low bits.
    const ROUNDER: f32 = 12_582_912.0 + 127.0;
    let rounded = x + ROUNDER;
    [(rounded.bitcast::<i32x16<S>>() << 23).bitcast(), x - (rounded - ROUNDER)]
}

/// `(whole, part)` such that 2^x = whole * (1 + part).
#[inline(always)]
fn exp2<S: Simd>(x: Vector<S>) -> [Vector<S>; 2] {
    let [whole, t] = split_exp2(x);
    [whole, polynomial(t, EXP2) * t]
}

/// Saturates near 1e-37 and 1e37.
#[inline(always)]
pub fn exp<S: Simd>(x: Vector<S>) -> Vector<S> {
    let [whole, part] = exp2((x * LOG2_E).max(-124.0).min(124.0));
    whole.mul_add(part, whole)
}

/// exp(x) - 1, accurate for small x too.
#[inline(always)]
pub fn exp_m1<S: Simd>(x: Vector<S>) -> Vector<S> {
    let [whole, part] = exp2((x * LOG2_E).max(-124.0).min(124.0));
    whole.mul_add(part, whole - 1.0)
}

/// ln(1 + x), accurate for small x too.
#[inline(always)]
pub fn ln_1p<S: Simd>(x: Vector<S>) -> Vector<S> {
    x.abs().simd_lt(0.29).select(polynomial(x, LOG2) * x, log2(x + 1.0)) * LN_2
}

/// x^exponent, for x >= 0 and |exponent| <= 1.
#[inline(always)]
pub fn pow<S: Simd>(x: Vector<S>, exponent: f32) -> Vector<S> {
    let [whole, part] = exp2(log2(x) * exponent);
    whole.mul_add(part, whole)
}

/// [`pow`] of each vector, to 3 parts in 100,000: enough for a slope, whose error enters the cost
/// squared. Each stage is taken for all the vectors, so that none waits for the one before.
#[inline(always)]
pub fn rough_powers<S: Simd, const N: usize>(values: &mut [Vector<S>; N], exponent: f32) {
    let (mut wholes, mut parts) = (*values, *values);
    for n in 0..N {
        [wholes[n], parts[n]] = split_log2(values[n]);
    }
    let logarithms = series(parts, ROUGH_LOG2, wholes);
    for n in 0..N {
        [wholes[n], parts[n]] = split_exp2(logarithms[n] * exponent);
    }
    let powers = series(parts, ROUGH_EXP2, [splat(values[0].simd, 1.0); N]);
    for n in 0..N {
        values[n] = wholes[n] * powers[n];
    }
}

/// `constant + t * polynomial(t)` for each of some vectors.
#[inline(always)]
fn series<S: Simd, const N: usize, const TERMS: usize>(
    t: [Vector<S>; N],
    coefficients: [f32; TERMS],
    constants: [Vector<S>; N],
) -> [Vector<S>; N] {
    let mut sums = [splat(t[0].simd, coefficients[0]); N];
    for coefficient in &coefficients[1..] {
        for n in 0..N {
            sums[n] = sums[n].mul_add(t[n], *coefficient);
        }
    }
    for n in 0..N {
        sums[n] = sums[n].mul_add(t[n], constants[n]);
    }
    sums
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

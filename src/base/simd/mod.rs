//! Vectors of 16 floats, and the choice of instructions at run time.
//!
//! A kernel is a function that is generic over [`Simd`] and `#[inline(always)]`, called inside
//! [`vectorized!`]. A closure in a kernel needs that attribute too, or it is compiled without the
//! instructions.

mod math;
mod part;

pub use fearless_simd::prelude::*;
use fearless_simd::{Level, i32x16};
pub use math::{exp, exp_m1, ln_1p, polynomial, pow, rough_powers};
pub use part::Part;

use crate::{Result, error};

pub const LANES: usize = 16;

pub type Vector<S> = fearless_simd::f32x16<S>;

/// A vector in memory.
pub type Lanes = [f32; LANES];

/// What every processor of the target has.
#[cfg(target_arch = "x86_64")]
type Plain = fearless_simd::Sse2;
#[cfg(not(target_arch = "x86_64"))]
type Plain = fearless_simd::Fallback;

pub fn plain() -> Plain {
    #[cfg(target_arch = "x86_64")]
    return Level::baseline().as_sse2().expect("SSE2 is part of x86-64");
    #[cfg(not(target_arch = "x86_64"))]
    Plain::new()
}

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::Neon),
    Plain(Plain),
}

impl Isa {
    /// Widest first; the last is plain code.
    pub fn available() -> impl Iterator<Item = Self> {
        #[allow(unused_variables)] // Other processors have plain code only.
        let level = Level::new();
        [
            #[cfg(target_arch = "x86_64")]
            level.as_avx512().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            level.as_avx2().map(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            level.as_neon().map(Self::Neon),
            Some(Self::Plain(plain())),
        ]
        .into_iter()
        .flatten()
    }

    /// The set that the option `simd` names, or else the widest.
    pub fn choose(name: Option<&str>) -> Result<Self> {
        Self::available().find(|isa| name.is_none_or(|name| name == isa.name())).ok_or_else(|| {
            let present: Vec<_> = Self::available().map(Self::name).collect();
            let (name, present) = (name.unwrap_or_default(), present.join(", "));
            error!(Unsupported, "this processor cannot run the kernel '{name}'; it has {present}")
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "neon",
            Self::Plain(_) => "plain",
        }
    }
}

/// `vectorized!(isa, simd => kernel(simd, ..))` compiles the call once for each instruction set.
#[macro_export]
macro_rules! vectorized {
    ($isa:expr, $simd:ident => $body:expr) => {
        match $isa {
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Isa::Avx512($simd) => $crate::vectorized!(@with $simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Isa::Avx2($simd) => $crate::vectorized!(@with $simd, $body),
            #[cfg(target_arch = "aarch64")]
            $crate::simd::Isa::Neon($simd) => $crate::vectorized!(@with $simd, $body),
            $crate::simd::Isa::Plain($simd) => $crate::vectorized!(@with $simd, $body),
        }
    };
    (@with $simd:ident, $body:expr) => {
        $crate::simd::Simd::vectorize($simd, #[inline(always)] || $body)
    };
}
pub use crate::vectorized;

#[inline(always)]
pub fn splat<S: Simd>(simd: S, value: f32) -> Vector<S> {
    Vector::splat(simd, value)
}

#[inline(always)]
pub fn load<S: Simd>(simd: S, lanes: &Lanes) -> Vector<S> {
    Vector::load_array_ref(simd, lanes)
}

/// Exactly `N` vectors.
#[inline(always)]
pub fn load_all<S: Simd, const N: usize>(simd: S, lanes: &[Lanes]) -> [Vector<S>; N] {
    let mut vectors = [splat(simd, 0.0); N];
    for (vector, lanes) in vectors.iter_mut().zip(lanes) {
        *vector = load(simd, lanes);
    }
    vectors
}

/// The first 16 values of a slice; zeros where it is shorter.
#[inline(always)]
pub fn load_padded<S: Simd>(simd: S, values: &[f32]) -> Vector<S> {
    if let Some(lanes) = values.first_chunk() {
        return load(simd, lanes);
    }
    let mut lanes = [0.0; LANES];
    lanes[..values.len()].copy_from_slice(values);
    load(simd, &lanes)
}

/// Writes as many of the 16 values as the slice has room for.
#[inline(always)]
pub fn store_clipped<S: Simd>(vector: Vector<S>, values: &mut [f32]) {
    match values.first_chunk_mut() {
        Some(lanes) => vector.store_array(lanes),
        None => values.copy_from_slice(&vector.to_array()[..values.len()]),
    }
}

/// The lanes, rounded toward 0.
#[inline(always)]
pub fn whole<S: Simd>(vector: Vector<S>) -> [i32; LANES] {
    vector.to_int::<i32x16<S>>().to_array()
}

/// 0, 1, ... 15.
#[inline(always)]
pub fn ramp<S: Simd>(simd: S) -> Vector<S> {
    load(simd, &[0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.])
}

#[inline(always)]
pub fn minus_magnitude<S: Simd>(vector: Vector<S>) -> Vector<S> {
    (vector.bitcast::<i32x16<S>>() | i32::MIN).bitcast()
}

/// Negates the lanes in which `other` is negative.
#[inline(always)]
pub fn times_sign<S: Simd>(vector: Vector<S>, other: Vector<S>) -> Vector<S> {
    (vector.bitcast::<i32x16<S>>() ^ (other.bitcast::<i32x16<S>>() & i32::MIN)).bitcast()
}

/// For floats of one sign. Their magnitudes order as their bits do, and comparing integers leaves
/// the multipliers free.
#[inline(always)]
pub fn nearer_zero<S: Simd>(a: Vector<S>, b: Vector<S>) -> Vector<S> {
    a.bitcast::<i32x16<S>>().min(b.bitcast::<i32x16<S>>()).bitcast()
}

/// `max` with 0, by integers too.
#[inline(always)]
pub fn at_least_zero<S: Simd>(vector: Vector<S>) -> Vector<S> {
    vector.bitcast::<i32x16<S>>().max(0).bitcast()
}

/// The sum of the lanes, in double precision.
#[inline(always)]
pub fn total<S: Simd>(vector: Vector<S>) -> f64 {
    vector.to_array().into_iter().map(f64::from).sum()
}

/// Starts to fetch the cache lines of `values`. No hardware guesses a tile's way through a sinogram.
#[inline(always)]
pub fn prefetch(values: &[f32]) {
    #[cfg(target_arch = "x86_64")]
    for line in values.iter().step_by(LANES) {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        // SAFETY: every x86-64 processor has SSE, and a prefetch reads nothing.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(line).cast()) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = values;
}

/// A long sum of vectors, which makes up for its own rounding (Kahan).
pub struct Sum<S: Simd> {
    rounded: Vector<S>,
    excess: Vector<S>,
}

impl<S: Simd> Sum<S> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Self { rounded: splat(simd, 0.0), excess: splat(simd, 0.0) }
    }

    #[inline(always)]
    pub fn add(&mut self, term: Vector<S>) {
        let term = term - self.excess;
        let rounded = self.rounded + term;
        (self.excess, self.rounded) = ((rounded - self.rounded) - term, rounded);
    }

    #[inline(always)]
    pub fn total(&self) -> f64 {
        total(self.rounded) - total(self.excess)
    }
}

//! Work on many threads whose result does not depend on which thread did what.
//!
//! rayon's own reductions split work as threads come free, so their rounding varies between runs.

use std::ops::{Add, Range};
use std::sync::{Mutex, MutexGuard};

use rayon::prelude::*;

use crate::error::Result;
use crate::warnings::lock;

/// The sum of `term` over a range, by a fixed tree of additions.
pub(crate) fn sum<T>(range: Range<usize>, term: &(impl Fn(usize) -> T + Sync)) -> T
where
    T: Add<Output = T> + Default + Send,
{
    match range.len() {
        0 => T::default(),
        1 => term(range.start),
        length => {
            let middle = range.start + length / 2;
            let (a, b) =
                rayon::join(|| sum(range.start..middle, term), || sum(middle..range.end, term));
            a + b
        }
    }
}

/// The sum of `term` over the pieces of a parallel iterator, by a fixed tree of additions.
pub(crate) fn sum_over<I, T>(pieces: I, term: impl Fn(I::Item) -> T + Sync) -> T
where
    I: IndexedParallelIterator,
    T: Add<Output = T> + Default + Send,
{
    // Splitting down to single pieces makes the tree the same every time.
    pieces.with_max_len(1).map(&term).reduce(T::default, T::add)
}

/// The inner product of two arrays, in double precision.
pub(crate) fn dot(a: &[f32], b: &[f32]) -> f64 {
    const PIECE: usize = 1 << 14;
    sum_over(a.par_chunks(PIECE).zip(b.par_chunks(PIECE)), |(a, b)| {
        // Independent partial sums let the compiler use vectors.
        let mut partial = [0.0; 8];
        for (a, b) in a.chunks(8).zip(b.chunks(8)) {
            for ((sum, a), b) in partial.iter_mut().zip(a).zip(b) {
                *sum += f64::from(*a) * f64::from(*b);
            }
        }
        partial.iter().sum::<f64>()
    })
}

/// Scratch for each thread of a pool. What it holds must not carry over from one use to the next.
pub(crate) struct PerThread<T>(Vec<Mutex<T>>);

impl<T> PerThread<T> {
    pub fn new(threads: usize, make: impl Fn() -> Result<T>) -> Result<Self> {
        (0..threads).map(|_| make().map(Mutex::new)).collect::<Result<_>>().map(Self)
    }

    /// The calling thread's. It must start no parallel work while it holds this.
    pub fn own(&self) -> MutexGuard<'_, T> {
        lock(&self.0[rayon::current_thread_index().unwrap_or(0) % self.0.len()])
    }
}

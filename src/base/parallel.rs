//! Work on many threads whose result does not depend on which thread did what.
//!
//! rayon's own reductions split work as threads come free, so their rounding varies between runs.

use std::ops::{Add, Range};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use rayon::iter::plumbing::{Producer, ProducerCallback};
use rayon::prelude::*;

use crate::Result;

/// A thread with nothing to do stays awake this long, and then naps. A round of tiles is shorter
/// than a system takes to wake a thread, and some wake it on the core that is already busy.
const WATCHFUL: Duration = Duration::from_millis(3);
const NAP: Duration = Duration::from_micros(100);

/// Does other threads' pending work, or watches for some, until `is_over`.
pub fn help_until(is_over: impl Fn() -> bool) {
    let mut idle_since = None;
    while !is_over() {
        if rayon::yield_now() == Some(rayon::Yield::Executed) {
            idle_since = None;
        } else if idle_since.get_or_insert_with(Instant::now).elapsed() < WATCHFUL {
            thread::yield_now();
        } else {
            thread::sleep(NAP);
        }
    }
}

/// `rayon::join`, in which the first to finish stays awake.
pub fn join<A: Send, B: Send>(
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    /// Clears the flag even in a panic.
    struct Running<'a>(&'a AtomicBool);
    impl Drop for Running<'_> {
        fn drop(&mut self) {
            self.0.store(false, Ordering::Relaxed);
        }
    }
    // Outside a session's pool, rayon would start a global one.
    if rayon::current_thread_index().is_none() {
        return (a(), b());
    }
    let is_running = AtomicBool::new(false);
    rayon::join(
        || {
            let result = a();
            help_until(|| !is_running.load(Ordering::Relaxed));
            result
        },
        || {
            is_running.store(true, Ordering::Relaxed);
            let _running = Running(&is_running);
            b()
        },
    )
}

/// The sum of `term` over a range, by a fixed tree of additions.
pub fn sum<T>(range: Range<usize>, term: &(impl Fn(usize) -> T + Sync)) -> T
where
    T: Add<Output = T> + Default + Send,
{
    sum_over(range.into_par_iter(), term)
}

/// The sum of `term` over the pieces of a parallel iterator, by a fixed tree of additions.
pub fn sum_over<I, T>(pieces: I, term: impl Fn(I::Item) -> T + Sync) -> T
where
    I: IndexedParallelIterator,
    T: Add<Output = T> + Default + Send,
{
    let length = pieces.len();
    pieces.with_producer(Tree { length, term: &term })
}

/// Does each piece as a job of its own, unless `with_min_len` asks for more at a time.
pub fn each<I: IndexedParallelIterator>(pieces: I, work: impl Fn(I::Item) + Sync) {
    sum_over(pieces, |piece| {
        work(piece);
        0
    });
}

struct Tree<'a, F> {
    length: usize,
    term: &'a F,
}

impl<Item, T, F> ProducerCallback<Item> for Tree<'_, F>
where
    F: Fn(Item) -> T + Sync,
    T: Add<Output = T> + Default + Send,
{
    type Output = T;

    fn callback<P: Producer<Item = Item>>(self, pieces: P) -> T {
        let Self { length, term } = self;
        if length < 2 * pieces.min_len() {
            return pieces.into_iter().map(term).fold(T::default(), T::add);
        }
        let (earlier, later) = pieces.split_at(length / 2);
        let (a, b) = join(
            || Tree { length: length / 2, term }.callback(earlier),
            || Tree { length: length - length / 2, term }.callback(later),
        );
        a + b
    }
}

/// The inner product of two arrays, in double precision.
pub fn dot(a: &[f32], b: &[f32]) -> f64 {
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
pub struct PerThread<T>(Vec<Mutex<T>>);

impl<T> PerThread<T> {
    pub fn new(threads: usize, make: impl Fn() -> Result<T>) -> Result<Self> {
        (0..threads).map(|_| make().map(Mutex::new)).collect::<Result<_>>().map(Self)
    }

    /// The calling thread's. It must start no parallel work while it holds this.
    pub fn own(&self) -> MutexGuard<'_, T> {
        lock(&self.0[rayon::current_thread_index().unwrap_or(0) % self.0.len()])
    }
}

/// Locks a mutex even if a panic, already reported as an error, has poisoned it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

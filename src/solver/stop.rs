//! When a solver must hand control back.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

/// A solver asks this after each small unit of work, so that every step makes progress.
#[derive(Clone, Copy, Default)]
pub struct StopToken<'a> {
    pub cancel: Option<&'a AtomicBool>,
    /// Set when the iteration has been overtaken by new data.
    pub overtaken: Option<&'a AtomicBool>,
    pub deadline: Option<Instant>,
}

impl StopToken<'_> {
    pub fn must_stop(&self) -> bool {
        [self.cancel, self.overtaken].into_iter().flatten().any(|flag| flag.load(Ordering::Relaxed))
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

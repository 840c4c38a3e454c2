//! When a solver must hand control back.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

/// A solver asks this after each small unit of work, so that every step makes progress.
#[derive(Clone, Copy, Default)]
pub struct StopToken<'a> {
    pub cancel: Option<&'a AtomicBool>,
    /// Set while another thread waits to read the image.
    pub pause: Option<&'a AtomicBool>,
    /// Tells whether new data should come before the work in hand.
    pub overtaken: Option<&'a (dyn Fn() -> bool + Sync)>,
    pub deadline: Option<Instant>,
}

impl StopToken<'_> {
    pub fn must_stop(&self) -> bool {
        [self.cancel, self.pause].into_iter().flatten().any(|flag| flag.load(Ordering::Relaxed))
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
            || self.overtaken.is_some_and(|is_overtaken| is_overtaken())
    }
}

//! How far a prepare has come, and whether it is still wanted.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use tomostep_base::{Result, ensure};

/// Shared between the thread that prepares and the one that waits for it.
#[derive(Default)]
pub(crate) struct Watch {
    pub is_abandoned: AtomicBool,
    /// The bits of a number from 0 to 1, which are in the same order as such numbers.
    fraction: AtomicU64,
}

impl Watch {
    /// About how far a prepare has come when each part of it begins and ends.
    pub const READING: Range<f64> = 0.15..0.35;
    pub const STARTING: Range<f64> = 0.35..1.0;

    /// Notes the share of a part that is done. Fails if the rest is no longer wanted.
    pub fn go_on(&self, part: Range<f64>, share: f64) -> Result<()> {
        let fraction = part.start + share * (part.end - part.start);
        self.fraction.fetch_max(fraction.clamp(0.0, 1.0).to_bits(), Ordering::Relaxed);
        ensure!(!self.is_abandoned.load(Ordering::Relaxed), State, "prepare was cancelled");
        Ok(())
    }

    pub fn fraction(&self) -> f64 {
        f64::from_bits(self.fraction.load(Ordering::Relaxed))
    }
}

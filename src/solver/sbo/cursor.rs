//! A place in a long loop that must be left and taken up again.

use std::ops::Range;

/// Voxels that a thread takes between two looks at the clock.
pub(super) const BATCH: usize = 1 << 17;

/// Fewer voxels than this are not worth handing to another thread.
pub(super) const LEAST_SHARE: usize = 1 << 14;

#[derive(Default)]
pub(super) struct Cursor(usize);

impl Cursor {
    /// The next `count` of `0..total`. After the last, it starts again.
    pub fn take(&mut self, count: usize, total: usize) -> Range<usize> {
        let taken = self.0..(self.0 + count.max(1)).min(total);
        self.0 = if taken.end == total { 0 } else { taken.end };
        taken
    }

    pub fn is_at_start(&self) -> bool {
        self.0 == 0
    }
}

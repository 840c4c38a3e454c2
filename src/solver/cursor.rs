//! A place in a long loop that must be left and taken up again.

use std::ops::Range;

use crate::StopToken;

#[derive(Default)]
pub struct Cursor(usize);

impl Cursor {
    pub fn is_at_start(&self) -> bool {
        self.0 == 0
    }

    /// The next `count` of `0..total`. After the last, it starts again.
    pub fn take(&mut self, count: usize, total: usize) -> Range<usize> {
        let taken = self.0..(self.0 + count.max(1)).min(total);
        self.0 = if taken.end == total { 0 } else { taken.end };
        taken
    }

    /// Does `work` on `count` of `0..total` at a time. Returns false if it had to stop first.
    pub fn run(
        &mut self,
        [total, count]: [usize; 2],
        stop: &StopToken,
        mut work: impl FnMut(Range<usize>),
    ) -> bool {
        loop {
            work(self.take(count, total));
            if self.is_at_start() || stop.must_stop() {
                return self.is_at_start();
            }
        }
    }
}

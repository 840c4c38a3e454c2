//! The search along a line for the least cost.

/// The search along a line ends when the slope has fallen to this share of its start.
const FLAT_ENOUGH: f64 = 0.02;

pub(super) const MOST_PROBES: usize = 12;

/// A bracket for the step at which the cost's slope is 0: (step, slope) at each end.
#[derive(Clone, Copy, Default)]
pub(super) struct Search {
    pub first_slope: f64,
    pub squared_direction: f64,
    pub low: (f64, f64),
    pub high: Option<(f64, f64)>,
    /// Where the image stands now, and where it goes next.
    pub step: f64,
    pub next: f64,
    pub probes: usize,
}

impl Search {
    /// Takes the slope at the present step, and says whether that ends the search.
    pub fn narrow(&mut self, slope: f64) -> bool {
        if slope.abs() <= -FLAT_ENOUGH * self.first_slope || slope < 0.0 && self.high.is_none() {
            return true;
        }
        // False position; halving the slope at the end that stays keeps it from stalling.
        match &mut self.high {
            Some(high) if slope < 0.0 => (self.low, high.1) = ((self.step, slope), high.1 / 2.0),
            Some(high) => (*high, self.low.1) = ((self.step, slope), self.low.1 / 2.0),
            None => self.high = Some((self.step, slope)),
        }
        let (low, high) = (self.low, self.high.unwrap_or(self.low));
        let share = if self.probes == MOST_PROBES { 0.0 } else { low.1 / (low.1 - high.1) };
        self.next = low.0 + share * (high.0 - low.0);
        false
    }
}

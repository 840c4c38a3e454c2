//! An axis as it was measured.

/// The least rows that show a tilt.
pub(super) const LEAST_TILT_ROWS: usize = 3;

/// Where the axis projects, with one standard deviation of each value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Axis {
    /// The channel in the scanner's `center_row`.
    pub center: f64,
    pub center_error: f64,
    /// Channels a row.
    pub tilt: f64,
    pub tilt_error: f64,
    /// Whether whole views show that the tilt comes of a turned panel, whose rows are not level.
    pub is_roll: bool,
}

impl Axis {
    pub fn at(center: f64, tilt: f64) -> Self {
        Self { center, center_error: 0.0, tilt, tilt_error: 0.0, is_roll: false }
    }

    /// Whether it is a better guess than the detector's middle, where axes are meant to be.
    pub fn is_informative(&self, channels: usize) -> bool {
        // Its error, in channels, is below this.
        const INFORMATIVE_ERROR: f64 = 1.0;
        // Or it is this many errors from the middle, counting up to this share of the detector.
        const OFFSET_DEVIATIONS: f64 = 3.0;
        const MOST_OFFSET_SHARE: f64 = 1.0 / 8.0;
        let offset = (self.center - (channels as f64 - 1.0) / 2.0).abs();
        let significant = OFFSET_DEVIATIONS * self.center_error;
        self.center_error < INFORMATIVE_ERROR
            || significant < offset.min(channels as f64 * MOST_OFFSET_SHARE)
    }

    pub(super) fn combine(self, other: Self) -> Self {
        let (center, center_error) =
            weighted_mean((self.center, self.center_error), (other.center, other.center_error));
        let (tilt, tilt_error) =
            weighted_mean((self.tilt, self.tilt_error), (other.tilt, other.tilt_error));
        Self { center, center_error, tilt, tilt_error, ..self }
    }
}

/// The mean of two values by their errors. Its error grows if they disagree by more than those.
pub(super) fn weighted_mean((a, a_error): (f64, f64), (b, b_error): (f64, f64)) -> (f64, f64) {
    let total = a_error.hypot(b_error);
    if total == 0.0 || total.is_infinite() {
        return if a_error <= b_error { (a, a_error) } else { (b, b_error) };
    }
    let disagreement = ((a - b).abs() / total).max(1.0);
    (a + (b - a) * (a_error / total).powi(2), disagreement * a_error * b_error / total)
}

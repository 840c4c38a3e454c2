//! The few rows from which a whole scan's properties are measured: its sample.

use crate::statistics::spread;

/// A sample has about this many rays, within these bounds on its rows.
const SAMPLE_RAYS: usize = 1 << 20;
const LEAST_SAMPLE_ROWS: usize = 3;
pub(super) const MOST_SAMPLE_ROWS: usize = 8;

/// The sample's rows, spread evenly over the detector.
pub(super) fn sample_rows([views, rows, channels]: [usize; 3]) -> Vec<usize> {
    let count = (SAMPLE_RAYS / (views * channels)).clamp(LEAST_SAMPLE_ROWS, MOST_SAMPLE_ROWS);
    spread(rows, count).collect()
}

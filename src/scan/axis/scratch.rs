//! Working memory of the search for the axis.

use tomostep_base::Result;
use tomostep_base::memory::filled;

use crate::rays::Piece;
use crate::statistics::spread;

/// The mean profile is that of at most this many views.
const MOST_VIEWS: usize = 256;

/// Line integrals are compressed no more than by `p / (1 + |p| / this)`.
const LEAST_COMPRESSION_SCALE: f32 = 4.0;

/// Working memory for samples of one size.
pub(crate) struct Scratch {
    /// Two resampled views, as (row, channel).
    pub(super) profiles: [Vec<f32>; 2],
    /// One row of them.
    pub(super) line: Vec<f32>,
    /// The mean line integral of each channel.
    pub(super) mean_profile: Vec<f32>,
    /// For each row, the distances of the channels' edges from the axis.
    pub(super) edges: Vec<f64>,
    /// Opposite rays are compared as `p / (1 + compression |p|)`.
    pub(super) compression: f32,
}

impl Scratch {
    pub fn new(rows: usize, channels: usize) -> Result<Self> {
        Ok(Self {
            profiles: [filled(rows * channels, 0.0)?, filled(rows * channels, 0.0)?],
            line: filled(channels, 0.0)?,
            mean_profile: filled(channels, 0.0)?,
            edges: filled(rows * (channels + 1), 0.0)?,
            compression: 0.0,
        })
    }

    pub(super) fn average_views(&mut self, sample: &Piece, views: &[usize]) {
        let chosen = spread(views.len(), MOST_VIEWS);
        let share = 1.0 / (chosen.len() * sample.rows) as f32;
        self.mean_profile.fill(0.0);
        for view in chosen.map(|index| views[index]) {
            for row in 0..sample.rows {
                let lines = &sample.lines[sample.span(view, row)];
                self.mean_profile
                    .iter_mut()
                    .zip(lines)
                    .for_each(|(sum, line)| *sum += share * line);
            }
        }
        self.compression =
            1.0 / self.mean_profile.iter().copied().fold(LEAST_COMPRESSION_SCALE, f32::max);
    }
}

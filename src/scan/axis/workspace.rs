//! Working memory of the search along rows.

use tomostep_base::Result;
use tomostep_base::memory::filled;

use super::columns::Columns;
use crate::statistics::robust_deviation;

/// Line integrals are compressed no more than by `p / (1 + |p| / this)`.
const LEAST_COMPRESSION_SCALE: f32 = 4.0;

/// Line integrals in so small a unit that their mean peaks below this are scaled up to it.
const LEAST_PEAK: f32 = 0.01;

/// Working memory for samples of one size.
pub(super) struct Workspace {
    /// Two resampled views, as (row, channel).
    pub profiles: [Vec<f32>; 2],
    /// One row of them.
    pub line: Vec<f32>,
    /// The mean line integral of each channel.
    pub mean_profile: Vec<f32>,
    /// Its variance from channel to channel: mostly the stripes of the pixels' gain errors.
    pub stripe_variance: f64,
    /// For each row, the distances of the channels' edges from the axis.
    pub edges: Vec<f64>,
    /// Opposite rays are compared as `p / (1 + compression |p|)`.
    pub compression: f32,
}

impl Workspace {
    pub fn new(rows: usize, channels: usize) -> Result<Self> {
        Ok(Self {
            profiles: [filled(rows * channels, 0.0)?, filled(rows * channels, 0.0)?],
            line: filled(channels, 0.0)?,
            mean_profile: filled(channels, 0.0)?,
            stripe_variance: 0.0,
            edges: filled(rows * (channels + 1), 0.0)?,
            compression: 0.0,
        })
    }

    /// Keeps the mean profile, and gives the factor that makes the object's line integrals
    /// positive and of a usual size.
    pub fn take_profile(&mut self, columns: &Columns) -> f32 {
        self.mean_profile
            .iter_mut()
            .zip(columns.mean_profile())
            .for_each(|(slot, line)| *slot = line);
        let peak = self.mean_profile.iter().fold(0.0, |most: f32, line| most.max(line.abs()));
        let sign = self.mean_profile.iter().sum::<f32>().signum();
        let scale = if peak.is_normal() { sign * (LEAST_PEAK / peak).max(1.0) } else { 1.0 };
        self.mean_profile.iter_mut().for_each(|line| *line *= scale);
        let bends = &mut self.line[2..];
        for (bend, lines) in bends.iter_mut().zip(self.mean_profile.windows(3)) {
            *bend = (lines[0] + lines[2] - 2.0 * lines[1]).abs();
        }
        // 1 + 4 + 1 times the variance of white noise.
        self.stripe_variance = robust_deviation(bends).powi(2) / 6.0;
        self.compression = 1.0 / peak.max(LEAST_COMPRESSION_SCALE);
        scale
    }
}

//! Averaging flats or darks as they arrive, without keeping them.

use tomostep_base::Result;
use tomostep_base::memory::filled;

use crate::averages::{PixelSums, read_means};
use crate::fields::{AGREEMENT_DEVIATIONS, AGREEMENT_SHARE};
use crate::statistics::mean;

/// Frames of about the same level.
struct Cluster {
    pixel_sums: Vec<PixelSums>,
    frames: usize,
    level: f64,
    exposure: f64,
}

/// The mean of the frames that most others agree with.
pub(super) struct RunningMean {
    /// The larger first.
    clusters: [Cluster; 2],
    /// What goes wrong makes a dark brighter and a flat darker, which settles a tie.
    prefers_bright: bool,
    frames: usize,
}

impl RunningMean {
    pub const BYTES_PER_PIXEL: usize = 2 * size_of::<PixelSums>();

    pub fn new(pixels: usize, prefers_bright: bool) -> Result<Self> {
        let cluster = || -> Result<_> {
            let pixel_sums = filled(pixels, PixelSums::default())?;
            Ok(Cluster { pixel_sums, frames: 0, level: 0.0, exposure: 0.0 })
        };
        Ok(Self { clusters: [cluster()?, cluster()?], prefers_bright, frames: 0 })
    }

    pub fn clear(&mut self) {
        self.clusters.iter_mut().for_each(|cluster| cluster.frames = 0);
        self.frames = 0;
    }

    /// The frames in the mean.
    pub fn kept(&self) -> usize {
        self.clusters[0].frames
    }

    /// The mean exposure of those frames.
    pub fn exposure(&self) -> f64 {
        self.clusters[0].exposure
    }

    pub fn left_out(&self) -> usize {
        self.frames - self.kept()
    }

    /// Takes a frame, and tells whether it is part of the mean.
    pub fn add(&mut self, frame: &[f32], exposure: f64) -> bool {
        self.frames += 1;
        let level = mean(frame.iter().copied());
        if !level.is_finite() {
            return false;
        }
        let pixel_noise = mean(frame.windows(2).map(|pair| (pair[1] - pair[0]).abs()));
        let noise_tolerance = AGREEMENT_DEVIATIONS * pixel_noise / (frame.len() as f64).sqrt();
        let tolerance = noise_tolerance.max(AGREEMENT_SHARE * level.abs());
        let fits = |c: &Cluster| c.frames == 0 || (level - c.level).abs() <= tolerance;
        let index = self.clusters.iter().position(fits).unwrap_or_else(|| {
            self.clusters[1].frames = 0;
            1
        });
        let cluster = &mut self.clusters[index];
        if cluster.frames == 0 {
            cluster.pixel_sums.fill(PixelSums::default());
            cluster.exposure = exposure;
        }
        cluster.frames += 1;
        cluster.level += (level - cluster.level) / cluster.frames as f64;
        cluster.exposure += (exposure - cluster.exposure) / cluster.frames as f64;
        for (sums, &value) in cluster.pixel_sums.iter_mut().zip(frame) {
            sums.add(value, f32::INFINITY);
        }
        let [main, rival] = &self.clusters;
        let wins_tie = (rival.level > main.level) == self.prefers_bright;
        let overtakes = rival.frames > main.frames || rival.frames == main.frames && wins_tie;
        if overtakes {
            self.clusters.swap(0, 1);
        }
        (index == 1) == overtakes
    }

    pub fn read(&self, zingers: bool, out: &mut [f32]) {
        read_means(&self.clusters[0].pixel_sums, zingers, out);
    }
}

//! The Gaussian prior on the offsets in one mode of a band.
//!
//! ```text
//! Q = diag(even precisions) E + diag(odd precisions) (I - E) + broad precision * B
//! ```
//!
//! `E` takes the part of a profile that is even about the axis, and `B` blurs it. The image's prior
//! gains from a whole ring at once, far more than chance would give, and would use the offsets to
//! blunt and flatten the object. So the precisions are high wherever the object itself shows in the
//! mode: near its edges, in the even and the odd part separately, and at broad scales.

use tomostep_base::Result;
use tomostep_base::memory::filled;

use super::edges::precision_factor;
use super::modes::Mirror;
use super::profile::{FineVariance, finest_detail};

/// Broad offsets get a further precision, relative to the stripes': this share of the object's
/// power over theirs, up to a limit.
const BROAD_SHARE: f64 = 0.3;
const MOST_BROAD_FACTOR: f64 = 30.0;

/// The decay from channel to channel of the blur that tells what is broad: about 4 channels.
const BROAD_DECAY: f64 = 0.78;

pub(super) struct Prior {
    mirror: Mirror,
    /// Of each channel's even and odd part; the same for both channels of a pair.
    precisions: Vec<[f64; 2]>,
    broad_precision: f64,
}

impl Prior {
    pub fn new(channels: usize) -> Result<Self> {
        let precisions = filled(channels, [0.0; 2])?;
        Ok(Self { mirror: Mirror::default(), precisions, broad_precision: 0.0 })
    }

    /// Sets the prior from the mode's profile, and makes a first estimate of its `offsets`.
    /// `part` is working memory.
    pub fn fit(
        &mut self,
        profile: &[f64],
        fine_variance: FineVariance,
        mirror: Mirror,
        sharpness: [&[f64]; 2],
        offsets: &mut [f64],
        part: &mut [f64],
    ) {
        let (channels, variance) = (profile.len(), fine_variance.stripes());
        self.mirror = mirror;
        offsets.fill(0.0);
        for (parity, sharpness) in sharpness.into_iter().enumerate() {
            for (channel, value) in part.iter_mut().enumerate() {
                *value = self.mirror.parts(profile, channel)[parity];
            }
            for (channel, offset) in offsets.iter_mut().enumerate() {
                let partner = self.mirror.partner(channel, channels);
                let factor =
                    precision_factor(sharpness, channel).max(precision_factor(sharpness, partner));
                self.precisions[channel][parity] = factor / variance;
                // A Wiener filter on the finest detail.
                *offset += variance / fine_variance.total * finest_detail(part, channel) / factor;
            }
        }
        let power = profile.iter().map(|line| line * line).sum::<f64>() / channels as f64;
        let excess = (power / fine_variance.total - 1.0).max(0.0);
        self.broad_precision = (BROAD_SHARE * excess).min(MOST_BROAD_FACTOR) / variance;
    }

    /// `Q offsets`, the gradient of the prior's cost.
    pub fn gradient(&self, offsets: &[f64], out: &mut [f64]) {
        out.copy_from_slice(offsets);
        let low_pass = |level: f64, value: &mut f64| {
            *value += BROAD_DECAY * (level - *value);
            *value
        };
        // Each pass is the transpose of the one before, which keeps the whole symmetric.
        for _ in 0..2 {
            out.iter_mut().fold(0.0, low_pass);
            out.iter_mut().rev().fold(0.0, low_pass);
        }
        for (channel, (out, [even, odd])) in out.iter_mut().zip(&self.precisions).enumerate() {
            let parts = self.mirror.parts(offsets, channel);
            *out = self.broad_precision * *out + even * parts[0] + odd * parts[1];
        }
    }

    /// About `(diag(curvature) + Q)^-1 residual`: the broad precision is left out.
    pub fn precondition(&self, residual: &[f64], curvature: &[f64], out: &mut [f64]) {
        for (channel, (out, [even, odd])) in out.iter_mut().zip(&self.precisions).enumerate() {
            let [data, _] = self.mirror.parts(curvature, channel);
            let parts = self.mirror.parts(residual, channel);
            *out = parts[0] / (data + even) + parts[1] / (data + odd);
        }
    }
}

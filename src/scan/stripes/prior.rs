//! The Gaussian prior on the offsets in one mode of a band.
//!
//! The image's prior pulls on a whole ring at once, far harder than chance would, and would use
//! the offsets to blunt and flatten the object. So they are held wherever the object itself shows
//! in the mode: near its edges, in the even and the odd part separately, and at broad scales.

use tomostep_base::Result;
use tomostep_base::memory::filled;

use super::edges::hold;
use super::modes::Mirror;
use super::profile::{Roughness, finest_detail};

/// Broad offsets are held by this share of the object's power over the stripes', up to a limit.
const BROAD_SHARE: f64 = 0.3;
const MOST_BROAD_HOLD: f64 = 30.0;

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
        roughness: Roughness,
        mirror: Mirror,
        sharpness: [&[f64]; 2],
        offsets: &mut [f64],
        part: &mut [f64],
    ) {
        let (channels, variance) = (profile.len(), roughness.shared());
        self.mirror = mirror;
        offsets.fill(0.0);
        for (parity, sharpness) in sharpness.into_iter().enumerate() {
            for (channel, value) in part.iter_mut().enumerate() {
                *value = self.mirror.parts(profile, channel)[parity];
            }
            for (channel, offset) in offsets.iter_mut().enumerate() {
                let image = self.mirror.image(channel, channels);
                let hold = hold(sharpness, channel).max(hold(sharpness, image));
                self.precisions[channel][parity] = hold / variance;
                *offset += variance / roughness.total * finest_detail(part, channel) / hold;
            }
        }
        let power = profile.iter().map(|line| line * line).sum::<f64>() / channels as f64;
        let excess = (power / roughness.total - 1.0).max(0.0);
        self.broad_precision = (BROAD_SHARE * excess).min(MOST_BROAD_HOLD) / variance;
    }

    /// The gradient of the prior's cost, which is linear in the offsets.
    pub fn gradient(&self, offsets: &[f64], out: &mut [f64]) {
        out.copy_from_slice(offsets);
        let follow = |level: f64, value: &mut f64| {
            *value += BROAD_DECAY * (level - *value);
            *value
        };
        // Each pass is the transpose of the one before, which keeps the whole symmetric.
        for _ in 0..2 {
            out.iter_mut().fold(0.0, follow);
            out.iter_mut().rev().fold(0.0, follow);
        }
        for (channel, (out, [even, odd])) in out.iter_mut().zip(&self.precisions).enumerate() {
            let parts = self.mirror.parts(offsets, channel);
            *out = self.broad_precision * *out + even * parts[0] + odd * parts[1];
        }
    }

    /// About the step that answers some `pulls`, if the data have this `stiffness` at each channel.
    pub fn rough_step(&self, pulls: &[f64], stiffness: &[f64], out: &mut [f64]) {
        for (channel, (out, [even, odd])) in out.iter_mut().zip(&self.precisions).enumerate() {
            let [data, _] = self.mirror.parts(stiffness, channel);
            let parts = self.mirror.parts(pulls, channel);
            *out = parts[0] / (data + even) + parts[1] / (data + odd);
        }
    }
}

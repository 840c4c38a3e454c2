//! Combinations of a band's pixels that part the object from the stripes.
//!
//! Gain errors are spread evenly over any orthogonal combinations. An object's profile is nearly
//! the same in neighboring rows, and on both sides of the axis, so it falls into very few.

use std::f64::consts::PI;

/// The most rows in a band.
pub(super) const MOST_ROWS: usize = 8;

/// Cosines along the rows. Arrays are (row, channel) or (mode, channel).
pub(super) struct Modes {
    cosines: [[f64; MOST_ROWS]; MOST_ROWS],
    pub channels: usize,
}

impl Modes {
    pub fn new(rows: usize, channels: usize) -> Self {
        let cosine = |mode: usize, row: usize| {
            let norm = (if mode == 0 { 1.0 } else { 2.0 } / rows as f64).sqrt();
            norm * (PI * mode as f64 * (row as f64 + 0.5) / rows as f64).cos()
        };
        let cosines = std::array::from_fn(|mode| std::array::from_fn(|row| cosine(mode, row)));
        Self { cosines, channels }
    }

    /// The orthonormal cosine transform.
    pub fn transform(&self, rows: &[f64], modes: &mut [f64]) {
        self.mix(rows, modes, |mode, row| self.cosines[mode][row]);
    }

    pub fn transform_back(&self, modes: &[f64], rows: &mut [f64]) {
        self.mix(modes, rows, |row, mode| self.cosines[mode][row]);
    }

    fn mix(&self, from: &[f64], to: &mut [f64], share: impl Fn(usize, usize) -> f64) {
        to.fill(0.0);
        for (target, sums) in to.chunks_exact_mut(self.channels).enumerate() {
            for (source, values) in from.chunks_exact(self.channels).enumerate() {
                let share = share(target, source);
                sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += share * value);
            }
        }
    }
}

/// Pairs each channel with the one nearest to its mirror image about the axis.
#[derive(Clone, Copy, Default)]
pub(super) struct Mirror {
    /// Of the two channels of any pair.
    sum: usize,
    /// How far a channel's mirror image is from its partner.
    pub mismatch: f64,
}

impl Mirror {
    pub fn about(center: f64) -> Self {
        let sum = (2.0 * center).round();
        Self { sum: sum as usize, mismatch: (2.0 * center - sum).abs() }
    }

    /// A channel whose mirror image is off the detector is its own partner.
    pub fn partner(self, channel: usize, channels: usize) -> usize {
        self.sum.checked_sub(channel).filter(|&partner| partner < channels).unwrap_or(channel)
    }

    /// The even and the odd part of a line, at one channel.
    pub fn parts(self, line: &[f64], channel: usize) -> [f64; 2] {
        let (here, there) = (line[channel], line[self.partner(channel, line.len())]);
        [(here + there) / 2.0, (here - there) / 2.0]
    }
}

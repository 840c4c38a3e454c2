//! What the mean of a row's views, its profile, shows of stripes.
//!
//! A stripe is the same in every view, so it is what the two halves of a scan have in common at
//! the finest scale. Something round on the axis is the same in every view too; it differs in
//! having edges where stripes have noise, and in being mirrored about the axis.

use crate::statistics::robust_deviation;

/// A lone stripe this many standard deviations high is a faulty pixel.
const FAULT_DEVIATIONS: f64 = 5.0;
const LEAST_DEVIATION: f64 = 1e-4;

/// A stripe is a wall about the axis if its mirror image has this share of its height.
const MIRRORED_SHARE: f64 = 0.25;

/// The profiles of the first and the second half of the scan.
#[derive(Clone, Copy)]
pub(super) struct Halves<'a>(pub [&'a [f64]; 2]);

/// The variance of a profile from channel to channel, and the part that its halves do not share.
#[derive(Clone, Copy, Default)]
pub(super) struct FineVariance {
    pub total: f64,
    pub noise: f64,
}

impl FineVariance {
    /// What the halves share.
    pub fn stripes(self) -> f64 {
        self.total - self.noise
    }
}

impl Halves<'_> {
    /// Robust variances of the third differences: of the mean of the halves, and of half their
    /// difference. `scratch` is as long as a profile.
    pub fn fine_variance(self, scratch: &mut [f64]) -> FineVariance {
        // Scaled to keep the variance of white noise: 1 + 9 + 9 + 1 = 20.
        let third = |p: &[f64]| (p[0] - p[3] + 3.0 * (p[2] - p[1])) / 20f64.sqrt();
        let scratch = &mut scratch[3..];
        let [total, noise] = [1.0, -1.0].map(|sign| {
            let windows = self.0[0].windows(4).zip(self.0[1].windows(4));
            for (value, (a, b)) in scratch.iter_mut().zip(windows) {
                *value = (third(a) + sign * third(b)).abs() / 2.0;
            }
            robust_deviation(scratch).powi(2)
        });
        FineVariance { total, noise }
    }

    /// The height of a lone, high stripe, unless its mirror image shows it to be a wall.
    pub fn fault(self, channel: usize, center: f64, fine_variance: FineVariance) -> f64 {
        let height = self.spike(channel);
        let mirror = (2.0 * center - channel as f64).round();
        let is_mirrored = [-1.0, 0.0, 1.0].iter().any(|step| {
            mirror + step >= 0.0 && self.spike((mirror + step) as usize) / height > MIRRORED_SHARE
        });
        if height.abs() < FAULT_DEVIATIONS * fine_variance.total.sqrt().max(LEAST_DEVIATION)
            || is_mirrored
        {
            return 0.0;
        }
        let above = |half: &[f64]| half[channel] - (half[channel - 1] + half[channel + 1]) / 2.0;
        self.0.into_iter().map(above).sum::<f64>() / 2.0
    }

    /// How far a channel stands out, in both halves, from where its left, its right and both its
    /// neighbors lead. An edge stands out from only some of them.
    fn spike(self, channel: usize) -> f64 {
        let (mut least, mut most) = (f64::INFINITY, f64::NEG_INFINITY);
        for half in self.0 {
            let around = channel.checked_sub(2).and_then(|first| half.get(first..first + 5));
            let Some(&[a, b, middle, c, d]) = around else { return 0.0 };
            for expected in [2.0 * b - a, 2.0 * c - d, (b + c) / 2.0] {
                (least, most) = (least.min(middle - expected), most.max(middle - expected));
            }
        }
        least.max(0.0) + most.min(0.0)
    }
}

/// What a binomial blur takes out of a profile. Anything coarser may be the object's, and only the
/// image can tell.
pub(super) fn finest_detail(profile: &[f64], channel: usize) -> f64 {
    match channel.checked_sub(2).and_then(|first| profile.get(first..first + 5)) {
        Some(&[a, b, middle, c, d]) => (10.0 * middle - 4.0 * (b + c) - (a + d)) / 16.0,
        _ => 0.0,
    }
}

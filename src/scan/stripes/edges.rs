//! Edges that stand still through the scan. Offsets that blunt such an edge would lower the image's
//! prior, so their own prior is tightened there.
//!
//! A sharpness is a profile's squared second difference, over the variance of its stripes.

use super::modes::Mirror;

/// The second difference spans this many channels on each side.
const SPAN: usize = 4;

/// This sharpness doubles an offset's precision. Stripes alone give 6.
const DOUBLING_SHARPNESS: f64 = 12.0;

/// An edge's effect is halved at this many channels, and ends at this many.
const FADE: f64 = 3.0;
const REACH: usize = 24;

/// A larger factor changes nothing, and would spoil the equations' condition.
const MOST_FACTOR: f64 = 1e6;

/// The gradient of the image's prior is sharper than the edge that causes it, so it leaks into
/// other modes by this factor more than the edge itself does.
const LEAKAGE: f64 = 2.0;

/// Finds the sharpness of the even and the odd part of a profile.
pub(super) fn measure(profile: &[f64], variance: f64, mirror: Mirror, out: [&mut [f64]; 2]) {
    let ([even, odd], channels) = (out, profile.len());
    even.fill(0.0);
    odd.fill(0.0);
    for channel in SPAN..channels - SPAN {
        let [left, middle, right] =
            [channel - SPAN, channel, channel + SPAN].map(|at| mirror.parts(profile, at));
        // The two parts of a pair have half the variance each.
        let share = if mirror.partner(channel, channels) == channel { 1.0 } else { 0.5 };
        let sharpness = |part: usize| {
            (left[part] + right[part] - 2.0 * middle[part]).powi(2) / (share * variance)
        };
        even[channel] = sharpness(0);
        odd[channel] = sharpness(1).max(LEAKAGE * mirror.mismatch.powi(2) * even[channel]);
    }
}

/// An edge that moves from row to row, as a cone's does, is shared among all modes but the first.
pub(super) fn share_among_modes(sharpness: &mut [f64], channels: usize) {
    /// What stripes alone seldom pass, for each mode.
    const CHANCE: f64 = 12.0;
    for channel in 0..channels {
        let modes = (channels + channel..sharpness.len()).step_by(channels);
        let excess: f64 = modes.clone().map(|at| sharpness[at] - CHANCE).sum();
        modes.for_each(|at| sharpness[at] = sharpness[at].max(LEAKAGE * excess));
    }
}

/// The factor by which an offset's precision is raised: the largest, over the distances `d` to
/// nearby channels, of `1 + sharpness / (DOUBLING_SHARPNESS (1 + (d / FADE)^4))`.
pub(super) fn precision_factor(sharpness: &[f64], channel: usize) -> f64 {
    let near = channel.saturating_sub(REACH)..(channel + REACH + 1).min(sharpness.len());
    let faded = near.map(|at| sharpness[at] / (1.0 + (at.abs_diff(channel) as f64 / FADE).powi(4)));
    (1.0 + faded.fold(0.0, f64::max) / DOUBLING_SHARPNESS).min(MOST_FACTOR)
}

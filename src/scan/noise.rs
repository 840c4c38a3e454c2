//! The detector's gain, from the noise in its frames.
//!
//! Photons obey `variance = mean`. Differences that cancel the object leave noise, and the ratio
//! of their squares to what that law predicts is the error of the gain in use.

use super::Piece;
use super::rays::transmitted;
use super::statistics::{mean, quantile, spread};

/// The noise is measured in at most this many bands of channels.
const MOST_BANDS: usize = 64;

/// About this many differences are looked at.
const MOST_SAMPLES: usize = 100_000;

/// A squared difference this many times the noise's variance is an edge of the object.
const EDGE: f64 = 12.0;

/// The flat frames that are looked at.
pub(super) const NOISE_FLATS: usize = 16;

/// A difference along the views, times one along the channels.
#[derive(Clone, Copy)]
struct Filter {
    views: &'static [f32],
    channels: &'static [f32],
    /// Channels between its taps.
    stride: usize,
}

/// Cancels the object even where the views are far apart, and the detector's fixed pattern. But
/// it misses the noise that a scintillator's blur spreads over neighboring channels.
const FINE: Filter = Filter { views: &[1.0, -1.0], channels: &[1.0, -3.0, 3.0, -1.0], stride: 1 };

/// Reaches past the blur, but cancels the object only where the views are close together.
const WIDE: Filter = Filter { views: &[1.0, -2.0, 1.0], channels: &[1.0, -1.0], stride: 4 };

/// What a piece's rays are, to the noise estimate.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Law {
    Poisson,
    /// `counts` is the inverse variance of `lines`.
    Weighted,
}

/// The true gain, from a trial one and the excess variance that it gave.
pub(super) fn gain(trial: f64, excess: Option<f64>) -> f64 {
    (trial / excess.unwrap_or(1.0)).clamp(1e-12, 1e12)
}

/// The noise's variance over the one that the piece's gain predicts, from `views` in order of
/// angle. `None` if there is too little data or no noise.
pub(super) fn excess_variance(piece: &Piece, views: &[usize], law: Law) -> Option<f64> {
    let measure = |filter| filter_variance(piece, views, law, filter);
    let fine = measure(FINE).or_else(|| measure(Filter { views: &[1.0], ..FINE }))?;
    if views.len() < (piece.channels / 8).max(64) {
        return Some(fine);
    }
    match (measure(WIDE), measure(Filter { stride: 2 * WIDE.stride, ..WIDE })) {
        // Noise levels off with distance, where what is left of the object keeps growing.
        (Some(wide), Some(wider)) if wide > 1.3 * fine && wider < 1.15 * wide => Some(wide),
        _ => Some(fine),
    }
}

/// The same from flat frames, which hold no object.
pub(super) fn excess_variance_of_flats(piece: &Piece, frames: &[usize]) -> Option<f64> {
    let frames = &frames[..frames.len().min(NOISE_FLATS)];
    filter_variance(piece, frames, Law::Poisson, Filter { views: &[1.0, -1.0], ..WIDE })
}

#[derive(Clone, Copy, Default)]
struct Band {
    measured: f64,
    predicted: f64,
    samples: f64,
}

fn filter_variance(piece: &Piece, views: &[usize], law: Law, filter: Filter) -> Option<f64> {
    let pass = |samples, limit| clipped_variance(piece, views, law, filter, samples, limit);
    let rough = pass(MOST_SAMPLES / 4, f32::INFINITY)?;
    pass(MOST_SAMPLES, (EDGE * rough) as f32)
}

/// Passes over differences whose square is more than `limit` times their predicted variance.
fn clipped_variance(
    piece: &Piece,
    views: &[usize],
    law: Law,
    filter: Filter,
    samples: usize,
    limit: f32,
) -> Option<f64> {
    let places = piece.channels.checked_sub((filter.channels.len() - 1) * filter.stride)?;
    let lines = (views.len() + 1).checked_sub(filter.views.len())? * piece.rows;
    let chosen = spread(lines, samples.div_ceil(places.max(1) * filter.views.len()));
    let band_count = (chosen.len() * places / 400).clamp(1, MOST_BANDS).min(places);
    let mut bands = [Band::default(); MOST_BANDS];
    for line in chosen {
        let (views, row) = (&views[line / piece.rows..], line % piece.rows);
        // The differences along the views at the latest channels, and their variances.
        let mut recent = [(0.0, 0.0); 16];
        for channel in 0..piece.channels {
            let taps = filter.views.iter().zip(views).map(|(&tap, &view)| {
                (tap, observe(piece, piece.span(view, row).start + channel, law))
            });
            recent[channel % 16] = combine(taps);
            let Some(first) = (channel + places).checked_sub(piece.channels) else { continue };
            let taps = filter.channels.iter().enumerate();
            let (value, variance) =
                combine(taps.map(|(at, &tap)| (tap, recent[(first + at * filter.stride) % 16])));
            if variance.is_finite() && value * value / limit <= variance {
                let band = &mut bands[first * band_count / places];
                band.measured += f64::from(value).powi(2);
                band.predicted += f64::from(variance);
                band.samples += 1.0;
            }
        }
    }
    quietest(&bands[..band_count])
}

fn combine(taps: impl Iterator<Item = (f32, (f32, f32))>) -> (f32, f32) {
    taps.fold((0.0, 0.0), |(sum, total), (tap, (value, variance))| {
        (sum + tap * value, total + tap * tap * variance)
    })
}

/// A ray's value and its predicted variance; NaN if it is unusable. Photons are taken as a
/// transmission and not as its logarithm, which keeps both unbiased at the lowest counts.
fn observe(piece: &Piece, ray: usize, law: Law) -> (f32, f32) {
    let (count, line) = (piece.counts[ray], piece.lines[ray]);
    if count < 0.0 {
        return (f32::NAN, f32::NAN);
    }
    if law == Law::Weighted {
        return (line, count.recip());
    }
    let background = piece.background.get(ray).copied().unwrap_or(0.0);
    let per_photon = (-line).exp() / transmitted(count, background);
    (count * per_photon, count * per_photon * per_photon)
}

/// The ratio in the bands that agree, within chance, with the quietest ones. The others still
/// show the object.
fn quietest(bands: &[Band]) -> Option<f64> {
    // Below this, a band holds only rounding: air in simulated or clipped data.
    const SILENT: f64 = 1e-5;
    let ratio = |band: &Band| band.measured / band.predicted;
    let noisy = || bands.iter().filter(|band| band.samples >= 8.0 && ratio(band) > SILENT);
    let mut ratios = [0.0; MOST_BANDS];
    let count = ratios.iter_mut().zip(noisy()).map(|(slot, band)| *slot = ratio(band)).count();
    let mut level = quantile(&mut ratios[..count], 0.05);
    for _ in 0..8 {
        // Overlapping differences are correlated: about three make one independent sample.
        let quiet = |band: &&Band| ratio(band) <= level * (1.0 + 2.0 * (6.0 / band.samples).sqrt());
        level = mean(noisy().filter(quiet).map(ratio));
    }
    level.is_finite().then_some(level)
}

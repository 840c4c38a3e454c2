//! The detector's gain, from the noise in its frames.
//!
//! Photons obey `variance = mean`. Differences that cancel the object leave noise, and the ratio
//! of their squares to what that predicts is the error of the gain in use.

use super::rays::{Piece, transmitted};
use super::statistics::{mean, quantile, spread};

/// The noise is measured in at most this many groups of channels, of so many differences or more.
const MOST_GROUPS: usize = 64;
const GROUP_SAMPLES: usize = 400;

/// About this many differences are looked at.
const MOST_SAMPLES: usize = 100_000;

/// A squared difference this many times the noise's variance is an edge of the object.
const EDGE_RATIO: f64 = 12.0;

/// An estimate that clipping lowers to this share is clipped again, up to so many times.
const SWOLLEN_SHARE: f64 = 0.5;
const MOST_CLIPPINGS: usize = 4;

/// The flat frames that are looked at.
pub(super) const NOISE_FLATS: usize = 16;

/// Views count as close together if there are this many, and one for every so many channels.
const LEAST_WIDE_VIEWS: usize = 64;
const CHANNELS_PER_VIEW: usize = 8;

/// The detector blurs if [`WIDE`] finds this many times the variance that [`FINE`] does, and twice
/// its stride finds less than this many times its own.
const BLURRED_RATIO: f64 = 1.3;
const LEVEL_RATIO: f64 = 1.15;

/// More channels than any filter spans.
const RECENT_CHANNELS: usize = 16;

const LEAST_GAIN: f64 = 1e-12;
const MOST_GAIN: f64 = 1e22;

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
pub(super) enum NoiseModel {
    Poisson,
    /// `counts` is the inverse variance of `lines`.
    Weighted,
}

/// The true gain, from a trial one and the excess variance that it gave.
pub(super) fn gain(trial: f64, excess: Option<f64>) -> f64 {
    (trial / excess.unwrap_or(1.0)).clamp(LEAST_GAIN, MOST_GAIN)
}

/// The noise's variance over the one that the piece's gain predicts, from `views` in order of
/// angle. `None` if there is too little data or no noise.
pub(super) fn excess_variance(piece: &Piece, views: &[usize], model: NoiseModel) -> Option<f64> {
    let measure = |filter| filter_variance(piece, views, model, filter);
    let fine = measure(FINE).or_else(|| measure(Filter { views: &[1.0], ..FINE }))?;
    if views.len() < (piece.channels / CHANNELS_PER_VIEW).max(LEAST_WIDE_VIEWS) {
        return Some(fine);
    }
    match (measure(WIDE), measure(Filter { stride: 2 * WIDE.stride, ..WIDE })) {
        // Noise levels off with distance, where what is left of the object keeps growing.
        (Some(wide), Some(wider)) if wide > BLURRED_RATIO * fine && wider < LEVEL_RATIO * wide => {
            Some(wide)
        }
        _ => Some(fine),
    }
}

/// The same from flat frames, which hold no object.
pub(super) fn excess_variance_of_flats(piece: &Piece, frames: &[usize]) -> Option<f64> {
    let frames = &frames[..frames.len().min(NOISE_FLATS)];
    filter_variance(piece, frames, NoiseModel::Poisson, Filter { views: &[1.0, -1.0], ..WIDE })
}

/// The noise of the rays of about one length.
#[derive(Clone, Copy, Debug)]
pub(super) struct NoiseLevel {
    pub line: f64,
    pub photons: f64,
    /// Of the line integrals, and its relative error.
    pub variance: f64,
    pub error: f64,
}

/// The noise of the shortest rays, and of the longest. `None` if there are too few. Differences
/// `across_rows` cancel more of the object, if the rows are alike.
pub(super) fn by_level(piece: &Piece, across_rows: bool) -> Option<[NoiseLevel; 2]> {
    const SHARES: [[f64; 2]; 2] = [[0.0, 0.12], [0.7, 1.0]];
    // The square of a normal number has this median, and this mean where it is below the limit.
    const MEDIAN_SQUARE: f64 = 0.455;
    const LIMIT: f64 = 6.25;
    const CLIPPED_MEAN: f64 = 0.911;
    let row_taps = if across_rows { FINE.views } else { &[1.0] };
    let taps: Vec<_> = (0..2 * row_taps.len() * FINE.channels.len())
        .map(|tap| {
            let (view, row, channel) =
                (tap % 2, tap / 2 % row_taps.len(), tap / 2 / row_taps.len());
            let factor = FINE.views[view] * row_taps[row] * FINE.channels[channel];
            (piece.span(view, row).start + channel, factor)
        })
        .collect();
    let gain: f32 = taps.iter().map(|(_, factor)| factor * factor).sum();
    let (rows, mut samples) = (piece.rows + 1 - row_taps.len(), Vec::new());
    let pairs = piece.views.saturating_sub(1) * rows;
    for pair in spread(pairs, (MOST_SAMPLES / 2).div_ceil(piece.channels)) {
        for first in piece.span(pair / rows, pair % rows).rev().skip(FINE.channels.len() - 1) {
            if taps.iter().all(|(offset, _)| piece.counts[first + offset] > 0.0) {
                let level = |values: &[f32]| {
                    taps.iter().map(|(offset, _)| values[first + offset]).sum::<f32>()
                        / taps.len() as f32
                };
                let difference: f32 =
                    taps.iter().map(|(offset, factor)| factor * piece.lines[first + offset]).sum();
                samples.push([
                    level(&piece.lines),
                    level(&piece.counts),
                    difference * difference / gain * level(&piece.counts),
                ]);
            }
        }
    }
    let count = Some(samples.len()).filter(|&count| count >= 4 * GROUP_SAMPLES)?;
    Some(SHARES.map(|shares| {
        let [first, last] = shares.map(|share| (share * (count - 1) as f64) as usize);
        for rank in [first, last].into_iter().filter(|&rank| rank > 0 && rank < count - 1) {
            samples.select_nth_unstable_by(rank, |a, b| a[0].total_cmp(&b[0]));
        }
        let column = |index: usize| samples[first..last].iter().map(move |it| f64::from(it[index]));
        let limit = LIMIT * quantile(&mut column(2).collect::<Vec<_>>(), 0.5) / MEDIAN_SQUARE;
        let photons = mean(column(1).map(f64::recip)).recip();
        NoiseLevel {
            line: mean(column(0)),
            photons,
            variance: mean(column(2).filter(|&square| square <= limit)) / CLIPPED_MEAN / photons,
            // Overlapping differences are correlated: about three make one independent sample.
            error: (6.0 / (last - first) as f64).sqrt(),
        }
    }))
}

/// Sums over some neighboring channels: of squared differences, and of their predicted variances.
#[derive(Clone, Copy, Default)]
struct ChannelGroup {
    measured: f64,
    predicted: f64,
    samples: f64,
}

fn filter_variance(
    piece: &Piece,
    views: &[usize],
    model: NoiseModel,
    filter: Filter,
) -> Option<f64> {
    let pass = |samples, limit| clipped_variance(piece, views, model, filter, samples, limit);
    let mut rough = pass(MOST_SAMPLES / 4, f32::INFINITY)?;
    // Spots swell the first estimate, and the faint ones among them the next.
    for _ in 0..MOST_CLIPPINGS {
        match pass(MOST_SAMPLES / 4, (EDGE_RATIO * rough) as f32) {
            Some(clipped) if clipped < SWOLLEN_SHARE * rough => rough = clipped,
            _ => break,
        }
    }
    pass(MOST_SAMPLES, (EDGE_RATIO * rough) as f32)
}

/// Passes over differences whose square is more than `limit` times their predicted variance.
fn clipped_variance(
    piece: &Piece,
    views: &[usize],
    model: NoiseModel,
    filter: Filter,
    samples: usize,
    limit: f32,
) -> Option<f64> {
    let positions = piece.channels.checked_sub((filter.channels.len() - 1) * filter.stride)?;
    let lines = (views.len() + 1).checked_sub(filter.views.len())? * piece.rows;
    let chosen = spread(lines, samples.div_ceil(positions.max(1) * filter.views.len()));
    let group_count =
        (chosen.len() * positions / GROUP_SAMPLES).clamp(1, MOST_GROUPS).min(positions);
    let mut groups = [ChannelGroup::default(); MOST_GROUPS];
    for line in chosen {
        let (views, row) = (&views[line / piece.rows..], line % piece.rows);
        // The differences along the views at the latest channels, and their variances.
        let mut recent = [(0.0, 0.0); RECENT_CHANNELS];
        for channel in 0..piece.channels {
            let taps = filter.views.iter().zip(views).map(|(&tap, &view)| {
                (tap, observe(piece, piece.span(view, row).start + channel, model))
            });
            recent[channel % RECENT_CHANNELS] = combine(taps);
            let Some(first) = (channel + positions).checked_sub(piece.channels) else { continue };
            let taps = filter.channels.iter().enumerate();
            let (value, variance) =
                combine(taps.map(|(at, &tap)| {
                    (tap, recent[(first + at * filter.stride) % RECENT_CHANNELS])
                }));
            if variance.is_finite() && value * value / limit <= variance {
                let group = &mut groups[first * group_count / positions];
                group.measured += f64::from(value).powi(2);
                group.predicted += f64::from(variance);
                group.samples += 1.0;
            }
        }
    }
    quietest(&groups[..group_count])
}

/// The value and the variance of a weighted sum of independent values.
fn combine(taps: impl Iterator<Item = (f32, (f32, f32))>) -> (f32, f32) {
    taps.fold((0.0, 0.0), |(sum, total), (tap, (value, variance))| {
        (sum + tap * value, total + tap * tap * variance)
    })
}

/// A ray's value and its predicted variance; NaN if it is unusable. Photons are taken as a
/// transmission and not as its logarithm, which keeps both unbiased at the lowest counts.
fn observe(piece: &Piece, ray: usize, model: NoiseModel) -> (f32, f32) {
    let (count, line) = (piece.counts[ray], piece.lines[ray]);
    if count < 0.0 {
        return (f32::NAN, f32::NAN);
    }
    if model == NoiseModel::Weighted {
        return (line, count.recip());
    }
    let background = piece.background.get(ray).copied().unwrap_or(0.0);
    let per_photon = (-line).exp() / transmitted(count, background);
    (count * per_photon, count * per_photon * per_photon)
}

/// The ratio in the groups that agree, within chance, with the quietest ones. The others still
/// show the object.
fn quietest(groups: &[ChannelGroup]) -> Option<f64> {
    // Below this, a group holds only rounding: air in simulated or clipped data.
    const SILENT: f64 = 1e-5;
    const LEAST_SAMPLES: f64 = 8.0;
    // The level starts low, and rises to the mean of the groups within two deviations of it.
    const START_QUANTILE: f64 = 0.05;
    const ROUNDS: usize = 8;
    let ratio = |group: &ChannelGroup| group.measured / group.predicted;
    let noisy =
        || groups.iter().filter(|group| group.samples >= LEAST_SAMPLES && ratio(group) > SILENT);
    let mut ratios = [0.0; MOST_GROUPS];
    let count = ratios.iter_mut().zip(noisy()).map(|(slot, group)| *slot = ratio(group)).count();
    let mut level = quantile(&mut ratios[..count], START_QUANTILE);
    for _ in 0..ROUNDS {
        // Overlapping differences are correlated: about three make one independent sample.
        let deviation = |group: &ChannelGroup| (6.0 / group.samples).sqrt();
        let quiet = |group: &&ChannelGroup| ratio(group) <= level * (1.0 + 2.0 * deviation(group));
        level = mean(noisy().filter(quiet).map(ratio));
    }
    level.is_finite().then_some(level)
}

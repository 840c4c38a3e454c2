//! The axis from opposite rays: half a turn on, a profile is its own mirror image about the axis.
//!
//! This holds for any object, however wide. A half turn has just one such pair, across the seam
//! between its last view and its first.

use std::f64::consts::{FRAC_PI_2, PI};

use super::newton::NewtonTerms;
use super::sinogram::{Resampling, Sinogram};
use super::workspace::Workspace;
use crate::sampling::MOST_SAMPLE_ROWS;
use crate::statistics::mean;

const MOST_PAIRS: usize = 32;

/// The search for a first center bins the detector to at most this many channels.
pub(super) const SEARCH_CHANNELS: usize = 256;

/// Noise alone scores about 1, and up to 4 at the luckiest center.
const LEAST_SCORE: f64 = 6.0;

/// The gradient is summed in bins of distance from the axis; their scatter is its error.
const DISTANCE_BINS: usize = 12;

/// A profile may be extrapolated past the last view by a little over half a step between views; if
/// need be, by a little over one step or by some degrees.
const LEAST_EXTRAPOLATION_STEPS: f64 = 0.55;
const MOST_EXTRAPOLATION_STEPS: f64 = 1.05;
const MOST_EXTRAPOLATION_DEGREES: f64 = 3.0;
const ANGLE_ROUNDING: f64 = 1e-6;

/// In the search, opposite profiles overlap by one of so many parts of the detector, and by at
/// least so many bins.
const OVERLAP_PARTS: usize = 4;
const FULL_TURN_OVERLAP_PARTS: usize = 50;
const LEAST_OVERLAP: usize = 4;
const FULL_TURN: f64 = 1.5 * PI;

/// The search compares at most this many pairs, in each of so many zones of a fan's centers.
const SEARCH_PAIRS: usize = 12;
const FAN_ZONES: usize = 8;

/// A mismatch is measured after a blur of the detector's width over this, which takes out noise.
const MISMATCH_BLURS_ACROSS: usize = 64;

/// Interpolation keeps this far from the detector's ends.
const END_CHANNELS: f64 = 2.0;

/// The channels over which blurred noise is correlated, relative to the blur's width.
const CORRELATION_LENGTH: f64 = 1.5;

/// The directions whose opposites the scan has too.
#[derive(Clone, Copy)]
pub(super) struct Pairs {
    first: f64,
    spacing: f64,
    pub count: usize,
    pub resampling: Resampling,
}

impl Pairs {
    pub fn new(sinogram: &Sinogram, center: f64, most: usize) -> Option<Self> {
        let overlap = sinogram.arc - PI;
        let half_range = (overlap / 2.0 + sinogram.half_fan(center)).min(FRAC_PI_2);
        let gap = ANGLE_ROUNDING - half_range;
        let extrapolation = gap.max(LEAST_EXTRAPOLATION_STEPS * sinogram.step);
        if extrapolation
            > (MOST_EXTRAPOLATION_STEPS * sinogram.step)
                .max(MOST_EXTRAPOLATION_DEGREES.to_radians())
        {
            return None;
        }
        let range = 2.0 * half_range.max(0.0);
        let count = ((range / sinogram.step).round() as usize).clamp(1, most.min(MOST_PAIRS));
        let spacing = range / count as f64;
        let first = sinogram.start + overlap / 2.0 - spacing * (count - 1) as f64 / 2.0;
        let resampling =
            Resampling { center, half_window: sinogram.half_window_for(spacing), extrapolation };
        Some(Self { first, spacing, count, resampling })
    }

    fn load(&self, sinogram: &Sinogram, pair: usize, work: &mut Workspace) {
        let angle = self.first + self.spacing * pair as f64;
        for (profile, angle) in work.profiles.iter_mut().zip([angle, angle + PI]) {
            sinogram.resample(angle, self.resampling, profile);
            // Like the square root of the transmission, this evens out the noise.
            profile.iter_mut().for_each(|p| *p /= 1.0 + work.compression * p.abs());
        }
    }
}

/// Sums over pairs of values that one center would match.
#[derive(Clone, Copy, Default)]
pub(super) struct Match {
    count: f64,
    differences: f64,
    variation: f64,
}

/// The center, to a channel or so, at which opposite profiles match best.
pub(super) fn search(sinogram: &Sinogram, work: &mut Workspace) -> Option<f64> {
    let channels = sinogram.piece.channels;
    let bin = channels.div_ceil(SEARCH_CHANNELS);
    let width = channels / bin;
    let center_of = |sum: usize| (sum as f64 / 2.0 + 0.5) * bin as f64 - 0.5;
    // Only a full turn can have its axis near an end of the detector.
    let is_full_turn = sinogram.arc > FULL_TURN;
    let parts = if is_full_turn { FULL_TURN_OVERLAP_PARTS } else { OVERLAP_PARTS };
    let least_overlap = (width / parts).max(LEAST_OVERLAP);
    // A trial center matches the binned channels whose indices have one sum.
    let sums = least_overlap - 1..(2 * width).checked_sub(least_overlap)?;
    // Which rays of a fan are opposite depends on the center, so it is searched zone by zone.
    let zone = if sinogram.is_fan() { sums.len().div_ceil(FAN_ZONES) } else { sums.len() }.max(1);
    let mut matches = [Match::default(); 2 * SEARCH_CHANNELS];
    for first in sums.clone().step_by(zone) {
        let zone = first..(first + zone).min(sums.end);
        let middle = center_of((zone.start + zone.end) / 2);
        let Some(pairs) = Pairs::new(sinogram, middle, SEARCH_PAIRS) else { continue };
        for pair in 0..pairs.count {
            pairs.load(sinogram, pair, work);
            let [ahead, behind] = work.profiles.each_ref().map(|p| p.chunks_exact(channels));
            for rows in ahead.zip(behind) {
                let [ahead, behind] = [rows.0, rows.1].map(|row| bin_row(row, bin));
                for sum in zone.clone() {
                    let overlap = (sum + 1).saturating_sub(width)..(sum + 1).min(width);
                    matches[sum].add(&ahead[overlap.clone()], &behind[overlap]);
                }
            }
        }
    }
    let scores =
        sums.map(|sum| (sum, matches[sum].score())).filter(|(_, score)| *score > LEAST_SCORE);
    scores.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(sum, _)| center_of(sum))
}

fn bin_row(row: &[f32], bin: usize) -> [f32; SEARCH_CHANNELS] {
    let mut binned = [0.0; SEARCH_CHANNELS];
    binned.iter_mut().zip(row.chunks_exact(bin)).for_each(|(sum, bin)| *sum = bin.iter().sum());
    binned
}

impl Match {
    fn add(&mut self, ahead: &[f32], behind: &[f32]) {
        let pairs = ahead.iter().zip(behind.iter().rev()).filter(|(a, b)| (*a + *b).is_finite());
        let [mut count, mut sum, mut squares, mut differences] = [0.0; 4];
        for (a, b) in pairs.map(|(&a, &b)| (f64::from(a), f64::from(b))) {
            count += 1.0;
            sum += a + b;
            squares += a * a + b * b;
            differences += (a - b) * (a - b);
        }
        if count > 0.0 {
            self.count += count;
            self.differences += differences;
            self.variation += squares - sum * sum / (2.0 * count);
        }
    }

    /// High for a close match of many values that vary. Air matches air, and scores 0.
    fn score(&self) -> f64 {
        // No match counts as closer than rounding, or than this share of the variation.
        const ROUNDING: f64 = 1e-9;
        const LEAST_MISMATCH: f64 = 1e-3;
        let floor = ROUNDING * self.count + LEAST_MISMATCH * self.variation;
        self.count.sqrt() * ((self.variation + floor) / (self.differences + floor)).ln()
    }
}

/// The derivatives in each row's center `c` of `sum (a(c + t) - b(c - t))^2 / 2`, over the offsets
/// `t` and the opposite profiles `a` and `b`, after `smoothing` octaves of blur.
pub(super) fn newton_terms(
    sinogram: &Sinogram,
    pairs: Pairs,
    smoothing: u32,
    centers: &[f64],
    work: &mut Workspace,
) -> NewtonTerms {
    let mut terms = NewtonTerms::default();
    let mut bin_sums = [[0.0; DISTANCE_BINS]; MOST_SAMPLE_ROWS];
    let mut noise = [0.0; MOST_SAMPLE_ROWS];
    for pair in 0..pairs.count {
        pairs.load(sinogram, pair, work);
        for (row, &center) in centers.iter().enumerate() {
            let [ahead, behind] = blurred_rows(work, row, smoothing);
            let half_width = sinogram.distance_to_end(center) - END_CHANNELS;
            if half_width < 1.0 {
                continue;
            }
            // Both are read at the same fraction of a channel, so interpolation blurs them alike.
            for step in -(half_width as isize)..=half_width as isize {
                let (a, a_slope) = value_and_slope(ahead, center + step as f64);
                let (b, b_slope) = value_and_slope(behind, center - step as f64);
                let (residual, slope) = (a - b, a_slope - b_slope);
                if residual.is_finite() && slope.is_finite() {
                    let distance = step.unsigned_abs() as f64 / (half_width + 1.0);
                    let bin = (distance * DISTANCE_BINS as f64) as usize;
                    bin_sums[row][bin] -= residual * slope;
                    // The two slopes' noises are independent, so their product has no bias. Where
                    // the profiles match, b_slope = -a_slope, so this adds slope^2.
                    terms.rows[row].curvature -= 4.0 * a_slope * b_slope;
                    noise[row] += (residual * slope).powi(2);
                }
            }
        }
    }
    // Blur makes this many neighboring residuals count as one.
    let correlation = CORRELATION_LENGTH * f64::from(1u32 << smoothing);
    let scatter =
        |bin_sums: [f64; DISTANCE_BINS]| bin_sums.iter().map(|sum| sum * sum).sum::<f64>();
    for ((row, bin_sums), noise) in terms.rows.iter_mut().zip(bin_sums).zip(noise) {
        row.negative_gradient = bin_sums.iter().sum();
        row.variance = scatter(bin_sums).max(correlation * noise);
    }
    let all_rows = std::array::from_fn(|bin| bin_sums.iter().map(|row| row[bin]).sum());
    terms.variance = scatter(all_rows).max(correlation * noise.iter().sum::<f64>());
    terms
}

/// For each pair of opposite profiles, the sum of their differences over the sum of all profiles, in
/// rows with these centers. Rows whose center is NaN are left out.
pub(super) fn mismatches(
    sinogram: &Sinogram,
    centers: &[f64],
    work: &mut Workspace,
) -> Option<Vec<f64>> {
    let channels = sinogram.piece.channels;
    let pairs = Pairs::new(sinogram, mean(centers.iter().copied()), MOST_PAIRS)?;
    let smoothing = (channels / MISMATCH_BLURS_ACROSS).max(2).ilog2();
    let (mut differences, mut sizes) = (vec![0.0; pairs.count], 0.0);
    for (pair, difference) in differences.iter_mut().enumerate() {
        pairs.load(sinogram, pair, work);
        for (row, &center) in centers.iter().enumerate().filter(|(_, it)| it.is_finite()) {
            let [ahead, behind] = blurred_rows(work, row, smoothing);
            let steps = (sinogram.distance_to_end(center) - END_CHANNELS).floor() as isize;
            for step in (-steps..=steps).map(|step| step as f64) {
                let (a, _) = value_and_slope(ahead, center + step);
                let (b, _) = value_and_slope(behind, center - step);
                if (a + b).is_finite() {
                    *difference += (a - b).abs();
                    sizes += a.abs().midpoint(b.abs());
                }
            }
        }
    }
    (sizes > 0.0).then(|| differences.into_iter().map(|it| it / sizes).collect())
}

/// One row of both profiles, which is blurred in place.
fn blurred_rows(work: &mut Workspace, row: usize, smoothing: u32) -> [&[f32]; 2] {
    let channels = work.line.len();
    work.profiles.each_mut().map(|profile| {
        let row = &mut profile[row * channels..][..channels];
        blur(row, smoothing, &mut work.line);
        &*row
    })
}

/// From the quadratic B-spline, whose blur hardly depends on the fraction of a channel.
fn value_and_slope(row: &[f32], at: f64) -> (f64, f64) {
    let nearest = (at + 0.5) as usize;
    let [left, middle, right] = [nearest - 1, nearest, nearest + 1].map(|k| f64::from(row[k]));
    let (x, slope, second_difference) =
        (at - nearest as f64, (right - left) / 2.0, left + right - 2.0 * middle);
    (
        middle + second_difference / 8.0 + x * (slope + x * second_difference / 2.0),
        slope + x * second_difference,
    )
}

/// Binomial blur, twice as wide with each octave. The ends that it cannot reach become NaN.
fn blur(row: &mut [f32], octaves: u32, copy: &mut [f32]) {
    for reach in (0..octaves).map(|octave| 1 << octave) {
        copy.copy_from_slice(row);
        row.fill(f32::NAN);
        let Some(right) = copy.get(2 * reach..) else { return };
        let sides = copy.iter().zip(right);
        for ((out, middle), (left, right)) in row[reach..].iter_mut().zip(&copy[reach..]).zip(sides)
        {
            *out = 0.5 * middle + 0.25 * (left + right);
        }
    }
}

//! The axis from opposite rays: half a turn on, a profile is its own mirror image about the axis.
//!
//! This holds for any object, however wide. A half turn has just one such pair, across the seam
//! between its last view and its first.

use std::f64::consts::{FRAC_PI_2, PI};

use super::sinogram::{Resampling, Sinogram};
use super::{Evidence, MOST_ROWS, Scratch};

const MOST_PAIRS: usize = 32;

/// The search for a first center bins the detector to at most this many channels.
pub(super) const SEARCH_CHANNELS: usize = 256;

/// Noise alone scores about 1, and up to 4 at the luckiest center.
const LEAST_SCORE: f64 = 6.0;

/// The residuals' pull is summed in bands of distance from the axis; their scatter is its error.
const BANDS: usize = 12;

/// The directions whose opposites the scan has too.
#[derive(Clone, Copy)]
pub(super) struct Pairs {
    first: f64,
    spacing: f64,
    pub count: usize,
    pub how: Resampling,
}

impl Pairs {
    pub fn new(sinogram: &Sinogram, center: f64, most: usize) -> Option<Self> {
        let overlap = sinogram.arc - PI;
        let half_range = (overlap / 2.0 + sinogram.half_fan(center)).min(FRAC_PI_2);
        let overhang = (1e-6 - half_range).max(0.55 * sinogram.step);
        if overhang > (1.05 * sinogram.step).max(3f64.to_radians()) {
            return None;
        }
        let range = 2.0 * half_range.max(0.0);
        let count = ((range / sinogram.step).round() as usize).clamp(1, most.min(MOST_PAIRS));
        let spacing = range / count as f64;
        let first = sinogram.start + overlap / 2.0 - spacing * (count - 1) as f64 / 2.0;
        let how = Resampling { center, depth: sinogram.depth_for(spacing), overhang };
        Some(Self { first, spacing, count, how })
    }

    fn load(&self, sinogram: &Sinogram, pair: usize, scratch: &mut Scratch) {
        let angle = self.first + self.spacing * pair as f64;
        for (profile, angle) in scratch.profiles.iter_mut().zip([angle, angle + PI]) {
            sinogram.resample(angle, self.how, profile);
            // Like the square root of the transmission, this evens out the noise.
            profile.iter_mut().for_each(|p| *p /= 1.0 + scratch.softening * p.abs());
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
pub(super) fn search(sinogram: &Sinogram, scratch: &mut Scratch) -> Option<f64> {
    let channels = sinogram.piece.channels;
    let bin = channels.div_ceil(SEARCH_CHANNELS);
    let width = channels / bin;
    let center_of = |sum: usize| (sum as f64 / 2.0 + 0.5) * bin as f64 - 0.5;
    // Only a full turn can have its axis near an end of the detector.
    let least_overlap = (width / if sinogram.arc > 1.5 * PI { 50 } else { 4 }).max(4);
    let sums = least_overlap - 1..(2 * width).checked_sub(least_overlap)?;
    // Which rays of a fan are opposite depends on the center, so it is searched zone by zone.
    let zone = if sinogram.is_fan() { sums.len().div_ceil(8) } else { sums.len() }.max(1);
    let mut matches = [Match::default(); 2 * SEARCH_CHANNELS];
    for first in sums.clone().step_by(zone) {
        let zone = first..(first + zone).min(sums.end);
        let middle = center_of((zone.start + zone.end) / 2);
        let Some(pairs) = Pairs::new(sinogram, middle, 12) else { continue };
        for pair in 0..pairs.count {
            pairs.load(sinogram, pair, scratch);
            let [ahead, behind] = scratch.profiles.each_ref().map(|p| p.chunks_exact(channels));
            for rows in ahead.zip(behind) {
                let [ahead, behind] = [rows.0, rows.1].map(|row| shrink(row, bin));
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

fn shrink(row: &[f32], bin: usize) -> [f32; SEARCH_CHANNELS] {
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
        let floor = 1e-9 * self.count + 1e-3 * self.variation;
        self.count.sqrt() * ((self.variation + floor) / (self.differences + floor)).ln()
    }
}

/// How each row's center should move for its profiles to match, after `smoothing` octaves of blur.
pub(super) fn weigh(
    sinogram: &Sinogram,
    pairs: Pairs,
    smoothing: u32,
    centers: &[f64],
    scratch: &mut Scratch,
) -> Evidence {
    let channels = sinogram.piece.channels;
    let mut evidence = Evidence::default();
    let mut pulls = [[0.0; BANDS]; MOST_ROWS];
    let mut noise = [0.0; MOST_ROWS];
    for pair in 0..pairs.count {
        pairs.load(sinogram, pair, scratch);
        for (row, &center) in centers.iter().enumerate() {
            let [ahead, behind] = scratch.profiles.each_mut().map(|profile| {
                let row = &mut profile[row * channels..][..channels];
                blur(row, smoothing, &mut scratch.line);
                &*row
            });
            let room = sinogram.room(center) - 2.0;
            if room < 1.0 {
                continue;
            }
            // Both are read at the same fraction of a channel, so interpolation blurs them alike.
            for step in -(room as isize)..=room as isize {
                let (a, a_slope) = value_and_slope(ahead, center + step as f64);
                let (b, b_slope) = value_and_slope(behind, center - step as f64);
                let (residual, slope) = (a - b, a_slope - b_slope);
                if residual.is_finite() && slope.is_finite() {
                    let band = (step.unsigned_abs() as f64 / (room + 1.0) * BANDS as f64) as usize;
                    pulls[row][band] -= residual * slope;
                    // The two slopes' noises are independent, so their product has no bias.
                    evidence.rows[row].stiffness -= 4.0 * a_slope * b_slope;
                    noise[row] += (residual * slope).powi(2);
                }
            }
        }
    }
    // Blur makes this many neighboring residuals one.
    let correlation = 1.5 * f64::from(1u32 << smoothing);
    let scatter = |pulls: [f64; BANDS]| pulls.iter().map(|pull| pull * pull).sum::<f64>();
    for ((row, pulls), noise) in evidence.rows.iter_mut().zip(pulls).zip(noise) {
        row.pull = pulls.iter().sum();
        row.variance = scatter(pulls).max(correlation * noise);
    }
    let all_rows = std::array::from_fn(|band| pulls.iter().map(|row| row[band]).sum());
    evidence.variance = scatter(all_rows).max(correlation * noise.iter().sum::<f64>());
    evidence
}

/// From the quadratic B-spline, whose blur hardly depends on the fraction of a channel.
fn value_and_slope(row: &[f32], at: f64) -> (f64, f64) {
    let nearest = (at + 0.5) as usize;
    let [left, middle, right] = [nearest - 1, nearest, nearest + 1].map(|k| f64::from(row[k]));
    let (x, slope, bend) = (at - nearest as f64, (right - left) / 2.0, left + right - 2.0 * middle);
    (middle + bend / 8.0 + x * (slope + x * bend / 2.0), slope + x * bend)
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

//! Finding the rotation axis on the detector.
//!
//! Two independent conditions each give a center, a tilt and their errors: [`mirror`] symmetry of
//! opposite rays, and the path of the center of mass ([`moments`]). They are combined by their
//! errors. Nothing here allocates after [`Scratch::new`], so a live step may call it.

mod mirror;
mod moments;
mod sinogram;

use mirror::Pairs;
use sinogram::{MOST_DEPTH, Sinogram};
use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_geometry::Scanner;

use super::Piece;
use super::angles::Turn;
use super::statistics::spread;
use super::survey::MOST_ROWS;

/// A tilt is kept only if it is this many standard deviations, and moves the center of the
/// outermost rows by this many channels: it costs speed.
const TILT_DEVIATIONS: f64 = 4.0;
const TILT_CHANNELS: f64 = 0.2;

/// The error, in channels, that no amount of data removes.
const LEAST_ERROR: f64 = 0.02;

/// Results from the same data count by this power of their errors, which are themselves noisy.
const SURENESS: i32 = 8;

/// Where the axis projects, with one standard deviation of each value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Axis {
    pub center: f64,
    pub center_error: f64,
    pub tilt: f64,
    tilt_error: f64,
}

/// Working memory for samples of one size.
pub(super) struct Scratch {
    profiles: [Vec<f32>; 2],
    line: Vec<f32>,
    /// The mean line integral of each channel.
    shadow: Vec<f32>,
    edges: Vec<f64>,
    softening: f32,
}

impl Scratch {
    pub fn new(rows: usize, channels: usize) -> Result<Self> {
        Ok(Self {
            profiles: [filled(rows * channels, 0.0)?, filled(rows * channels, 0.0)?],
            line: filled(channels, 0.0)?,
            shadow: filled(channels, 0.0)?,
            edges: filled(rows * (channels + 1), 0.0)?,
            softening: 0.0,
        })
    }

    fn look_at(&mut self, sample: &Piece, views: &[usize]) {
        let chosen = spread(views.len(), 256);
        let share = 1.0 / (chosen.len() * sample.rows) as f32;
        self.shadow.fill(0.0);
        for view in chosen.map(|index| views[index]) {
            for row in 0..sample.rows {
                let lines = &sample.lines[sample.span(view, row)];
                self.shadow.iter_mut().zip(lines).for_each(|(sum, line)| *sum += share * line);
            }
        }
        self.softening = 1.0 / self.shadow.iter().copied().fold(4.0, f32::max);
    }
}

/// What one condition says of trial centers: row by row, each should move by `pull / stiffness`.
#[derive(Default)]
struct Evidence {
    rows: [RowEvidence; MOST_ROWS],
    /// Of the sum of the pulls, whose errors need not be independent.
    variance: f64,
}

#[derive(Clone, Copy, Default)]
struct RowEvidence {
    pull: f64,
    stiffness: f64,
    /// Of the pull.
    variance: f64,
}

/// The axis, from a sample; `rows` are its rows on the detector.
/// `None` if the data do not show it.
pub(super) fn find(
    sample: &Piece,
    rows: &[usize],
    turn: &Turn,
    scanner: &Scanner,
    given_tilt: Option<f64>,
    scratch: &mut Scratch,
) -> Option<Axis> {
    let sinogram = Sinogram::new(sample, scanner, turn).filter(|_| sample.channels >= 8)?;
    scratch.look_at(sample, &turn.views);
    let half_height = (scanner.rows as f64 - 1.0) / 2.0;
    let mut heights = [0.0; MOST_ROWS];
    heights.iter_mut().zip(rows).for_each(|(height, &row)| *height = row as f64 - half_height);
    let mut search = Search { sinogram, heights: &heights[..rows.len()], tilt: given_tilt };
    let start = search.start(scratch)?;
    if given_tilt.is_none() && rows.len() >= 3 {
        let tilted = search.refine(start, scratch).filter(|axis| {
            axis.tilt.abs() > (TILT_DEVIATIONS * axis.tilt_error).max(TILT_CHANNELS / half_height)
        });
        if tilted.is_some() {
            return tilted;
        }
    }
    search.tilt = given_tilt.or(Some(0.0));
    search.refine(start, scratch)
}

struct Search<'a> {
    sinogram: Sinogram<'a>,
    /// Each sample row's distance from the detector's middle row.
    heights: &'a [f64],
    /// `None` while it is free.
    tilt: Option<f64>,
}

impl Search<'_> {
    /// A center near enough for Newton's method.
    fn start(&self, scratch: &mut Scratch) -> Option<f64> {
        let level = Search { tilt: self.tilt.or(Some(0.0)), ..*self };
        let balanced = moments::first_guess(&self.sinogram, scratch)
            .and_then(|guess| level.by_moments(Axis::at(guess, 0.0), scratch));
        // One pair of profiles can match by chance; many cannot.
        let has_many_pairs = self.sinogram.arc > 1.25 * std::f64::consts::PI;
        let trusted = balanced.filter(|axis| axis.center_error < 1.5 && !has_many_pairs);
        let center = |axis: Axis| axis.center;
        trusted
            .map(center)
            .or_else(|| mirror::search(&self.sinogram, scratch))
            .or(balanced.map(center))
    }

    fn refine(&self, center: f64, scratch: &mut Scratch) -> Option<Axis> {
        let start = Axis::at(center, self.tilt.unwrap_or(0.0));
        let balanced = self.by_moments(start, scratch);
        let start = balanced
            .filter(|axis| (axis.center - center).abs() < 2.0 && axis.center_error < 0.5)
            .unwrap_or(start);
        match (balanced, self.by_mirror(start, scratch)) {
            (Some(balanced), Some(mirrored)) => Some(balanced.combine(mirrored)),
            (balanced, mirrored) => balanced.or(mirrored),
        }
    }

    fn by_moments(&self, start: Axis, scratch: &mut Scratch) -> Option<Axis> {
        let longest_step = self.sinogram.piece.channels as f64 / 8.0;
        self.solve(start, longest_step, |centers| moments::weigh(&self.sinogram, centers, scratch))
    }

    /// Goes from much blur to little, and takes the mean of the surest results.
    fn by_mirror(&self, start: Axis, scratch: &mut Scratch) -> Option<Axis> {
        let sinogram = &self.sinogram;
        let pairs = Pairs::new(sinogram, start.center, usize::MAX)?;
        // Across a seam, more views lower the noise and fewer follow the object better.
        let is_useful = |&depth: &usize| {
            let is_short = depth <= MOST_DEPTH && 2.0 * depth as f64 * sinogram.step < 0.35;
            depth == pairs.how.depth || pairs.count < 4 && is_short
        };
        let mut best: Option<Axis> = None;
        let [mut weights, mut centers, mut tilts] = [0.0; 3];
        for depth in [8, 4, 2, 1].map(|times| times * pairs.how.depth).into_iter().filter(is_useful)
        {
            let mut pairs = pairs;
            pairs.how.depth = depth;
            for smoothing in (1..=(sinogram.piece.channels / 24).max(2).ilog2()).rev() {
                let from = best.unwrap_or(start);
                pairs.how.center = from.center;
                let found = self.solve(from, f64::from(1u32 << smoothing), |centers| {
                    mirror::weigh(sinogram, pairs, smoothing, centers, scratch)
                });
                if let Some(Axis { center, center_error, tilt, .. }) = found {
                    let weight = center_error.powi(-SURENESS);
                    weights += weight;
                    (centers, tilts) = (centers + weight * center, tilts + weight * tilt);
                }
                let candidates = best.into_iter().chain(found);
                best = candidates.min_by(|a, b| a.center_error.total_cmp(&b.center_error));
            }
        }
        // They share their data, so the mean's error is taken to be no less than the best one's.
        best.map(|best| Axis {
            center: centers / weights,
            tilt: self.tilt.unwrap_or(tilts / weights),
            ..best
        })
    }

    /// Newton's method on the center and the tilt; `None` if it does not settle.
    fn solve(
        &self,
        mut axis: Axis,
        longest_step: f64,
        mut weigh: impl FnMut(&[f64]) -> Evidence,
    ) -> Option<Axis> {
        let height = self.heights.iter().fold(0.0, |most: f64, height| most.max(height.abs()));
        for _ in 0..8 {
            let mut centers = [0.0; MOST_ROWS];
            for (center, height) in centers.iter_mut().zip(self.heights) {
                *center = axis.center + axis.tilt * height;
            }
            let step = self.step(&weigh(&centers[..self.heights.len()]))?;
            let length = step.center.abs() + step.tilt.abs() * height;
            let share = (longest_step / length).min(1.0);
            let (center, tilt) = (axis.center + share * step.center, axis.tilt + share * step.tilt);
            axis = Axis { center, tilt, ..step };
            if length < (0.5 * axis.center_error).clamp(0.05, 0.5) {
                return (self.sinogram.room(center) > 0.0).then_some(axis);
            }
        }
        None
    }

    /// The weighted line through the rows' own steps.
    fn step(&self, evidence: &Evidence) -> Option<Axis> {
        let rows = || evidence.rows.iter().zip(self.heights);
        let sum = |term: &dyn Fn(&RowEvidence, f64) -> f64| -> f64 {
            rows().map(|(row, &height)| term(row, height)).sum()
        };
        let stiffness = sum(&|row, _| row.stiffness);
        let mut step = Axis::at(sum(&|row, _| row.pull) / stiffness, 0.0);
        step.center_error = (evidence.variance.sqrt() / stiffness).hypot(LEAST_ERROR);
        if self.tilt.is_none() {
            let pivot = sum(&|row, height| row.stiffness * height) / stiffness;
            let inertia = sum(&|row, height| row.stiffness * (height - pivot).powi(2));
            let variance = sum(&|row, height| row.variance * (height - pivot).powi(2));
            step.tilt = sum(&|row, height| row.pull * (height - pivot)) / inertia.max(0.0);
            step.tilt_error =
                (variance.sqrt() / inertia).hypot(LEAST_ERROR * (stiffness / inertia).sqrt());
            step.center -= step.tilt * pivot;
            step.center_error = step.center_error.hypot(step.tilt_error * pivot);
        }
        (stiffness > 0.0 && (step.center + step.center_error).is_finite()).then_some(step)
    }
}

impl Axis {
    fn at(center: f64, tilt: f64) -> Self {
        Self { center, center_error: 0.0, tilt, tilt_error: 0.0 }
    }

    /// Whether it is a better guess than the detector's middle, where axes are meant to be.
    pub fn is_informative(&self, channels: usize) -> bool {
        let offset = (self.center - (channels as f64 - 1.0) / 2.0).abs();
        self.center_error < 1.0 || 3.0 * self.center_error < offset.min(channels as f64 / 8.0)
    }

    fn combine(self, other: Self) -> Self {
        let (center, center_error) =
            weighted((self.center, self.center_error), (other.center, other.center_error));
        let (tilt, tilt_error) =
            weighted((self.tilt, self.tilt_error), (other.tilt, other.tilt_error));
        Self { center, center_error, tilt, tilt_error }
    }
}

/// The mean of two values by their errors. Its error grows if they disagree by more than those.
fn weighted((a, a_error): (f64, f64), (b, b_error): (f64, f64)) -> (f64, f64) {
    let total = a_error.hypot(b_error);
    if total == 0.0 {
        return (a, 0.0);
    }
    let disagreement = ((a - b).abs() / total).max(1.0);
    (a + (b - a) * (a_error / total).powi(2), disagreement * a_error * b_error / total)
}

//! The axis from rows that are each the sinogram of a slice.
//!
//! Two independent conditions each give a center, a tilt and their errors: [`mirror`] symmetry of
//! opposite rays, and the path of the center of mass ([`moments`]). They are combined by their
//! errors.

use std::f64::consts::PI;

use super::estimate::{Axis, LEAST_TILT_ROWS};
use super::mirror::{self, Pairs};
use super::moments;
use super::newton::{NewtonTerms, RowTerms};
use super::sinogram::{MOST_HALF_WINDOW, Sinogram};
use super::workspace::Workspace;
use crate::sampling::MOST_SAMPLE_ROWS;

/// A tilt is kept only if it is this many standard deviations, and moves the center of the
/// outermost rows by this many channels: it costs speed.
const TILT_DEVIATIONS: f64 = 4.0;
const TILT_CHANNELS: f64 = 0.2;

/// The error, in channels, that no amount of data removes.
const LEAST_ERROR: f64 = 0.02;

/// Results from the same data count by this power of their errors, which are themselves noisy.
const ERROR_POWER: i32 = 8;

/// On a longer arc than this, many views have opposites.
const MANY_PAIRS_ARC: f64 = 1.25 * PI;

/// The center from the moments serves as a start if its error, in channels, is below this.
const START_ERROR: f64 = 1.5;

/// It replaces another start that is within this distance, if its error is below this.
const REFINED_DISTANCE: f64 = 2.0;
const REFINED_ERROR: f64 = 0.5;

/// No step from the moments is longer than this share of the detector.
const LONGEST_STEP_SHARE: f64 = 1.0 / 8.0;

/// With fewer pairs of opposite profiles than this, each is also fitted to more views, over an arc
/// of up to so many radians.
const FEW_PAIRS: usize = 4;
const LONGEST_FIT_ARC: f64 = 0.35;

/// The widest blur is the detector's width over this.
const BLURS_ACROSS: usize = 24;

/// Newton's method ends at a step of half the center's error, within these bounds in channels.
const LEAST_TOLERANCE: f64 = 0.05;
const MOST_TOLERANCE: f64 = 0.5;
const MOST_NEWTON_STEPS: usize = 8;

/// `rows` are the sinogram's rows on the detector.
pub(super) fn find(
    sinogram: Sinogram,
    rows: &[usize],
    given_tilt: Option<f64>,
    work: &mut Workspace,
) -> Option<Axis> {
    let scanner = sinogram.scanner;
    let half_height = (scanner.rows as f64 - 1.0) / 2.0;
    let mut heights = [0.0; MOST_SAMPLE_ROWS];
    heights
        .iter_mut()
        .zip(rows)
        .for_each(|(height, &row)| *height = row as f64 - scanner.center_row);
    let mut search = Search { sinogram, heights: &heights[..rows.len()], tilt: given_tilt };
    let start = search.start(work)?;
    if given_tilt.is_none() && rows.len() >= LEAST_TILT_ROWS {
        let tilted = search.refine(start, work).filter(|axis| {
            axis.tilt.abs() > (TILT_DEVIATIONS * axis.tilt_error).max(TILT_CHANNELS / half_height)
        });
        if tilted.is_some() {
            return tilted;
        }
    }
    search.tilt = given_tilt.or(Some(0.0));
    search.refine(start, work)
}

struct Search<'a> {
    sinogram: Sinogram<'a>,
    /// Each sample row's distance from the center's row.
    heights: &'a [f64],
    /// `None` while it is free.
    tilt: Option<f64>,
}

impl Search<'_> {
    /// A center near enough for Newton's method.
    fn start(&self, work: &mut Workspace) -> Option<f64> {
        let untilted = Search { tilt: self.tilt.or(Some(0.0)), ..*self };
        let from_moments = moments::first_guess(&self.sinogram, work)
            .and_then(|guess| untilted.by_moments(Axis::at(guess, 0.0), work));
        // One pair of profiles can match by chance; many cannot.
        let has_many_pairs = self.sinogram.arc > MANY_PAIRS_ARC;
        let trusted =
            from_moments.filter(|axis| axis.center_error < START_ERROR && !has_many_pairs);
        let center = |axis: Axis| axis.center;
        trusted
            .map(center)
            .or_else(|| mirror::search(&self.sinogram, work))
            .or(from_moments.map(center))
    }

    fn refine(&self, center: f64, work: &mut Workspace) -> Option<Axis> {
        let start = Axis::at(center, self.tilt.unwrap_or(0.0));
        let from_moments = self.by_moments(start, work);
        let start = from_moments
            .filter(|axis| {
                (axis.center - center).abs() < REFINED_DISTANCE && axis.center_error < REFINED_ERROR
            })
            .unwrap_or(start);
        match (from_moments, self.by_mirror(start, work)) {
            (Some(from_moments), Some(from_mirror)) => Some(from_moments.combine(from_mirror)),
            (from_moments, from_mirror) => from_moments.or(from_mirror),
        }
    }

    fn by_moments(&self, start: Axis, work: &mut Workspace) -> Option<Axis> {
        let longest_step = self.sinogram.piece.channels as f64 * LONGEST_STEP_SHARE;
        self.solve(start, longest_step, |centers| {
            moments::newton_terms(&self.sinogram, centers, work)
        })
    }

    /// Goes from much blur to little, and takes the mean of the most precise results.
    fn by_mirror(&self, start: Axis, work: &mut Workspace) -> Option<Axis> {
        let sinogram = &self.sinogram;
        let pairs = Pairs::new(sinogram, start.center, usize::MAX)?;
        // Across a seam, more views lower the noise and fewer follow the object better.
        let is_useful = |&half_window: &usize| {
            let is_short = half_window <= MOST_HALF_WINDOW
                && 2.0 * half_window as f64 * sinogram.step < LONGEST_FIT_ARC;
            half_window == pairs.resampling.half_window || pairs.count < FEW_PAIRS && is_short
        };
        let mut best: Option<Axis> = None;
        let [mut weights, mut centers, mut tilts] = [0.0; 3];
        let half_windows = [8, 4, 2, 1].map(|times| times * pairs.resampling.half_window);
        let most_octaves = (sinogram.piece.channels / BLURS_ACROSS).max(2).ilog2();
        for half_window in half_windows.into_iter().filter(is_useful) {
            let mut pairs = pairs;
            pairs.resampling.half_window = half_window;
            for smoothing in (1..=most_octaves).rev() {
                let from = best.unwrap_or(start);
                pairs.resampling.center = from.center;
                let found = self.solve(from, f64::from(1u32 << smoothing), |centers| {
                    mirror::newton_terms(sinogram, pairs, smoothing, centers, work)
                });
                if let Some(Axis { center, center_error, tilt, .. }) = found {
                    let weight = center_error.powi(-ERROR_POWER);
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
        mut newton_terms: impl FnMut(&[f64]) -> NewtonTerms,
    ) -> Option<Axis> {
        let height = self.heights.iter().fold(0.0, |most: f64, height| most.max(height.abs()));
        for _ in 0..MOST_NEWTON_STEPS {
            let mut centers = [0.0; MOST_SAMPLE_ROWS];
            for (center, height) in centers.iter_mut().zip(self.heights) {
                *center = axis.center + axis.tilt * height;
            }
            let step = self.step(&newton_terms(&centers[..self.heights.len()]))?;
            let length = step.center.abs() + step.tilt.abs() * height;
            let share = (longest_step / length).min(1.0);
            let (center, tilt) = (axis.center + share * step.center, axis.tilt + share * step.tilt);
            axis = Axis { center, tilt, ..step };
            if length < (0.5 * axis.center_error).clamp(LEAST_TOLERANCE, MOST_TOLERANCE) {
                return (self.sinogram.distance_to_end(center) > 0.0).then_some(axis);
            }
        }
        None
    }

    /// The least-squares line through the rows' own steps `g / c` against their heights `h`, with
    /// their curvatures `c` for weights:
    ///
    /// ```text
    /// mean height m = sum(c h) / sum(c)
    /// tilt          = sum(g (h - m)) / sum(c (h - m)^2)
    /// center        = sum(g) / sum(c) - tilt m
    /// ```
    fn step(&self, terms: &NewtonTerms) -> Option<Axis> {
        let rows = || terms.rows.iter().zip(self.heights);
        let sum = |term: &dyn Fn(&RowTerms, f64) -> f64| -> f64 {
            rows().map(|(row, &height)| term(row, height)).sum()
        };
        let curvature = sum(&|row, _| row.curvature);
        let mut step = Axis::at(sum(&|row, _| row.negative_gradient) / curvature, 0.0);
        step.center_error = (terms.variance.sqrt() / curvature).hypot(LEAST_ERROR);
        if self.tilt.is_none() {
            let mean_height = sum(&|row, height| row.curvature * height) / curvature;
            let tilt_curvature = sum(&|row, height| row.curvature * (height - mean_height).powi(2));
            let variance = sum(&|row, height| row.variance * (height - mean_height).powi(2));
            step.tilt = sum(&|row, height| row.negative_gradient * (height - mean_height))
                / tilt_curvature.max(0.0);
            step.tilt_error = (variance.sqrt() / tilt_curvature)
                .hypot(LEAST_ERROR * (curvature / tilt_curvature).sqrt());
            step.center -= step.tilt * mean_height;
            step.center_error = step.center_error.hypot(step.tilt_error * mean_height);
        }
        (curvature > 0.0 && (step.center + step.center_error).is_finite()).then_some(step)
    }
}

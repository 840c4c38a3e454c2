//! A sample's views, resampled as parallel-beam profiles at any angle.

use std::f64::consts::TAU;

use tomostep_geometry::{Beam, Scanner};

use super::columns::Columns;
use crate::angles::AngleOrder;
use crate::rays::Piece;

/// The most views on each side that go into one profile.
pub(super) const MOST_HALF_WINDOW: usize = 16;

/// An interval of more than this many usual steps, or than a quarter turn, is a gap in the scan.
const GAP_STEPS: f64 = 4.0;
const GAP_ANGLE: f64 = TAU / 4.0 + 1e-9;

/// Views closer than this share of the mean interval repeat one angle.
const REPEAT_SHARE: f64 = 0.05;

/// The least sum of squares of a fit's angles about their mean, in squared steps.
const LEAST_SPREAD: f64 = 0.02;

/// A fan is rebinned in at most this many runs of channels.
const FAN_RUNS: usize = 128;

/// The widest interval that is no gap.
fn widest_interval(step: f64) -> f64 {
    (GAP_STEPS * step).min(GAP_ANGLE)
}

/// A row's value between its channels, or at the nearer end.
fn between(lines: &[f32], at: f64) -> f32 {
    let at = at.clamp(0.0, (lines.len() - 1) as f64);
    let [before, after] = [at.floor(), at.ceil()].map(|channel| lines[channel as usize]);
    before + (after - before) * at.fract() as f32
}

#[derive(Clone, Copy)]
pub(super) struct Sinogram<'a> {
    pub piece: &'a Piece,
    pub scanner: &'a Scanner,
    views: &'a [usize],
    angles: &'a [f64],
    /// The arc that they cover; `TAU` long if it has no ends.
    pub start: f64,
    pub arc: f64,
    /// The mean distance between different angles, and the views at each.
    pub step: f64,
    repeats: usize,
    /// What profiles are multiplied by, and the pixels that are mended in them.
    pub scale: f32,
    pub columns: Option<&'a Columns>,
    /// -1 takes the stage to turn against the angles.
    direction: f64,
}

/// How a profile is made from views.
#[derive(Clone, Copy)]
pub(super) struct Resampling {
    /// The center that a fan's rays are measured from.
    pub center: f64,
    /// A line is fitted through this many angles on each side.
    pub half_window: usize,
    /// How far the line may be followed into a gap.
    pub extrapolation: f64,
}

impl<'a> Sinogram<'a> {
    /// `None` if there are too few different angles to say anything.
    pub fn new(piece: &'a Piece, scanner: &'a Scanner, order: &'a AngleOrder) -> Option<Self> {
        let AngleOrder { views, angles } = order;
        let mut sinogram = Self {
            piece,
            scanner,
            views,
            angles,
            start: 0.0,
            arc: TAU,
            step: 0.0,
            repeats: 1,
            scale: 1.0,
            columns: None,
            direction: 1.0,
        };
        let interval = |index: isize| sinogram.angle(index) - sinogram.angle(index - 1);
        let indices = 0..views.len() as isize;
        let first = indices.clone().max_by(|&a, &b| interval(a).total_cmp(&interval(b)))?;
        let arc = TAU - interval(first);
        let distinct =
            indices.filter(|&at| interval(at) > REPEAT_SHARE * arc / views.len() as f64).count();
        if distinct < 3 || arc <= 0.0 {
            return None;
        }
        let step = arc / (distinct - 1) as f64;
        let is_closed = TAU - arc <= widest_interval(step);
        sinogram.start = sinogram.angle(first);
        sinogram.arc = if is_closed { TAU } else { arc };
        sinogram.step = step;
        sinogram.repeats = (views.len() + distinct / 2) / distinct;
        Some(sinogram)
    }

    /// The same profiles, but for a stage that turns the other way.
    pub fn reversed(self) -> Self {
        Self { direction: -self.direction, ..self }
    }

    pub fn is_closed(&self) -> bool {
        self.arc == TAU
    }

    pub fn is_fan(&self) -> bool {
        self.scanner.beam != Beam::Parallel
    }

    /// The largest angle between the central ray and one that has a mirror image on the detector.
    pub fn half_fan(&self, center: f64) -> f64 {
        self.scanner.ray(self.distance_to_end(center).max(0.0)).0.abs()
    }

    /// Channels from a center to the nearer end of the detector.
    pub fn distance_to_end(&self, center: f64) -> f64 {
        center.min(self.piece.channels as f64 - 1.0 - center)
    }

    /// The half window at which profiles this far apart use all the views.
    pub fn half_window_for(&self, spacing: f64) -> usize {
        ((spacing / self.step / 2.0).round() as usize).clamp(1, MOST_HALF_WINDOW)
    }

    /// Fills `out` with each row's line integrals along the direction `angle`; NaN where the scan
    /// does not have them.
    pub fn resample(&self, angle: f64, resampling: Resampling, out: &mut [f32]) {
        let channels = self.piece.channels;
        // Neighboring rays of a fan are nearly parallel, and share their views.
        let run = if self.is_fan() { 1 + channels / FAN_RUNS } else { channels };
        out.fill(0.0);
        for first in (0..channels).step_by(run) {
            let part = first..(first + run).min(channels);
            let offset = (part.start + part.end - 1) as f64 / 2.0 - resampling.center;
            let fan_angle = self.direction * self.scanner.ray(offset).0;
            let found = self.fit(angle - fan_angle, resampling, |view, weight| {
                for (row, out) in out.chunks_exact_mut(channels).enumerate() {
                    let span = self.piece.span(view, row);
                    let is_blank = self.piece.counts[span.clone()].iter().all(|&count| count < 0.0);
                    let weight = if is_blank { f32::NAN } else { self.scale * weight };
                    let (lines, out) = (&self.piece.lines[span], out[part.clone()].iter_mut());
                    match self.scanner.orbit.shifts.get(view) {
                        None => out.zip(&lines[part.clone()]).for_each(|(o, p)| *o += weight * p),
                        Some([shift, _]) => out
                            .zip(part.clone())
                            .for_each(|(o, at)| *o += weight * between(lines, at as f64 + shift)),
                    }
                }
            });
            if !found {
                out.chunks_exact_mut(channels).for_each(|out| out[part.clone()].fill(f32::NAN));
            }
        }
        self.columns.inspect(|columns| columns.mend(out));
    }

    /// Calls `add` with the views and weights of a line fitted near `angle`, if there is one.
    fn fit(&self, angle: f64, resampling: Resampling, mut add: impl FnMut(usize, f32)) -> bool {
        let angle = angle.rem_euclid(TAU);
        let next = self.angles.partition_point(|&other| other <= angle) as isize;
        let widest = widest_interval(self.step);
        let joined = |index: isize| self.angle(index) - self.angle(index - 1) <= widest;
        let mut range = next - 1..next + 1;
        if !joined(next) {
            let (past, ahead) = (angle - self.angle(next - 1), self.angle(next) - angle);
            if past.min(ahead) > resampling.extrapolation {
                return false;
            }
            range = if past < ahead { next - 1..next } else { next..next + 1 };
        }
        let wanted = (2 * resampling.half_window * self.repeats).min(self.views.len());
        while range.len() < wanted {
            let is_nearer = angle - self.angle(range.start - 1) < self.angle(range.end) - angle;
            match (joined(range.start), joined(range.end)) {
                (true, ahead) if is_nearer || !ahead => range.start -= 1,
                (_, true) => range.end += 1,
                _ => break,
            }
        }
        let count = range.len() as f64;
        let mean = range.clone().map(|index| self.angle(index)).sum::<f64>() / count;
        let squares: f64 = range.clone().map(|index| (self.angle(index) - mean).powi(2)).sum();
        // Views at nearly one angle have no slope to follow.
        let slope = (angle - mean) / squares.max(LEAST_SPREAD * self.step * self.step);
        for index in range {
            let view = self.views[self.wrap(index).0];
            add(view, (1.0 / count + slope * (self.angle(index) - mean)) as f32);
        }
        true
    }

    fn angle(&self, index: isize) -> f64 {
        let (index, turns) = self.wrap(index);
        self.angles[index] + TAU * turns
    }

    /// The list of views repeats with each turn.
    fn wrap(&self, index: isize) -> (usize, f64) {
        let count = self.views.len() as isize;
        if (0..count).contains(&index) {
            return (index as usize, 0.0);
        }
        (index.rem_euclid(count) as usize, index.div_euclid(count) as f64)
    }
}

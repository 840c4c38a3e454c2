//! Shifts of the object's shadow from view to view, as files record them.
//!
//! Few formats fix their signs, so the frames are asked. The shadow's centroid moves smoothly with
//! the angle; what is left of its path is the shifts.

use std::path::PathBuf;

use tomostep_base::algebra::dot;
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, finding, memory};
use tomostep_scan::{Frames, Role};

use super::stack::{Stack, StoredField};

/// So many frames are read to find the signs.
const MOST_FRAMES: usize = 32;
/// Of the angle, in the centroid's own path. A cone beam adds the second.
const HARMONICS: usize = 2;
/// In standard errors.
const SIGNIFICANCE: f64 = 4.0;
/// How far the centroid may move for each pixel of a shift. It lags if the object leaves the frame.
const SLOPES: std::ops::Range<f64> = 0.4..1.6;
/// In pixels. Motors record their noise too.
const LEAST_SHIFT: f64 = 0.01;

/// How far a format says what its series mean.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Convention {
    /// The first moves the shadow to later channels, and the second to later rows.
    Known,
    /// The same, but for the signs, which the frames may overrule.
    Likely,
    /// Any may run along either direction, with either sign.
    Unknown,
}

#[derive(Clone)]
pub(super) struct RecordedShifts {
    pub origin: String,
    /// If they have one of their own.
    pub file: Option<PathBuf>,
    /// Each has a number of pixels for each view or frame.
    pub series: Vec<Vec<f64>>,
    pub convention: Convention,
}

/// The views that shifts belong to.
pub(super) struct Views<'a> {
    pub frames: &'a Stack,
    pub role: Role,
    pub flats: Option<&'a StoredField>,
    /// In radians.
    pub angles: Option<&'a [f64]>,
}

impl RecordedShifts {
    pub fn are_none(&self) -> bool {
        match self.convention {
            Convention::Unknown => !self.series.iter().any(|series| varies(series)),
            _ => self.series.iter().flatten().all(|&shift| shift == 0.0),
        }
    }

    /// Channels and rows for each view, once every series has a number for each.
    pub fn resolve(&self, views: &Views<'_>, warnings: &Warnings) -> Result<Option<Vec<[f64; 2]>>> {
        let (origin, count) = (&self.origin, views.frames.frames());
        let path = views.angles.filter(|_| self.convention != Convention::Known);
        let path = path.map(|angles| CentroidPath::measure(views, angles)).transpose()?;
        let mut shifts = vec![[0.0; 2]; count];
        let mut is_confirmed = vec![false; self.series.len()];
        for direction in 0..2 {
            let sign = |at: usize| Some((at, path.as_ref()?.sign_of(&self.series[at], direction)?));
            let seen = match self.convention {
                Convention::Unknown => (0..self.series.len()).find_map(sign),
                _ => sign(direction),
            };
            let assumed = (self.convention != Convention::Unknown).then_some((direction, 1.0));
            let Some((at, sign)) = seen.or(assumed) else { continue };
            is_confirmed[at] |= seen.is_some() || self.convention == Convention::Known;
            // A motor's position counts from anywhere.
            let series = &self.series[at];
            let zero = assumed.map_or(series.iter().sum::<f64>() / count as f64, |_| 0.0);
            for (shift, value) in shifts.iter_mut().zip(series) {
                shift[direction] = sign * (value - zero);
            }
        }
        let doubtful = self.series.iter().zip(&is_confirmed).filter(|(it, is)| varies(it) && !**is);
        if doubtful.count() > 0 {
            let taken = match (self.convention, is_confirmed.contains(&true)) {
                (Convention::Unknown, false) => "are not applied",
                (Convention::Unknown, true) => "are not all applied",
                _ => "are applied as corrections",
            };
            warnings.report(finding!(
                Shifts,
                "the shifts in {origin} differ from view to view, and {taken}, since the frames \
                 do not show which way they go; 'shifts-from' gives others, or none"
            ));
        }
        Ok(Some(shifts).filter(|all| all.iter().any(|shift| *shift != [0.0; 2])))
    }
}

fn varies(series: &[f64]) -> bool {
    series.iter().any(|shift| (shift - series[0]).abs() > LEAST_SHIFT)
}

/// The shadow's centroid in some views.
struct CentroidPath {
    views: Vec<usize>,
    /// Its channels and its rows.
    positions: [Vec<f64>; 2],
    /// Orthonormal. They span the path of an object that only turns.
    smooth_paths: Vec<Vec<f64>>,
}

impl CentroidPath {
    fn measure(scan: &Views<'_>, angles: &[f64]) -> Result<Self> {
        let [count, rows, channels] = scan.frames.shape();
        let mut flat = memory::filled(rows * channels, f32::NAN)?;
        match scan.flats {
            Some(StoredField::Constant(value, _)) => flat.fill(*value),
            Some(StoredField::Frames(flats, _)) => flats.read(0..1, 0..rows, &mut flat)?,
            None => {}
        }
        let mut frame = memory::filled(flat.len(), 0.0)?;
        let mut path = Self { views: vec![], positions: [vec![], vec![]], smooth_paths: vec![] };
        let picks = count.min(MOST_FRAMES);
        for view in (0..picks).map(|pick| pick * count / picks) {
            scan.frames.read(view..view + 1, 0..rows, &mut frame)?;
            if scan.flats.is_none() && view == 0 {
                flat.fill(frame.iter().copied().fold(0.0, f32::max));
            }
            if scan.role == Role::Counts {
                frame.iter_mut().zip(&flat).for_each(|(value, flat)| *value = (flat / *value).ln());
            }
            if let Some(centroid) = centroid(&frame, channels) {
                path.views.push(view);
                path.positions.iter_mut().zip(centroid).for_each(|(all, at)| all.push(at));
            }
        }
        for term in 1..=2 * HARMONICS + 1 {
            let wave = if term % 2 == 0 { f64::sin } else { f64::cos };
            let at = |&view: &usize| wave((term / 2) as f64 * angles[view]);
            let rest = path.roughness(path.views.iter().map(at).collect());
            let length = dot(&rest, &rest).sqrt();
            if length > 1e-6 {
                path.smooth_paths.push(rest.iter().map(|value| value / length).collect());
            }
        }
        Ok(path)
    }

    /// What no smooth path explains.
    fn roughness(&self, mut values: Vec<f64>) -> Vec<f64> {
        for smooth in &self.smooth_paths {
            let share = dot(&values, smooth);
            values.iter_mut().zip(smooth).for_each(|(value, smooth)| *value -= share * smooth);
        }
        values
    }

    /// 1 or -1, if the centroid clearly follows these shifts along channels (0) or rows (1).
    fn sign_of(&self, shifts: &[f64], direction: usize) -> Option<f64> {
        let shifts = self.roughness(self.views.iter().map(|&view| shifts[view]).collect());
        let moves = self.roughness(self.positions[direction].clone());
        let freedom = self.views.len().checked_sub(self.smooth_paths.len() + 2)? as f64 + 1.0;
        let (spread, slope) = (dot(&shifts, &shifts), dot(&shifts, &moves) / dot(&shifts, &shifts));
        let variance = (dot(&moves, &moves) - slope * slope * spread).max(0.0) / freedom / spread;
        let is_clear = slope.abs() > SIGNIFICANCE * variance.sqrt() && varies(&shifts);
        (is_clear && SLOPES.contains(&slope.abs())).then(|| slope.signum())
    }
}

/// Its channel and row, if the frame of line integrals has a shadow.
fn centroid(lines: &[f32], channels: usize) -> Option<[f64; 2]> {
    let (mut mass, mut moments) = (0.0, [0.0; 2]);
    for (at, &line) in lines.iter().enumerate().filter(|(_, line)| line.is_finite()) {
        mass += f64::from(line);
        moments[0] += f64::from(line) * (at % channels) as f64;
        moments[1] += f64::from(line) * (at / channels) as f64;
    }
    (mass > 0.0).then(|| moments.map(|moment| moment / mass))
}

//! Exposures, shifts and vectors, for just the views that are used.

use tomostep_base::warnings::Warnings;
use tomostep_base::{FindingKind, Result, error, finding, memory};
use tomostep_scan::{Frames, Role};

use super::assembly::Assembly;
use super::contents::Contents;
use super::layout::Part;
use super::shifts::{Convention, Views};
use super::stack::StoredField;
use super::vectors::Vectors;

/// Exposures that differ by less than this share are taken for one.
const EXPOSURE_TOLERANCE: f64 = 1e-4;
/// So many pairs of views are held against recorded exposures.
const MOST_PAIRS: usize = 16;
/// A ratio of squared differences that chance seldom reaches in so many.
const WORSE: f64 = 4.0;

impl Assembly {
    pub fn vectors(&self, contents: &Contents) -> Part<Vectors> {
        let Some(stored) = contents.ancillary.vectors.clone()? else { return Ok(None) };
        let views = self.of_views(&stored.views, "sets of vectors", &stored.origin);
        Ok(Some(Vectors { views: views.map_err(|it| it.about(FindingKind::Geometry))?, ..stored }))
    }

    /// The light of each view over that of a flat, or of the first view if the flats' is unknown.
    pub fn exposures(&self, contents: &Contents, warnings: &Warnings) -> Part<Vec<f64>> {
        let stored = contents.ancillary.exposures.clone()?;
        let Some(list) = stored.filter(|_| self.role == Role::Counts) else { return Ok(None) };
        let views = self.of_views(&list.values, "exposures", &list.origin)?;
        let is_usable = |light: &f64| light.is_finite() && *light > 0.0;
        let mut flats = match &self.flats {
            Ok(Some(StoredField::Frames(flats, _))) if flats.is_stored_with(&self.views) => {
                flats.of_each_frame(&list.values).unwrap_or_default()
            }
            _ => Vec::new(),
        };
        flats.retain(is_usable);
        let mean = Some(flats.iter().sum::<f64>() / flats.len() as f64).filter(is_usable);
        let reference = mean.or(views.iter().copied().find(is_usable));
        let reference =
            reference.ok_or_else(|| error!(Data, "{} has no positive exposure", list.origin))?;
        // Screening finds a view that had no light.
        let ratio = |light| if is_usable(light) { light / reference } else { 1.0 };
        let ratios: Vec<_> = views.iter().map(ratio).collect();
        let differ = ratios.iter().any(|ratio| (ratio - 1.0).abs() > EXPOSURE_TOLERANCE);
        if differ && !contents.ancillary.exposures_are_named && self.belie(&ratios)? {
            let doubt = finding!(
                Air,
                "the views' brightness does not follow {}, which is therefore not applied; \
                 'exposures-from' applies it all the same",
                list.origin
            );
            warnings.report(doubt);
            return Ok(None);
        }
        Ok(differ.then_some(ratios))
    }

    /// Whether dividing by these exposures makes neighboring views clearly less alike, as a
    /// monitor does that reads noise.
    fn belie(&self, exposures: &[f64]) -> Result<bool> {
        let [views, rows, channels] = self.views.shape();
        let mut pair = memory::filled(2 * channels, 0.0)?;
        let (mut as_stored, mut as_divided) = (0.0, 0.0);
        for view in (0..views - 1).step_by(views.div_ceil(MOST_PAIRS)) {
            self.views.read(view..view + 2, rows / 2..rows / 2 + 1, &mut pair)?;
            let (first, second) = pair.split_at(channels);
            let step = (brightness(second) / brightness(first)).ln();
            if step.is_finite() {
                as_stored += step.powi(2);
                as_divided += (step - (exposures[view + 1] / exposures[view]).ln()).powi(2);
            }
        }
        Ok(as_divided > WORSE * as_stored)
    }

    /// How far each view's shadow is moved, in channels and rows.
    pub fn shifts(&self, contents: &Contents, warnings: &Warnings) -> Part<Vec<[f64; 2]>> {
        let Some(mut recorded) = contents.ancillary.shifts.clone()? else { return Ok(None) };
        let origin = &recorded.origin;
        let of_views = |series: &Vec<f64>| {
            let kept = self.of_views(series, "shifts", origin)?;
            match kept.iter().position(|shift| !shift.is_finite()) {
                Some(view) => {
                    Err(error!(Data, "the shift of view {view} in {origin} is no number"))
                }
                None => Ok(kept),
            }
        };
        recorded.series = match recorded.series.iter().map(of_views).collect::<Result<_>>() {
            Ok(series) => series,
            // Many writers fill such fields with anything.
            Err(cause) if recorded.convention == Convention::Unknown => {
                warnings.report(finding!(Shifts, "{cause}, so the shifts are not applied"));
                return Ok(None);
            }
            Err(cause) => {
                let message = format!("{cause}; 'shifts-from' gives others, or none");
                return Err(cause
                    .reworded(message)
                    .about(FindingKind::Shifts)
                    .offer("shifts-from", "none"));
            }
        };
        if recorded.are_none() {
            return Ok(None);
        }
        let flats = self.flats.as_ref().ok().and_then(Option::as_ref);
        let views = Views {
            frames: &self.views,
            role: self.role,
            flats,
            angles: self.angles.as_ref().ok().map(|angles| &angles.values[..]),
        };
        recorded.resolve(&views, warnings)
    }
}

fn brightness(row: &[f32]) -> f64 {
    row.iter().filter(|it| it.is_finite()).map(|&it| f64::from(it)).sum()
}

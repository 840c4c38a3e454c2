//! Exposures, shifts and vectors, for just the views that are used.

use tomostep_base::warnings::Warnings;
use tomostep_base::{FindingKind, Result, error, finding};
use tomostep_scan::Role;

use super::assembly::Assembly;
use super::contents::{Contents, StoredField};
use super::layout::Part;
use super::shifts::{Convention, Views};
use super::vectors::Vectors;

/// Exposures that differ by less than this share are taken for one.
const EXPOSURE_TOLERANCE: f64 = 1e-4;

impl Assembly {
    pub fn vectors(&self, contents: &Contents) -> Part<Vectors> {
        let Some(stored) = contents.ancillary.vectors.clone()? else { return Ok(None) };
        let views = self.of_views(&stored.views, "sets of vectors", &stored.origin);
        Ok(Some(Vectors { views: views.map_err(|it| it.about(FindingKind::Geometry))?, ..stored }))
    }

    /// The light of each view over that of a flat, or of the first view if the flats' is unknown.
    pub fn exposures(&self, contents: &Contents) -> Part<Vec<f64>> {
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
        Ok(differ.then_some(ratios))
    }

    /// How far each view's shadow is moved, in channels and rows.
    pub fn shifts(&self, contents: &Contents, warnings: &Warnings) -> Part<Vec<[f64; 2]>> {
        let Some(mut recorded) = contents.ancillary.shifts.clone()? else { return Ok(None) };
        let origin = &recorded.origin;
        let of_views = |series: &Vec<f64>| {
            let kept = self.of_views(series, "shifts", origin)?;
            match kept.iter().position(|shift| !shift.is_finite()) {
                Some(view) => Err(error!(Data, "the shift of view {view} in {origin} is no number")),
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
                return Err(cause.reworded(message).about(FindingKind::Shifts));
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

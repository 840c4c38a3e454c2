//! Whether a list of angles can be a scan's.

use std::f64::consts::{PI, TAU};

use tomostep_base::memory::reserved;
use tomostep_base::warnings::Warnings;
use tomostep_base::{FindingKind, Result, error, finding};
use tomostep_geometry::Scanner;

use super::rays::Piece;

/// A shorter span may be of radians that were taken for degrees.
const LEAST_SPAN_DEGREES: f64 = 15.0;

/// A span between these may be of degrees that were taken for radians: up to a turn, and a margin.
const MOST_TURNS: f64 = 20.0;
const FULL_TURN_AS_RADIANS: f64 = 370.0 + PI;

/// Refuses angles that are all the same, and warns of those that look like another unit.
pub(super) fn check(scanner: &Scanner, warnings: &Warnings) -> Result<()> {
    // A free path may not turn at all.
    if !scanner.orbit.poses.is_empty() {
        return Ok(());
    }
    let (angles, views) = (&scanner.angles, scanner.views());
    let least = angles.iter().copied().fold(f64::INFINITY, f64::min);
    let span = angles.iter().copied().fold(least, f64::max) - least;
    if views > 1 && span == 0.0 {
        let refusal = error!(
            Data,
            "all {views} views have the angle {} degrees; supply the true ones with 'angles-from' \
             or 'angle-range'",
            least.to_degrees()
        );
        return Err(refusal.about(FindingKind::Angles));
    }
    let degrees = span.to_degrees();
    if views > 1 && degrees < LEAST_SPAN_DEGREES {
        let doubt = finding!(
            Angles,
            "the angles span only {degrees:.2} degrees; if they are radians, set 'angle-unit' to rad"
        );
        warnings.report(doubt.offer("angle-unit", "rad"));
    } else if span > MOST_TURNS * TAU && span < FULL_TURN_AS_RADIANS && scanner.orbit.feed == 0.0 {
        let doubt = finding!(
            Angles,
            "the angles span {:.0} turns; if they are degrees, set 'angle-unit' to deg",
            span / TAU
        );
        warnings.report(doubt.offer("angle-unit", "deg"));
    }
    Ok(())
}

/// Views in order of their angle within one turn.
pub(super) struct AngleOrder {
    pub views: Vec<usize>,
    /// From 0 to `TAU`.
    pub angles: Vec<f64>,
}

impl AngleOrder {
    pub fn with_capacity(views: usize) -> Result<Self> {
        Ok(Self { views: reserved(views)?, angles: reserved(views)? })
    }

    /// Sorts the views that have weight in a sample.
    pub fn sort(&mut self, sample: &Piece, angles: &[f64]) {
        let key = |view: usize| angles[view].rem_euclid(TAU);
        self.views.clear();
        self.views.extend((0..sample.views).filter(|&view| sample.is_usable(view)));
        self.views.sort_unstable_by(|&a, &b| key(a).total_cmp(&key(b)).then(a.cmp(&b)));
        self.angles.clear();
        self.angles.extend(self.views.iter().map(|&view| key(view)));
    }
}

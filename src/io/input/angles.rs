//! The angles of the views: listed, given as a range, or planned by the scanner.

use std::f64::consts::{PI, TAU};

use tomostep_base::warnings::Warnings;
use tomostep_base::{FindingKind, Result, ensure, error, finding};
use tomostep_options::table::{ANGLE_RANGE, ANGLE_UNIT, ANGLES_FROM};
use tomostep_options::{Options, choices};

use super::list::List;

pub(super) const REMEDY: &str = "supply the angles with 'angles-from' or 'angle-range'";

/// Angles in radians.
#[derive(Clone)]
pub(super) struct Angles {
    pub values: Vec<f64>,
    pub origin: String,
}

/// The rotation that a scanner set out to make, in radians.
#[derive(Clone)]
pub(super) struct PlannedRotation {
    pub start: f64,
    pub step: f64,
    pub views: usize,
    /// The planned view of each stored one, where the file records which were dropped.
    pub kept: Option<Vec<usize>>,
    pub origin: String,
}

impl PlannedRotation {
    /// The angles of the first `count` stored views.
    pub fn angles(&self, count: usize) -> Angles {
        let planned =
            |view| self.kept.as_ref().and_then(|kept| kept.get(view)).copied().unwrap_or(view);
        let values = (0..count).map(|view| self.start + self.step * planned(view) as f64).collect();
        Angles { values, origin: self.origin.clone() }
    }
}

impl Angles {
    /// The unit is the option's, then the list's own, then degrees.
    pub fn listed(list: &List, options: &Options, warnings: &Warnings) -> Result<Self> {
        let origin = list.origin.clone();
        let unit = options
            .choice()
            .map(choices::AngleUnit::name)
            .or(list.unit.as_deref())
            .unwrap_or_default();
        let convert = match unit.to_lowercase().as_str() {
            "deg" | "degs" | "degree" | "degrees" | "°" => f64::to_radians,
            "rad" | "rads" | "radian" | "radians" => std::convert::identity,
            "mrad" => |angle| angle / 1000.0,
            "" | "undefined" | "unknown" | "none" => {
                warnings.report(finding!(Angles,
                    "the angles in {origin} have no unit and are taken as degrees; 'angle-unit' \
                     sets it"
                ).offer(ANGLE_UNIT.name(), likely_unit(&list.values)));
                f64::to_radians
            }
            _ => {
                return Err(error!(
                    Data,
                    "the angles in {origin} are in '{unit}'; set 'angle-unit' to deg or rad"
                )
                .about(FindingKind::Angles)
                .offer(ANGLE_UNIT.name(), likely_unit(&list.values)));
            }
        };
        Ok(Self { values: list.values.iter().copied().map(convert).collect(), origin })
    }

    /// The option's range, if it is set, over so many views.
    pub fn ranged(options: &Options, views: usize) -> Option<Self> {
        let &[start, end] = options.numbers(ANGLE_RANGE) else { return None };
        let steps = views.saturating_sub(usize::from(options.is(choices::LastAngle::AtEnd))).max(1);
        let in_radians = options.is(choices::AngleUnit::Radians);
        let angle = |view| start + (end - start) * view as f64 / steps as f64;
        let values =
            (0..views).map(angle).map(|angle| if in_radians { angle } else { angle.to_radians() });
        Some(Self { values: values.collect(), origin: "'angle-range'".to_owned() })
    }

    pub fn select(&self, views: &[usize]) -> Self {
        Self {
            values: views.iter().map(|&view| self.values[view]).collect(),
            origin: self.origin.clone(),
        }
    }

    /// How many a live writer has written, if it sized the list ahead with zeros or NaN.
    pub fn written(&self) -> usize {
        let last = self.values.iter().rposition(|angle| *angle != 0.0 && !angle.is_nan());
        let count = last.map_or(0, |last| last + 1);
        // A zero is taken as written if it comes first, or where the rotation was heading.
        let is_likely = match self.values[..count] {
            [] => true,
            [.., before, last] => {
                let step = last - before;
                ((last + step + PI).rem_euclid(TAU) - PI).abs() < step.abs() / 2.0
            }
            _ => false,
        };
        count + usize::from(is_likely && self.values.get(count) == Some(&0.0))
    }

    /// The least and the greatest.
    pub fn bounds(&self) -> (f64, f64) {
        let all = self.values.iter().copied();
        (all.clone().fold(f64::INFINITY, f64::min), all.fold(f64::NEG_INFINITY, f64::max))
    }

    /// Refuses angles that cannot be a scan's.
    pub fn check(&self) -> Result<()> {
        let Self { values, origin } = self;
        if let Some(view) = values.iter().position(|angle| !angle.is_finite()) {
            return Err(error!(
                Data,
                "the angle of view {view} in {origin} is {}; {REMEDY}", values[view]
            ));
        }
        if values.len() < 2 {
            return Ok(());
        }
        let (least, most) = self.bounds();
        let (count, span) = (values.len(), most - least);
        ensure!(
            span > 0.0,
            Data,
            "all {count} angles in {origin} are {}; {REMEDY}",
            least.to_degrees()
        );
        Ok(())
    }
}

/// Only to be offered: few scans span less than 7 degrees, or more than 7 radians.
fn likely_unit(angles: &[f64]) -> &'static str {
    let ends = [f64::min, f64::max].map(|pick| angles.iter().copied().fold(f64::NAN, pick));
    if ends[1] - ends[0] < 7.0 { "rad" } else { "deg" }
}

pub(super) fn check_options(options: &Options) -> Result<()> {
    if options.is_set(ANGLE_RANGE) {
        ensure!(
            options.numbers(ANGLE_RANGE).len() == 2,
            Argument,
            "'angle-range' takes a start and an end, such as 0,180"
        );
        ensure!(
            !options.is_set(ANGLES_FROM),
            Argument,
            "set 'angles-from' or 'angle-range', not both"
        );
    }
    Ok(())
}

//! Whether any image can explain a scan, and if not, which of the usual mistakes would.
//!
//! The trials take a few rows of the sample and no solver, so they come before the reconstruction.

mod axes;
mod moments;

use std::f64::consts::{PI, TAU};

use moments::{Fit, Profiles, wander};
use tomostep_base::warnings::Warnings;
use tomostep_base::{Finding, Result, finding};
use tomostep_geometry::{Beam, Scanner};
use tomostep_options::Options;
use tomostep_options::choices::{AngleUnit, Direction};
use tomostep_options::table::{ANGLE_RANGE, CENTER, GEOMETRY};

use crate::rays::Piece;
use crate::sample::Sample;
use crate::screening::holds_object;
use crate::screening::light::{Light, Meter};
use crate::statistics::{mean, spread};
use crate::transmission::Scan;

/// From this inconsistency on, causes are tried; from this one on, it is reported without a cause.
const SUSPICIOUS: f64 = 0.003;
const PLAIN: f64 = 0.04;

/// A cause fits if it leaves less than this share of the excess.
const CAUSE_SHARE: f64 = 0.15;

/// At most this many rows are tried.
const MOST_ROWS: usize = 3;

/// A cone's row is a fan if it is within this angle of the middle plane.
const LEVEL_ANGLE: f64 = 0.02;

/// A row holds the whole object if its ends read less than this share of its mean, in so many views.
const EMPTY_SHARE: f64 = 0.05;
const END_VIEWS: usize = 16;

/// Sources are tried at these multiples of the detector's width.
const SOURCE_DISTANCES: [f64; 7] = [0.8, 1.2, 1.6, 2.1, 3.0, 4.5, 8.0];

/// A smaller error in the center or the shifts, in channels, does no harm.
const LEAST_SHIFT: f64 = 0.3;

/// Reports what no image can explain. `scanner` has the axis that was found.
pub(super) fn check(
    whole: &Scan,
    sample: &Sample,
    rows: &[usize],
    scanner: &Scanner,
    options: &Options,
    warnings: &Warnings,
) -> Result<()> {
    if !holds_object(scanner)
        || scanner.orbit.inclination != 0.0
        || !scanner.orbit.shifts.is_empty()
    {
        return Ok(());
    }
    let trial = Trial::new(sample.meter(), rows, scanner);
    let given = trial.fit(scanner, 0.0, &[]);
    if given.is_some_and(|fit| fit.excess <= SUSPICIOUS.powi(2) * fit.signal) {
        return Ok(());
    }
    let cause = match given.and_then(|fit| trial.cause(fit, options)) {
        Some(cause) => Some(cause),
        None => axes::cause(whole, sample, scanner, given.is_some(), options)?,
    };
    let is_plain = |fit: &Fit| scanner.beam == Beam::Parallel && fit.inconsistency() > PLAIN;
    if let Some(fit) = given.filter(|fit| cause.is_some() || is_plain(fit)) {
        let advice = match cause {
            Some(_) => "",
            None => "; check the geometry, the angles, the flats, and that the sample held still",
        };
        warnings.report(finding!(
            Misfit,
            "the views contradict each other by {:.1}% of their line integrals, so no image can \
             explain them{advice}",
            100.0 * fit.inconsistency()
        ));
    }
    cause.into_iter().for_each(|cause| warnings.report(cause));
    Ok(())
}

/// Rows that hold the whole object, to be fitted under one geometry or another.
struct Trial<'a> {
    sample: &'a Piece,
    scanner: &'a Scanner,
    /// Each in the sample, with its center.
    rows: Vec<(usize, f64)>,
    views: Vec<usize>,
}

impl<'a> Trial<'a> {
    fn new(meter: Meter<'a>, rows: &[usize], scanner: &'a Scanner) -> Self {
        let sample = meter.sample;
        let views: Vec<_> = (0..sample.views).filter(|&view| sample.is_usable(view)).collect();
        let is_level = |row: usize| match scanner.beam {
            Beam::Cone { detector_distance, .. } => {
                (row as f64 - scanner.center_row).abs() * scanner.row_size
                    < LEVEL_ANGLE * detector_distance
            }
            _ => true,
        };
        let level = (0..rows.len()).filter(|&index| is_level(rows[index]));
        let mut whole: Vec<_> =
            level.filter_map(|index| Some((index, whole_mass(meter, index, &views)?))).collect();
        whole.sort_by(|a, b| b.1.total_cmp(&a.1));
        let heaviest = whole.first().map_or(0.0, |row| row.1);
        // Rows of air say nothing, and neither do those that only graze the object.
        let least = mean(
            views
                .iter()
                .step_by(views.len().div_ceil(END_VIEWS))
                .map(|&it| meter.view(it).line().abs()),
        );
        whole.retain(|row| row.1 > 0.3 * heaviest.max(least));
        let rows = whole
            .iter()
            .take(MOST_ROWS)
            .map(|&(index, _)| (index, scanner.center_of_row(rows[index])));
        Self { sample, scanner, rows: rows.collect(), views }
    }

    /// With the center moved by `offset` channels.
    fn profiles(&self, scanner: &Scanner, offset: f64) -> Option<Vec<Profiles>> {
        let of_row = |&(row, center): &(usize, f64)| {
            Profiles::new(self.sample, row, &self.views, scanner, center + offset)
        };
        self.rows.iter().map(of_row).collect::<Option<Vec<_>>>().filter(|rows| !rows.is_empty())
    }

    fn fit(&self, scanner: &Scanner, offset: f64, shifts: &[f64]) -> Option<Fit> {
        let fits = self.profiles(scanner, offset)?.into_iter().map(|row| row.fit(shifts));
        fits.reduce(|a, b| Fit { excess: a.excess + b.excess, signal: a.signal + b.signal, ..a })
    }

    /// The excess at the center that suits a geometry, and how far that is from the given one.
    fn centered(&self, scanner: &Scanner) -> Option<(f64, f64)> {
        let offset = Some(wander(&self.profiles(scanner, 0.0)?).0).filter(|it| it.is_finite())?;
        let offset = offset.clamp(-(scanner.channels as f64) / 4.0, scanner.channels as f64 / 4.0);
        Some((self.fit(scanner, offset, &[])?.excess, offset))
    }

    /// The mistake whose correction leaves least, if that is little.
    fn cause(&self, given: Fit, options: &Options) -> Option<Finding> {
        let (excess, offset) = self.centered(self.scanner)?;
        if excess < CAUSE_SHARE * given.excess {
            let center = self.scanner.center + offset;
            let doubt = finding!(
                Center,
                "the views fit a rotation center of {center:.2} far better than {:.2}",
                self.scanner.center
            );
            let is_given = options.is_set(CENTER) && offset.abs() > LEAST_SHIFT;
            return is_given.then(|| doubt.offer("center", format!("{center:.2}")));
        }
        let bar = CAUSE_SHARE * given.excess.min(excess);
        let best = |causes: Vec<(f64, Finding)>| {
            let fitting = causes.into_iter().filter(|cause| cause.0 < bar);
            fitting.min_by(|a, b| a.0.total_cmp(&b.0)).map(|cause| cause.1)
        };
        // Shifts have a freedom for each view, so they come last.
        best([self.other_turn(options), self.fan(options)].into_iter().flatten().collect())
            .or_else(|| best(self.shifts(offset).into_iter().collect()))
    }

    /// A full turn that was called half, or the reverse.
    fn other_turn(&self, options: &Options) -> Option<(f64, Finding)> {
        let angles = &self.scanner.angles;
        let (first, views) = (angles[0], angles.len() as f64);
        let span = (angles[angles.len() - 1] - first) * views / (views - 1.0);
        let is_near = |arc: f64| (span.abs() / arc - 1.0).abs() < 0.1;
        let (factor, name) = [(PI, 2.0, "a full"), (TAU, 0.5, "half a")]
            .into_iter()
            .find(|it| is_near(it.0))
            .map(|it| (it.1, it.2))?;
        let angles = angles.iter().map(|angle| first + factor * (angle - first)).collect();
        let (excess, _) = self.centered(&Scanner { angles, ..self.scanner.clone() })?;
        let sign = if options.is(Direction::Reverse) { -1.0 } else { 1.0 };
        let unit = if options.is(AngleUnit::Radians) { sign } else { sign * 180.0 / PI };
        let [start, end] = match *options.numbers(ANGLE_RANGE) {
            [start, end] => [start, end],
            _ => [first * unit, (first + span) * unit],
        };
        let range = format!("{},{}", start as f32, (start + factor * (end - start)) as f32);
        let doubt =
            finding!(Angles, "the views fit {name} turn far better than the angles that are given");
        Some((excess, doubt.offer("angle-range", range)))
    }

    /// A fan or a cone that was taken for a parallel beam.
    fn fan(&self, options: &Options) -> Option<(f64, Finding)> {
        if self.scanner.beam != Beam::Parallel {
            return None;
        }
        let width = self.scanner.channels as f64 * self.scanner.channel_size;
        let try_fan = |(widths, sign): (f64, f64)| {
            let beam = Beam::Fan {
                source_distance: widths * width,
                detector_distance: widths * width,
                curved: false,
            };
            let angles = self.scanner.angles.iter().map(|angle| sign * angle).collect();
            Some((
                self.fit(&Scanner { beam, angles, ..self.scanner.clone() }, 0.0, &[])?.excess,
                widths,
            ))
        };
        let fans = SOURCE_DISTANCES.into_iter().flat_map(|widths| [(widths, 1.0), (widths, -1.0)]);
        let (excess, widths) = fans.filter_map(try_fan).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let said = if options.is_set(GEOMETRY) { "is given" } else { "was assumed" };
        let doubt = finding!(
            Geometry,
            "the views fit a fan or cone, with its source some {widths} detector widths from the \
             detector, far better than the parallel beam that {said}; set 'geometry', \
             'source-distance' and 'detector-distance'"
        );
        Some((excess, doubt))
    }

    fn shifts(&self, offset: f64) -> Option<(f64, Finding)> {
        let (_, shifts) = wander(&self.profiles(self.scanner, offset)?);
        let size =
            Some(mean(shifts.iter().map(|it| it * it)).sqrt()).filter(|&it| it > LEAST_SHIFT)?;
        let doubt =
            finding!(Shifts, "the sample moves by about {size:.1} channels from view to view");
        let is_fan = matches!(self.scanner.beam, Beam::Fan { .. });
        let doubt = if is_fan { doubt } else { doubt.offer("find-shifts", "on") };
        Some((self.fit(self.scanner, offset, &shifts)?.excess, doubt))
    }
}

/// The size of a row's mean line integral, if the object stays clear of its ends.
fn whole_mass(meter: Meter, row: usize, views: &[usize]) -> Option<f64> {
    let (lit, channels) = (meter.lit(row)?, meter.sample.channels);
    let some = spread(views.len(), END_VIEWS).map(|index| views[index]);
    let lines = some.clone().flat_map(|view| &meter.sample.lines[meter.sample.span(view, row)]);
    let mass = mean(lines.map(|line| line.abs()));
    let width = (channels / 64).max(1);
    let is_empty =
        |light: Light| light.line().abs() < EMPTY_SHARE * mass + 5.0 * light.variance().sqrt();
    let ends = [lit.start..lit.start + width, lit.end - width..lit.end];
    let is_clear = |end: &std::ops::Range<usize>| {
        let lights = some.clone().map(|view| meter.read(view, row, end.clone()));
        is_empty(lights.clone().sum()) && lights.filter(|light| light.rays > 0.0).all(is_empty)
    };
    ends.iter().all(is_clear).then_some(mass)
}

//! What a few rows tell about a whole scan.

use std::ops::Range;
use std::sync::Arc;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure};
use tomostep_geometry::Scanner;
use tomostep_options::Options;
use tomostep_options::table::{CENTER_UNCERTAINTY, DIRECTION, GAIN, SCREEN};

use super::angles::AngleOrder;
use super::axis::Axis;
use super::calibration::Calibration;
use super::fields::{FieldModel, Normalization, load};
use super::frames::Stack;
use super::noise::{self, NoiseModel};
use super::rays::{Converter, Piece, Weighting};
use super::sampling::rows_with_object;
use super::statistics::mean;
use super::transmission::{Field, Scan};
use super::{angles, axis, extent};

/// The photons in a ray that a first reading assumes, so that the floor on counts is next to
/// none. Data without noise keep this dose.
const TRIAL_DOSE: f64 = 1e7;

/// The measured properties of a scan. An option that is set stands in for its measurement.
#[derive(Clone, Debug)]
pub struct Survey {
    pub gain: f64,
    pub center: f64,
    pub tilt: f64,
    /// Whether whole views show that the tilt comes of a turned panel, whose rows are not level.
    pub is_rolled: bool,
    /// Whether the file leaves the direction open, and the stage turns against the angles.
    pub is_reversed: bool,
    /// One standard deviation, in channels.
    pub center_uncertainty: f64,
    /// How far from the axis the detector sees.
    pub reach: f64,
    /// How far the object goes: more than `reach` if it is wider than the detector.
    pub object_reach: f64,
    /// All views of a few rows, spread over the detector.
    pub sample: Piece,
    pub(super) normalization: Normalization,
}

impl Survey {
    /// What stands in until there are views to measure.
    pub fn assume(scanner: &Scanner, options: &Options) -> Self {
        let reach = extent::reach(scanner, scanner.center);
        let [dark, flat] = [0.0, 1.0].map(FieldModel::Constant);
        Self {
            gain: options.number(GAIN).unwrap_or(1.0),
            center: scanner.center,
            tilt: scanner.tilt,
            is_rolled: false,
            is_reversed: false,
            center_uncertainty: given_uncertainty(options),
            reach,
            object_reach: reach,
            sample: Piece::default(),
            normalization: Normalization::Counts { dark, flat, background: None },
        }
    }

    /// Measures, from a sample of the scan, whatever the options leave open.
    pub fn take(
        scan: &Scan,
        scanner: &Scanner,
        options: &Options,
        warnings: &Warnings,
    ) -> Result<Self> {
        let whole = scan.binned(options)?;
        let shape @ [views, height, channels] = whole.measurements()?.shape();
        let [a, b, c] = scanner.shape();
        ensure!(
            shape == scanner.shape(),
            Data,
            "the data are {views} views of {height} x {channels}, but the geometry has {a} angles \
             and a detector of {b} x {c}"
        );
        angles::check(scanner, warnings)?;
        let rows = rows_with_object(&whole)?;
        let scan = whole.map(|frames, _| Ok(Arc::new(Stack::excerpt(&**frames, &rows)?)))?;
        let normalization = Normalization::choose(&scan, options, warnings)?;
        let mut order = AngleOrder::with_capacity(views)?;
        let gain = match options.number(GAIN) {
            Some(gain) => gain,
            None => measure_gain(&scan, &normalization, &scanner.angles, options)?,
        };
        let sample = read_all(&scan, &normalization, Converter::new(gain, options)?, options)?;
        order.sort(&sample, &scanner.angles);
        ensure!(
            !order.views.is_empty(),
            Data,
            "no ray in rows {rows:?} can be used: the values are not finite or saturated, or the \
             flats are no brighter than the darks"
        );
        let is_open = whole.direction_is_unknown;
        let is_reversed = !options.is_set(DIRECTION)
            && (is_open || options.flag(SCREEN))
            && axis::direction::settle(&sample, &rows, scanner, is_open, warnings)?;
        let scanner = &mut scanner.clone();
        if is_reversed {
            scanner.reverse();
            order.sort(&sample, &scanner.angles);
        }
        let calibrate = |rows| {
            Calibration::with(&whole, rows, &normalization, Converter::new(gain, options)?, options)
        };
        let Axis { center, tilt, center_error, is_roll, tilt_error } =
            axis::choose(&sample, &rows, &order, scanner, options, &calibrate, warnings)?;
        if std::env::var_os("SURVEY").is_some() { eprintln!("SURVEY {center} {center_error} {tilt} {tilt_error} {is_roll}"); }
        let reach = extent::reach(scanner, center);
        let object_reach = extent::object_reach(&sample, &order.views, scanner, center);
        Ok(Self {
            gain,
            center,
            tilt,
            is_rolled: is_roll,
            is_reversed,
            center_uncertainty: center_error,
            reach,
            object_reach,
            sample,
            normalization,
        })
    }
}

impl Calibration {
    /// Prepares some rows to be read as the survey decided.
    pub fn new(
        scan: &Scan,
        rows: Range<usize>,
        survey: &Survey,
        options: &Options,
        warnings: &Warnings,
    ) -> Result<Self> {
        let converter = Converter::new(survey.gain, options)?;
        let scan = scan.binned(options)?;
        let calibration = Self::with(&scan, rows, &survey.normalization, converter, options)?;
        calibration.warn_of_dead_pixels(warnings);
        Ok(calibration)
    }
}

/// The uncertainty of a center that is given.
pub(super) fn given_uncertainty(options: &Options) -> f64 {
    options.number(CENTER_UNCERTAINTY).unwrap_or(0.0)
}

fn read_all(
    scan: &Scan,
    normalization: &Normalization,
    converter: Converter,
    options: &Options,
) -> Result<Piece> {
    let [views, rows, _] = scan.measurements()?.shape();
    let mut piece = Piece::default();
    Calibration::with(scan, 0..rows, normalization, converter, options)?
        .read(0..views, &mut piece)?;
    Ok(piece)
}

/// The gain that makes the noise of the flats, or else of the views, that of counted photons.
fn measure_gain(
    scan: &Scan,
    normalization: &Normalization,
    angles: &[f64],
    options: &Options,
) -> Result<f64> {
    let (trial, model) = match normalization {
        Normalization::Lines(Weighting::Given) => return Ok(1.0),
        Normalization::Lines(Weighting::Equal) => (TRIAL_DOSE, NoiseModel::Weighted),
        Normalization::Lines(Weighting::Transmission) => (TRIAL_DOSE, NoiseModel::Poisson),
        Normalization::Counts { .. } => {
            (trial_gain(&load(scan.measurements()?)?.values), NoiseModel::Poisson)
        }
    };
    let mut excess = None;
    if let Normalization::Counts { flat: flat @ FieldModel::Groups(groups), dark, .. } =
        normalization
        && let Some(group) = groups.iter().max_by_key(|group| group.frames.len())
        && group.frames.len() > 1
    {
        let counts = scan.flats.as_ref().and_then(Field::frames).cloned();
        let normalization =
            Normalization::Counts { flat: flat.clone(), dark: dark.clone(), background: None };
        let flats = Scan { counts, ..scan.clone() };
        let flats = read_all(&flats, &normalization, Converter::plain(trial), options)?;
        excess = noise::excess_variance_of_flats(&flats, &group.frames);
    }
    if excess.is_none() {
        let views = read_all(scan, normalization, Converter::plain(trial), options)?;
        let mut order = AngleOrder::with_capacity(views.views)?;
        order.sort(&views, angles);
        excess = noise::excess_variance(&views, &order.views, model);
    }
    Ok(noise::gain(trial, excess))
}

/// The gain that gives the mean ray [`TRIAL_DOSE`] photons.
pub(super) fn trial_gain(counts: &[f32]) -> f64 {
    // Odd, so that the counts looked at do not fall in a few channels.
    const STRIDE: usize = 7;
    let level = mean(counts.iter().step_by(STRIDE).map(|count| count.abs()));
    if level > 0.0 { TRIAL_DOSE / level } else { 1.0 }
}

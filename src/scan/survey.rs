//! What a few rows tell about a whole scan.

use std::sync::Arc;

use super::fields::{Recipe, Source, load};
use super::frames::Stack;
use super::noise::{self, Law};
use super::rays::{Converter, Weighting};
use super::statistics::{mean, spread};
use super::{Calibration, Field, Piece, Scan, angles, axis, extent};
use crate::error::{Result, ensure};
use crate::geometry::Scanner;
use crate::options::Options;
use crate::options::table::{CENTER, GAIN, TILT};
use crate::warnings::Warnings;

/// The sample has 3 to 8 rows, and about this many rays.
const SAMPLE_RAYS: usize = 1 << 20;

/// The photons in air that a first reading assumes, so that [`super::FLOOR`] touches no ray. Data
/// without noise keep this dose.
pub(super) const TRIAL_DOSE: f64 = 1e7;

/// The measured properties of a scan. An option that is set stands in for its measurement.
#[derive(Clone, Debug)]
pub(crate) struct Survey {
    pub gain: f64,
    pub center: f64,
    pub tilt: f64,
    /// One standard deviation, in channels.
    pub center_uncertainty: f64,
    /// How far from the axis the detector sees.
    pub reach: f64,
    /// How far the object goes: more than `reach` if it is wider than the detector.
    pub object_reach: f64,
    /// All views of a few rows, spread over the detector.
    pub sample: Piece,
    pub(super) recipe: Recipe,
}

impl Survey {
    pub fn take(
        scan: &Scan,
        scanner: &Scanner,
        options: &Options,
        warnings: &Warnings,
    ) -> Result<Self> {
        let scan = scan.binned(options)?;
        let (shape @ [views, height, channels], [a, b, c]) =
            (scan.measurements()?.shape(), scanner.shape());
        ensure!(
            shape == scanner.shape(),
            Data,
            "the data are {views} views of {height} x {channels}, but the geometry has {a} angles \
             and a detector of {b} x {c}"
        );
        angles::check(&scanner.angles, warnings)?;
        let rows = sample_rows(shape);
        let scan = scan.map(|frames, _| Ok(Arc::new(Stack::excerpt(&**frames, &rows)?)))?;
        let recipe = Recipe::choose(&scan, options, warnings)?;
        let mut order: Vec<_> = (0..views).collect();
        angles::sort(&mut order, &scanner.angles);
        let gain = match options.number(GAIN) {
            Some(gain) => gain,
            None => measure_gain(&scan, &recipe, &order, options)?,
        };
        let sample = read_all(&scan, &recipe, Converter::new(gain, options)?, options)?;
        let center = options.number(CENTER).unwrap_or_else(|| axis::center(&sample));
        let tilt = options.number(TILT).unwrap_or(0.0);
        let reach = extent::reach(scanner, center);
        let center_uncertainty = 0.0;
        Ok(Self {
            gain,
            center,
            tilt,
            center_uncertainty,
            reach,
            object_reach: reach,
            sample,
            recipe,
        })
    }
}

pub(super) fn sample_rows([views, rows, channels]: [usize; 3]) -> Vec<usize> {
    spread(rows, (SAMPLE_RAYS / (views * channels)).clamp(3, 8)).collect()
}

fn read_all(
    scan: &Scan,
    recipe: &Recipe,
    converter: Converter,
    options: &Options,
) -> Result<Piece> {
    let [views, rows, _] = scan.measurements()?.shape();
    let mut piece = Piece::default();
    Calibration::with(scan, 0..rows, recipe, converter, options)?.read(0..views, &mut piece)?;
    Ok(piece)
}

/// The gain that makes the noise of the flats, or else of the views, that of counted photons.
fn measure_gain(scan: &Scan, recipe: &Recipe, order: &[usize], options: &Options) -> Result<f64> {
    let (trial, law) = match recipe {
        Recipe::Lines(Weighting::Given) => return Ok(1.0),
        Recipe::Lines(Weighting::Equal) => (TRIAL_DOSE, Law::Weighted),
        Recipe::Lines(Weighting::Transmission) => (TRIAL_DOSE, Law::Poisson),
        Recipe::Counts { .. } => {
            let level = mean(load(scan.measurements()?)?.values.iter().map(|count| count.abs()));
            (if level > 0.0 { TRIAL_DOSE / level } else { 1.0 }, Law::Poisson)
        }
    };
    let mut excess = None;
    if let Recipe::Counts { flat: flat @ Source::Groups(groups), dark, .. } = recipe
        && let Some(group) = groups.iter().max_by_key(|group| group.frames.len())
        && group.frames.len() > 1
    {
        let counts = scan.flats.as_ref().and_then(Field::frames).cloned();
        let recipe = Recipe::Counts { flat: flat.clone(), dark: dark.clone(), background: None };
        let flats = Scan { counts, ..scan.clone() };
        let flats = read_all(&flats, &recipe, Converter::plain(trial), options)?;
        excess = noise::excess_variance_of_flats(&flats, &group.frames);
    }
    if excess.is_none() {
        let views = read_all(scan, recipe, Converter::plain(trial), options)?;
        excess = noise::excess_variance(&views, order, law);
    }
    Ok((trial / excess.unwrap_or(1.0)).clamp(1e-12, 1e12))
}

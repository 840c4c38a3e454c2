//! The gain of a sample, and how the noise of given line integrals depends on their length.

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, finding};
use tomostep_options::Options;

use crate::angles::AngleOrder;
use crate::calibration::Calibration;
use crate::fields::{FieldModel, Normalization, load};
use crate::noise::{self, NoiseModel};
use crate::rays::{Converter, Piece, Weighting};
use crate::screening::Screening;
use crate::statistics::mean;
use crate::transmission::{Field, Scan};

/// The photons in a ray that a first reading assumes, so that the floor on counts is next to
/// none. Data without noise keep this dose.
const TRIAL_DOSE: f64 = 1e7;

/// Line integrals this short on average are in some other unit.
const SHORTEST_LINE: f64 = 1e-3;

/// Between line integrals this far apart, the noise of photons would differ plainly.
const TELLING_SPAN: f64 = 4.0;

/// The gain that makes the noise of the flats, or else of the views, that of counted photons.
pub(super) fn measure(
    scan: &Scan,
    normalization: &Normalization,
    screening: &Screening,
    angles: &[f64],
    options: &Options,
) -> Result<f64> {
    let level = mean_size(&load(scan.measurements()?)?.values);
    let (trial, model) = match normalization {
        Normalization::Lines(Weighting::Given) => return Ok(1.0),
        Normalization::Lines(_) if level > 0.0 && level < SHORTEST_LINE => {
            (TRIAL_DOSE / level.powi(2).max(1e-15), NoiseModel::Weighted)
        }
        Normalization::Lines(Weighting::Equal) => (TRIAL_DOSE, NoiseModel::Weighted),
        Normalization::Lines(Weighting::Transmission) => (TRIAL_DOSE, NoiseModel::Poisson),
        Normalization::Counts { .. } => (gain_for(level), NoiseModel::Poisson),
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
        let unlit = Screening { least_flat: screening.least_flat, ..Screening::default() };
        let flats = read_all(&flats, &normalization, &unlit, trial, options)?;
        excess = noise::excess_variance_of_flats(&flats, &group.frames);
    }
    if excess.is_none() {
        let views = read_all(scan, normalization, screening, trial, options)?;
        let mut order = AngleOrder::with_capacity(views.views)?;
        order.sort(&views, angles);
        excess = noise::excess_variance(&views, &order.views, model);
    }
    Ok(noise::gain(trial, excess))
}

/// Weighs given line integrals equally if the long ones are little noisier than the short.
pub(super) fn settle_weighting(
    scan: &Scan,
    normalization: &mut Normalization,
    options: &Options,
    warnings: &Warnings,
) -> Result<()> {
    if *normalization != Normalization::Lines(Weighting::Transmission) {
        return Ok(());
    }
    let rays = read_all(scan, normalization, &Screening::default(), 1.0, options)?;
    let Some([short, long]) = noise::by_level(&rays, false) else { return Ok(()) };
    let span = long.line - short.line;
    if span > TELLING_SPAN && long.variance < short.variance * (span / 2.0).exp() {
        *normalization = Normalization::Lines(Weighting::Equal);
        warnings.report(finding!(
            Weights,
            "line integrals of {:.1} are not as noisy as photons would make them, so all rays get \
             the same weight; if they differ, supply them with 'weights-from'",
            long.line
        ));
    }
    Ok(())
}

fn read_all(
    scan: &Scan,
    normalization: &Normalization,
    screening: &Screening,
    gain: f64,
    options: &Options,
) -> Result<Piece> {
    let [views, rows, _] = scan.measurements()?.shape();
    let mut calibration =
        Calibration::with(scan, 0..rows, normalization, Converter::plain(gain), options)?;
    calibration.screen(screening);
    let mut piece = Piece::default();
    calibration.read(0..views, &mut piece)?;
    Ok(piece)
}

/// The gain that gives the mean ray [`TRIAL_DOSE`] photons.
pub(super) fn trial_gain(counts: &[f32]) -> f64 {
    gain_for(mean_size(counts))
}

fn gain_for(level: f64) -> f64 {
    if level > 0.0 { TRIAL_DOSE / level } else { 1.0 }
}

fn mean_size(values: &[f32]) -> f64 {
    // Odd, so that the values looked at do not fall in a few channels.
    const STRIDE: usize = 7;
    mean(values.iter().step_by(STRIDE).map(|value| value.abs()))
}

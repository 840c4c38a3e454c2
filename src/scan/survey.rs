//! What a few rows tell about a whole scan.

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure};
use tomostep_geometry::Scanner;
use tomostep_options::Options;
use tomostep_options::table::{CENTER, CENTER_UNCERTAINTY, GAIN, TILT};

use super::angles::AngleOrder;
use super::axis::{Axis, Scratch};
use super::fields::{FieldModel, Normalization};
use super::rays::Piece;
use super::sample::Sample;
use super::sampling::sample_rows;
use super::screening::Screening;
use super::screening::storage::Storage;
use super::transmission::Scan;
use super::{angles, axis, consistency, extent};

/// A center with a larger standard deviation, in channels, gets a warning.
pub(super) const MOST_CENTER_ERROR: f64 = 0.25;

/// The measured properties of a scan. An option that is set stands in for its measurement.
#[derive(Clone, Debug)]
pub struct Survey {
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
    pub(super) normalization: Normalization,
    pub(super) storage: Storage,
    pub(super) screening: Screening,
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
            center_uncertainty: given_uncertainty(options),
            reach,
            object_reach: reach,
            sample: Piece::default(),
            normalization: Normalization::Counts { dark, flat, background: None },
            storage: Storage::default(),
            screening: Screening::default(),
        }
    }

    /// Whether a view gets weight.
    pub fn has_view(&self, view: usize) -> bool {
        !self.screening.offset(view).is_nan()
    }

    /// Measures, from a sample of the scan, whatever the options leave open.
    pub fn take(
        scan: &Scan,
        scanner: &Scanner,
        options: &Options,
        warnings: &Warnings,
    ) -> Result<Self> {
        let storage = Storage::inspect(scan, options, warnings)?;
        let scan = storage.apply(scan)?.binned(options)?;
        let shape @ [views, height, channels] = scan.measurements()?.shape();
        let [a, b, c] = scanner.shape();
        ensure!(
            shape == scanner.shape(),
            Data,
            "the data are {views} views of {height} x {channels}, but the geometry has {a} angles \
             and a detector of {b} x {c}"
        );
        angles::check(&scanner.angles, warnings)?;
        let rows = sample_rows(shape);
        let mut sample = Sample::take(&scan, &rows, scanner, options, warnings)?;
        let mut order = AngleOrder::with_capacity(views)?;
        order.sort(&sample.rays, &scanner.angles);
        let find = |sample: &Piece, warnings: &Warnings| -> Result<_> {
            Ok(match options.number(CENTER) {
                Some(center) => {
                    (center, options.number(TILT).unwrap_or(0.0), given_uncertainty(options))
                }
                None => {
                    let scratch = &mut Scratch::new(rows.len(), channels)?;
                    let tilt = options.number(TILT);
                    let axis = axis::find(sample, &rows, &order, scanner, tilt, scratch);
                    settle_axis(axis, channels, options, warnings)
                }
            })
        };
        let doubts = Warnings::default();
        let mut axis = find(&sample.rays, &doubts)?;
        match sample.place_axis(scanner, [axis.0, axis.1], options)? {
            true => axis = find(&sample.rays, warnings)?,
            false => doubts.findings().into_iter().for_each(|doubt| warnings.report(doubt)),
        }
        let (center, tilt, center_uncertainty) = axis;
        sample.check_object(options, warnings);
        if sample.screening.rule.is_some() && !sample.is_explained {
            let scanner = Scanner { center, tilt, ..scanner.clone() };
            consistency::check(&scan, &sample, &rows, &scanner, options, warnings)?;
        }
        let Sample { gain, normalization, screening, rays: sample, .. } = sample;
        let reach = extent::reach(scanner, center);
        let object_reach = extent::object_reach(&sample, &order.views, scanner, center);
        Ok(Self {
            gain,
            center,
            tilt,
            center_uncertainty,
            reach,
            object_reach,
            sample,
            normalization,
            storage,
            screening,
        })
    }
}

/// The uncertainty of a center that is given.
pub(super) fn given_uncertainty(options: &Options) -> f64 {
    options.number(CENTER_UNCERTAINTY).unwrap_or(0.0)
}

/// The center, tilt and uncertainty to go on with, and a warning if they are in doubt.
fn settle_axis(
    axis: Option<Axis>,
    channels: usize,
    options: &Options,
    warnings: &Warnings,
) -> (f64, f64, f64) {
    let middle = (channels as f64 - 1.0) / 2.0;
    let Some(axis) = axis.filter(|axis| axis.is_informative(channels)) else {
        warnings.warn(format!(
            "the data do not show where the rotation axis is, so the detector's middle ({middle}) \
             is assumed; set 'center' if it is elsewhere"
        ));
        return (middle, options.number(TILT).unwrap_or(0.0), middle / 2.0);
    };
    if axis.center_error > MOST_CENTER_ERROR {
        warnings.warn(format!(
            "the rotation center, {:.2}, is uncertain by {:.2} channels; check the image, and set \
             'center' if it is known",
            axis.center, axis.center_error
        ));
    }
    (axis.center, axis.tilt, axis.center_error)
}

//! What a few rows tell about a whole scan.

use tomostep_geometry::Scanner;
use tomostep_options::Options;
use tomostep_options::table::{CENTER_UNCERTAINTY, GAIN};

use super::extent;
use super::fields::{FieldModel, Normalization};
use super::phase::PhaseFilter;
use super::rays::Piece;
use super::screening::Screening;
use super::screening::storage::Storage;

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
    /// The same from discs alone, as release 0.1.0 had it: no more than twice `reach`.
    pub disc_reach: f64,
    /// All views of a few rows, spread over the detector.
    pub sample: Piece,
    pub sample_rows: Vec<usize>,
    pub phase: Option<PhaseFilter>,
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
            is_rolled: false,
            is_reversed: false,
            center_uncertainty: given_uncertainty(options),
            reach,
            object_reach: reach,
            disc_reach: reach,
            sample: Piece::default(),
            sample_rows: Vec::new(),
            phase: PhaseFilter::of(scanner, options),
            normalization: Normalization::Counts { dark, flat, background: None },
            storage: Storage::default(),
            screening: Screening::default(),
        }
    }

    /// Whether a view gets weight.
    pub fn has_view(&self, view: usize) -> bool {
        !self.screening.offset(view).is_nan()
    }
}

/// The uncertainty of a center that is given.
pub(super) fn given_uncertainty(options: &Options) -> f64 {
    options.number(CENTER_UNCERTAINTY).unwrap_or(0.0)
}

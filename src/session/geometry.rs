//! The caller's description of an instrument.

use tomostep_base::{Result, ensure, error};
use tomostep_geometry::check_scan_shape;
use tomostep_options::{Options, Scope};
use tomostep_transmission::SystemModel;

use super::Configurable;
use super::configurable::Holder;

/// Where the rays of a scanner, or the optodes of an optical instrument, are.
#[derive(Clone, Debug)]
pub struct Geometry {
    pub(crate) instrument: Instrument,
    pub(crate) options: Options,
    pub(crate) model: Option<&'static dyn SystemModel>,
}

#[derive(Clone, Debug)]
pub(crate) enum Instrument {
    Transmission { angles: Vec<f64>, rows: usize, channels: usize },
    Optical { sources: Vec<[f64; 2]>, detectors: Vec<[f64; 2]> },
}

impl Geometry {
    /// A scanner with one view at each angle, in radians. The beam is parallel until options say
    /// otherwise.
    pub fn new(angles: &[f64], rows: usize, channels: usize) -> Result<Self> {
        check_scan_shape([angles.len(), rows, channels])?;
        if let Some(view) = angles.iter().position(|angle| !angle.is_finite()) {
            return Err(error!(Argument, "the angle of view {view} is {}", angles[view]));
        }
        let instrument = Instrument::Transmission { angles: angles.to_vec(), rows, channels };
        Ok(Self { instrument, options: Options::default(), model: None })
    }

    /// An optical instrument, from the (x, y) of its sources and detectors.
    pub fn optical(sources: &[[f64; 2]], detectors: &[[f64; 2]]) -> Result<Self> {
        for (name, optodes) in [("source", sources), ("detector", detectors)] {
            ensure!(!optodes.is_empty(), Argument, "an optical geometry needs at least one {name}");
            if let Some(index) = optodes.iter().position(|at| !at.iter().all(|x| x.is_finite())) {
                return Err(error!(Argument, "{name} {index} is at {:?}", optodes[index]));
            }
        }
        let instrument =
            Instrument::Optical { sources: sources.to_vec(), detectors: detectors.to_vec() };
        Ok(Self { instrument, options: Options::default(), model: None })
    }

    /// Puts another system model in place of the library's own, to test the one against the other.
    #[doc(hidden)]
    pub fn set_model(&mut self, model: &'static dyn SystemModel) {
        self.model = Some(model);
    }

    /// The shape of the measurements: (views, rows, channels), or (sources, detectors, 2) for the
    /// real and imaginary parts of optical ones.
    pub fn shape(&self) -> [usize; 3] {
        match &self.instrument {
            Instrument::Transmission { angles, rows, channels } => [angles.len(), *rows, *channels],
            Instrument::Optical { sources, detectors } => [sources.len(), detectors.len(), 2],
        }
    }
}

impl Holder for Geometry {
    const SCOPE: Scope = Scope::Geometry;

    fn options(&self) -> &Options {
        &self.options
    }

    fn options_mut(&mut self, _: tomostep_options::Key) -> Result<&mut Options> {
        Ok(&mut self.options)
    }
}

impl Configurable for Geometry {}

//! The caller's description of an instrument.

use tomostep_base::{Result, ensure, error};
use tomostep_geometry::{Beam, Pose, Scanner, check_scan_shape};
use tomostep_options::{Options, Scope};
use tomostep_transmission::SystemModel;

use super::Configurable;
use super::configurable::Holder;

/// Where the rays of a scanner, or the optodes of an optical instrument, are.
#[derive(Clone, Debug)]
pub struct Geometry {
    pub(crate) instrument: Instrument,
    pub(crate) options: Options,
    /// One for each view if they were given; the angles then mean nothing.
    pub(crate) poses: Vec<Pose>,
    /// One for each view, or none.
    pub(crate) shifts: Vec<[f64; 2]>,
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
        Ok(Self::of(instrument))
    }

    /// A cone or parallel beam on any path, from twelve numbers a view: the source (parallel: the
    /// rays' direction), the detector's middle, and the steps to its next channel and next row.
    /// Unless the option `geometry` says which, the beam is parallel if every first vector has
    /// unit length.
    pub fn from_vectors(vectors: &[[f64; 12]], rows: usize, channels: usize) -> Result<Self> {
        check_scan_shape([vectors.len(), rows, channels])?;
        let poses: Vec<Pose> = vectors.iter().map(Pose::from_numbers).collect();
        let scanner =
            Scanner::from_poses(poses.clone(), None, [rows, channels]).or_else(|fault| {
                Scanner::from_poses(poses, Some(true), [rows, channels]).or(Err(fault))
            })?;
        Ok(Self { poses: scanner.orbit.poses, ..Self::new(&scanner.angles, rows, channels)? })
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
        Ok(Self::of(instrument))
    }

    /// Moves the object's shadow in each view by so many channels and rows, as `center` and
    /// `center-row` do in all. A fan takes no shifts.
    pub fn set_shifts(&mut self, shifts: &[[f64; 2]]) -> Result<()> {
        let [views, rows, channels] = self.shape();
        ensure!(
            shifts.len() == views,
            Argument,
            "there are {} shifts, but the geometry has {views} views",
            shifts.len()
        );
        let limit = rows.max(channels) as f64;
        if let Some(view) = shifts.iter().position(|it| !it.iter().all(|by| by.abs() <= limit)) {
            let [across, up] = shifts[view];
            return Err(error!(
                Argument,
                "view {view} is shifted by {across} channels and {up} rows, past the detector's size"
            ));
        }
        let moves = shifts.iter().any(|shift| *shift != [0.0; 2]);
        self.shifts = if moves { shifts.to_vec() } else { Vec::new() };
        Ok(())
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

impl Geometry {
    fn of(instrument: Instrument) -> Self {
        let options = Options::default();
        Self { instrument, options, poses: Vec::new(), shifts: Vec::new(), model: None }
    }

    /// The scanner that this geometry is under some options.
    pub(crate) fn scanner(&self, options: &Options) -> Result<Scanner> {
        let Instrument::Transmission { angles, rows, channels } = &self.instrument else {
            return Err(error!(Unsupported, "an optical geometry has no rays"));
        };
        let mut scanner = match self.poses.is_empty() {
            true => options.scanner(angles.clone(), *rows, *channels)?,
            false => options.posed_scanner(self.poses.clone(), *rows, *channels)?,
        };
        ensure!(
            self.shifts.is_empty() || !matches!(scanner.beam, Beam::Fan { .. }),
            Unsupported,
            "a fan takes no shifts from view to view; set 'geometry' to cone"
        );
        scanner.orbit.shifts.clone_from(&self.shifts);
        Ok(scanner)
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

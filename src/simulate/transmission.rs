//! A phantom's transmission scan: the scanner, the counts and the truth.

use std::path::Path;

use tomostep_base::memory::filled;
use tomostep_base::{Result, ensure, error};
use tomostep_geometry::{Beam, Orbit, check_scan_shape, middle_angle};
use tomostep_io::output::exchange::{ScanHeader, ScanWriter};
use tomostep_io::output::{Staged, cannot_write};
use tomostep_options::table::{
    CHANNEL_SIZE, DETECTOR_DISTANCE, DIRECTION, FIND_SHIFTS, HEIGHT, PIXEL_SIZE, SIZE,
    SOURCE_DISTANCE, VECTORS_FROM,
};
use tomostep_options::{Key, OptionInfo, Options, Scope, choices, in_scope};

use super::phantom::{Exposure, Phantom};
use super::scene::Scene;

/// Keeps counts inside 32 bits.
const MOST_PHOTONS: f64 = 1e9;

const HELIX_TURNS: f64 = 2.0;

/// A scan to simulate. [`Self::new`] gives the phantom's own; change what should differ.
#[derive(Clone, Debug)]
pub struct Simulation {
    phantom: Phantom,
    options: Options,
    /// Views, evenly spread.
    pub views: usize,
    /// Detector rows, as far apart as the channels unless `row-size` is set.
    pub rows: usize,
    /// Channels. Unless `channel-size` is set, they share the same width however many they are.
    pub channels: usize,
    /// The radians that the views cover: by default a half turn; a full one for a fan, a cone or
    /// laminography; two for a helix.
    pub arc: Option<f64>,
    /// Photons that enter for each ray, if not the phantom's own dose.
    pub dose: Option<f64>,
    /// Seeds the Poisson noise; `None` gives the expected counts.
    pub seed: Option<u64>,
}

impl Simulation {
    /// The phantom's scan as its paper has it.
    pub fn new(phantom: Phantom) -> Self {
        let protocol = phantom.protocol();
        let (views, channels, options) = (protocol.views, protocol.channels, Options::default());
        Self { phantom, options, views, rows: 1, channels, arc: None, dose: None, seed: Some(0) }
    }

    /// Sets an option of the geometry, from text. Those of the grid say how the truth is drawn.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        self.options.set_text(in_scope(name, Scope::Geometry)?, value)
    }

    /// Writes a Data Exchange file that also holds the geometry and the true volume, and returns
    /// the options that describe the geometry.
    pub fn write(&self, path: &Path) -> Result<Vec<(&'static str, String)>> {
        check_scan_shape([self.views, self.rows, self.channels])?;
        let options = self.complete_options()?;
        let scene = self.scene(&options)?;
        let geometry = OptionInfo::all().filter(|key| options.is_set(key));
        let header = ScanHeader {
            scanner: &scene.scanner,
            truth_shape: scene.grid.shape(),
            dose: self.photons(&scene)?,
            seed: self.seed,
            geometry: geometry.map(|key| (key.name(), options.display(key))).collect(),
        };
        let staged = Staged::new(path, &[])?;
        let failed = |cause| cannot_write(path, cause);
        let writer = ScanWriter::create(staged.path(), &header).map_err(failed)?;
        let pool = rayon::ThreadPoolBuilder::new().build();
        let pool = pool.map_err(|cause| error!(Memory, "could not start threads: {cause}"))?;
        let mut frame = filled(self.rows * self.channels, 0.0)?;
        for view in 0..self.views {
            pool.install(|| scene.expose(view, header.dose, self.seed, &mut frame));
            writer.write_view(view, &frame).map_err(failed)?;
        }
        let mut slice = filled(scene.grid.pixels(), 0.0)?;
        for index in 0..scene.grid.slices {
            scene.draw(index, &mut slice);
            writer.write_truth(index, &slice).map_err(failed)?;
        }
        writer.close().map_err(failed)?;
        staged.commit()?;
        Ok(header.geometry)
    }

    /// The caller's options, and the phantom's own for the rest.
    fn complete_options(&self) -> Result<Options> {
        let protocol = self.phantom.protocol();
        let mut options = Options::default();
        for (name, value) in protocol.options {
            options.set_text(OptionInfo::named(name)?, value)?;
        }
        options.merge(&self.options);
        for key in [VECTORS_FROM, FIND_SHIFTS, DIRECTION] {
            ensure!(!options.is_set(key), Argument, "a simulation takes no '{}'", key.name());
        }
        let mut half_detector = protocol.field / 2.0;
        if !options.is(choices::BeamShape::Parallel) {
            let source = settle(&mut options, SOURCE_DISTANCE, 2.5 * protocol.field)?;
            let detector = settle(&mut options, DETECTOR_DISTANCE, 1.5 * source)?;
            let least = protocol.field.max(2.0 * self.phantom.shapes(0.0)[0].radii[0]) / 2.0;
            ensure!(source > least, Argument, "'source-distance' must be more than {least} cm");
            let half_fan = (half_detector / source).asin();
            let is_curved = options.is(choices::BeamShape::FanCurved);
            half_detector = detector * if is_curved { half_fan } else { half_fan.tan() };
        }
        settle(&mut options, CHANNEL_SIZE, 2.0 * half_detector / self.channels as f64)?;
        let (width, size, oblong) = protocol.grid;
        let covering = options.number(PIXEL_SIZE).map(|pixel| (width / pixel).round().max(1.0));
        let size = covering.unwrap_or(size.unwrap_or(self.channels) as f64);
        let size = settle(&mut options, SIZE, size)?;
        settle(&mut options, PIXEL_SIZE, width / size)?;
        if oblong > 1 {
            settle(&mut options, HEIGHT, (size / oblong as f64).ceil())?;
        }
        Ok(options)
    }

    fn scene(&self, options: &Options) -> Result<Scene> {
        let mut scanner = options.scanner(Vec::new(), self.rows, self.channels)?;
        let turns = match scanner.orbit {
            Orbit { feed, .. } if feed != 0.0 => HELIX_TURNS,
            Orbit { inclination: 0.0, .. } if scanner.beam == Beam::Parallel => 0.5,
            _ => 1.0,
        };
        let arc = self.arc.unwrap_or(turns * std::f64::consts::TAU);
        ensure!(arc.is_finite() && arc != 0.0, Argument, "the arc cannot be {arc}");
        scanner.angles = (0..self.views).map(|at| at as f64 * arc / self.views as f64).collect();
        scanner.orbit.level_angle = middle_angle(&scanner.angles);
        Scene::new(self.phantom, scanner, options)
    }

    fn photons(&self, scene: &Scene) -> Result<f64> {
        let dose = self.dose.unwrap_or_else(|| match self.phantom.protocol().exposure {
            Exposure::PhotonsForEachRay(photons) => photons,
            Exposure::CountsForEachRow(counts) => counts / scene.transmitted(self.rows / 2),
        });
        ensure!(
            dose > 0.0 && dose <= MOST_PHOTONS,
            Argument,
            "the dose must be above 0 and at most {MOST_PHOTONS:e} photons a ray, not {dose}"
        );
        Ok(dose)
    }
}

/// The option's value, which becomes `default` (to 9 digits, for people to read) if it has none.
fn settle(options: &mut Options, key: Key, default: f64) -> Result<f64> {
    if !options.is_set(key) {
        options.set_text(key, &format!("{default:.8e}"))?;
    }
    Ok(options.value(key))
}

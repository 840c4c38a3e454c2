//! A phantom's transmission scan: the scanner, the counts and the truth.

use std::path::Path;

use rand::SeedableRng;
use rand_distr::{Distribution, Poisson};
use rand_pcg::Pcg64;
use rayon::prelude::*;
use tomostep_base::memory::filled;
use tomostep_base::{Result, ensure, error};
use tomostep_geometry::{Beam, Grid, Scanner, check_scan_shape};
use tomostep_io::output::exchange::{ScanHeader, ScanWriter};
use tomostep_io::output::{Staged, cannot_write};
use tomostep_options::table::{
    CHANNEL_SIZE, DETECTOR_DISTANCE, HEIGHT, PIXEL_SIZE, SIZE, SOURCE_DISTANCE,
};
use tomostep_options::{Key, OptionInfo, Options, Scope, choices, in_scope};

use super::ellipse::{Ellipse, project};
use super::phantom::{Exposure, Phantom};

/// Keeps counts inside 32 bits.
const MOST_PHOTONS: f64 = 1e9;

/// A scan to simulate. [`Self::new`] gives the phantom's own; change what should differ.
#[derive(Clone, Debug)]
pub struct Simulation {
    phantom: Phantom,
    options: Options,
    /// Views, evenly spread.
    pub views: usize,
    /// Detector rows, as far apart as the channels are at the axis.
    pub rows: usize,
    /// Channels. Unless `channel-size` is set, they share the same width however many they are.
    pub channels: usize,
    /// The radians that the views cover: by default a half turn, or a full one for a fan.
    pub arc: Option<f64>,
    /// Photons that enter for each ray, if not the phantom's own dose.
    pub dose: Option<f64>,
    /// Seeds the Poisson noise; `None` gives the expected counts.
    pub seed: Option<u64>,
}

/// A phantom in a scanner.
struct Scene {
    scanner: Scanner,
    grid: Grid,
    /// For each row.
    sections: Vec<Vec<Ellipse>>,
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
        for (row, ellipses) in scene.sections.iter().enumerate() {
            slice.fill(0.0);
            ellipses.iter().for_each(|ellipse| ellipse.draw(&scene.grid, &mut slice));
            writer.write_truth(row, &slice).map_err(failed)?;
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
        let half_turns = if scanner.beam == Beam::Parallel { 1.0 } else { 2.0 };
        let arc = self.arc.unwrap_or(half_turns * std::f64::consts::PI);
        ensure!(arc.is_finite() && arc != 0.0, Argument, "the arc cannot be {arc}");
        scanner.angles = (0..self.views).map(|at| at as f64 * arc / self.views as f64).collect();
        let size = options.value(SIZE) as usize;
        let shape = [self.rows, options.count(HEIGHT).unwrap_or(size), size];
        let grid = Grid::centered(shape, options.value(PIXEL_SIZE));
        let pitch = scanner.channel_at_axis();
        let half_height = (self.rows as f64 - 1.0) / 2.0 * pitch;
        ensure!(half_height <= 1e4, Argument, "the rows span over 200 m; lower 'channel-size'");
        let shapes = self.phantom.shapes(half_height);
        let section = |row: usize| {
            let height = row as f64 * pitch - half_height;
            shapes.iter().filter_map(|shape| shape.section(height)).collect()
        };
        Ok(Scene { scanner, grid, sections: (0..self.rows).map(section).collect() })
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

impl Scene {
    /// The share of photons that get through, summed over the rays of one row.
    fn transmitted(&self, row: usize) -> f64 {
        let mut lines = vec![0.0; self.scanner.channels];
        let of_view = |view| {
            project(&self.sections[row], &self.scanner, view, row, &mut lines);
            lines.iter().map(|line| (-line).exp()).sum::<f64>()
        };
        (0..self.scanner.views()).map(of_view).sum()
    }

    fn expose(&self, view: usize, dose: f64, seed: Option<u64>, frame: &mut [f64]) {
        frame.par_chunks_mut(self.scanner.channels).enumerate().for_each(|(row, counts)| {
            project(&self.sections[row], &self.scanner, view, row, counts);
            counts.iter_mut().for_each(|line| *line = dose * (-*line).exp());
            let Some(seed) = seed else { return };
            // A generator for each row of each view, so that threads do not change the noise.
            let place = (view * self.scanner.rows + row) as u64;
            let key = rand::RngCore::next_u64(&mut Pcg64::seed_from_u64(seed));
            let mut random = Pcg64::seed_from_u64(key ^ place);
            for count in counts {
                *count = Poisson::new(*count).map_or(0.0, |noise| noise.sample(&mut random));
            }
        });
    }
}

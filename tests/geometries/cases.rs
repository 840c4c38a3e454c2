//! Each kind of scanner with the model that serves it, and its rays in closed form.

use rand::Rng;
use rand_pcg::Pcg32;
use tomostep_base::memory::Floats;
use tomostep_base::simd::Isa;
use tomostep_cone::Cone;
use tomostep_geometry::{Beam, Grid, Pose, Scanner, middle_of};
use tomostep_options::{OptionInfo, Options};
use tomostep_planar::Planar;
use tomostep_transmission::{Projector, Specification, SystemModel, VolumeProjector};

use crate::oracle::PlainCone;

pub type Settings = &'static [(&'static str, &'static str)];

#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub model: &'static dyn SystemModel,
    /// Options of the geometry.
    pub settings: Settings,
    /// Whether each row's rays lie in a plane of their own.
    pub is_planar: bool,
    /// Turns the panel in a way that only poses can say.
    pub remount: Option<fn(Pose) -> Pose>,
}

const DISTANCES: Settings = &[("source-distance", "150"), ("detector-distance", "200")];

pub fn all() -> Vec<Case> {
    let planar = |settings| Case { is_planar: true, ..Case::new(&Planar, settings) };
    let cone = |settings| Case::new(&Cone, settings);
    let upside_down = |pose: Pose| Pose { row_step: pose.row_step * -1.0, ..pose };
    let on_its_side = |pose: Pose| Pose {
        channel_step: pose.row_step,
        row_step: pose.channel_step * -1.0,
        ..pose
    };
    vec![
        planar(&[]),
        planar(&[("geometry", "fan-flat")]),
        planar(&[("geometry", "fan-curved")]),
        Case::new(&PlainCone, &[("geometry", "fan-flat")]),
        cone(&[("geometry", "cone")]),
        cone(&[("geometry", "cone"), ("roll", "1"), ("center-row", "9.3"), ("row-size", "1.3")]),
        cone(&[("geometry", "cone"), ("roll", "-20")]),
        cone(&[("geometry", "cone"), ("feed", "14")]),
        cone(&[("geometry", "cone"), ("inclination", "30")]),
        cone(&[("inclination", "-40"), ("roll", "3")]),
        Case { remount: Some(upside_down), ..cone(&[("geometry", "cone")]) },
        Case { remount: Some(on_its_side), ..cone(&[("geometry", "cone"), ("roll", "2")]) },
    ]
}

impl Case {
    pub fn new(model: &'static dyn SystemModel, settings: Settings) -> Self {
        Self { model, settings, is_planar: false, remount: None }
    }

    fn whole(&self, mut scanner: Scanner, grid: Grid) -> Specification {
        if let Some(remount) = self.remount {
            let poses = (0..scanner.views()).map(|view| remount(scanner.pose(view))).collect();
            let posed = Scanner::from_poses(poses, None, [scanner.rows, scanner.channels]);
            scanner = Scanner { strip_width: scanner.strip_width, ..posed.unwrap() };
        }
        let (isa, rows) = (Isa::choose(None).unwrap(), 0..scanner.rows);
        Specification { isa, scanner, rows, grid, half_width: 0.0, needs_columns: false }
    }

    pub fn scanner(&self, angles: Vec<f64>, rows: usize, channels: usize) -> Scanner {
        let has_source = self.settings.iter().any(|(name, _)| *name == "geometry");
        let mut options = Options::default();
        for (name, value) in DISTANCES.iter().filter(|_| has_source).chain(self.settings) {
            options.set_text(OptionInfo::named(name).unwrap(), value).unwrap();
        }
        options.scanner(angles, rows, channels).unwrap()
    }

    /// Awkward sizes; the grid is often wider than the detector.
    pub fn random(&self, random: &mut Pcg32, slices: usize) -> Specification {
        let channels = random.random_range(1..60);
        let mut angles: Vec<f64> =
            (0..random.random_range(1..40)).map(|_| random.random_range(-7.0..7.0)).collect();
        angles.extend([0.0, std::f64::consts::FRAC_PI_4]);
        let scanner = Scanner {
            channel_size: random.random_range(0.3..2.0),
            strip_width: if random.random_bool(0.3) { random.random_range(1.0..3.0) } else { 1.0 },
            center: random.random_range(0.0..channels as f64),
            ..self.scanner(angles, slices, channels)
        };
        let shape = [slices, random.random_range(1..40), random.random_range(1..40)];
        let grid = Grid::centered(shape, random.random_range(0.4..1.5));
        let grid = grid.stacked(scanner.channel_at_axis(), 0.0);
        self.whole(scanner, if random.random_bool(0.5) { grid.inscribed() } else { grid })
    }

    /// A turn of views, and a round grid of 32 pixels across that the detector sees whole.
    pub fn regular(&self, slices: usize) -> Specification {
        let angles = (0..48).map(|view| f64::from(view) * std::f64::consts::TAU / 48.0).collect();
        let scanner = self.scanner(angles, slices, 40);
        let grid = Grid::centered([slices, 32, 32], scanner.channel_at_axis()).inscribed();
        self.whole(scanner, grid)
    }

    pub fn projector(&self, specification: &Specification) -> Box<dyn Projector> {
        self.model.projector(specification.clone()).unwrap()
    }

    /// A point of a ray and its direction, by the documented coordinates.
    pub fn ray(&self, scanner: &Scanner, view: usize, row: f64, channel: f64) -> [[f64; 3]; 2] {
        if scanner.crosses_slices() {
            let pose = scanner.pose(view);
            let point =
                pose.point(channel - middle_of(scanner.channels), row - middle_of(scanner.rows));
            let way = pose.ray_to(point, scanner.beam == Beam::Parallel).unit();
            return [point, way].map(|it| [it.x, it.y, it.z]);
        }
        let (sin, cos) = scanner.angles[view].sin_cos();
        let along = (channel - scanner.center) * scanner.channel_size;
        let rows = row - (scanner.rows as f64 - 1.0) / 2.0;
        let z = rows * scanner.channel_at_axis();
        let Beam::Fan { source_distance, detector_distance, curved } = scanner.beam else {
            return [[along * cos, along * sin, z], [-sin, cos, 0.0]];
        };
        let slope = along / detector_distance;
        let slope = if curved { slope.tan() } else { slope };
        let (z, rise) = if self.is_planar { (z, 0.0) } else { (0.0, z / source_distance) };
        let length = slope.hypot(1.0).hypot(rise);
        let direction = [slope * cos - sin, slope * sin + cos, rise].map(|it| it / length);
        [[source_distance * sin, -source_distance * cos, z], direction]
    }
}

/// A sinogram as (view, row, channel).
pub fn frames(projector: &dyn Projector, sinogram: &[f32]) -> Vec<f32> {
    let layout = projector.layout();
    let length = layout.rows() * layout.channels.len();
    let mut frames = vec![0.0; layout.views() * length];
    for (view, frame) in frames.chunks_mut(length).enumerate() {
        layout.get_frame(view, sinogram, frame);
    }
    frames
}

pub fn sinogram(projector: &dyn Projector, frames: &[f32]) -> Floats {
    let mut sinogram = Floats::zeros(projector.rays()).unwrap();
    for (view, frame) in frames.chunks(frames.len() / projector.views()).enumerate() {
        projector.layout().put_frame(view, frame, &mut sinogram);
    }
    sinogram
}

pub fn project(projector: &dyn Projector, image: &[f32]) -> Vec<f32> {
    let mut sinogram = Floats::zeros(projector.rays()).unwrap();
    VolumeProjector::new(projector, 2).unwrap().project(projector, image, &mut sinogram, || false);
    frames(projector, &sinogram)
}

/// In as many pieces as it can be.
pub fn back_project(projector: &dyn Projector, frames: &[f32]) -> Vec<f32> {
    let (sinogram, mut image) = (sinogram(projector, frames), vec![0.0; projector.grid().voxels()]);
    let mut volume_projector = VolumeProjector::new(projector, 1).unwrap();
    while !volume_projector.back_project(projector, &sinogram, &mut image, || true) {}
    image
}

pub fn relative_error(found: &[f32], expected: &[f32]) -> f64 {
    let squares = found.iter().zip(expected).map(|(a, b)| [a - b, *b].map(|it| f64::from(it * it)));
    let [gap, norm] = squares.fold([0.0; 2], |sums, it| [sums[0] + it[0], sums[1] + it[1]]);
    (gap / norm).sqrt()
}

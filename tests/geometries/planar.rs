//! The kernels against a direct count of chord lengths, and against each other.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;
use tomostep_base::memory::Floats;
use tomostep_base::parallel::dot;
use tomostep_base::simd::Isa;
use tomostep_geometry::{Beam, Grid, Scanner};

use super::*;

const BEAMS: [Beam; 3] = [
    Beam::Parallel,
    Beam::Fan { source_distance: 150.0, detector_distance: 200.0, curved: false },
    Beam::Fan { source_distance: 150.0, detector_distance: 200.0, curved: true },
];

/// A scanner and a grid of awkward sizes; the grid is often wider than the detector.
fn random_case(random: &mut Pcg32, beam: Beam, slices: usize) -> (Scanner, Grid) {
    let channels = random.random_range(1..60);
    let mut angles: Vec<f64> =
        (0..random.random_range(1..40)).map(|_| random.random_range(-7.0..7.0)).collect();
    angles.extend([0.0, std::f64::consts::FRAC_PI_4]);
    let scanner = Scanner {
        beam,
        angles,
        rows: slices,
        channels,
        channel_size: random.random_range(0.3..2.0),
        strip_width: if random.random_bool(0.3) { random.random_range(1.0..3.0) } else { 1.0 },
        center: random.random_range(0.0..channels as f64),
        tilt: 0.0,
    };
    let shape = [slices, random.random_range(1..40), random.random_range(1..40)];
    let grid = Grid::centered(shape, random.random_range(0.4..1.5));
    (scanner, if random.random_bool(0.5) { grid.inscribed() } else { grid })
}

fn projector(isa: Isa, scanner: &Scanner, grid: Grid) -> Projector {
    Projector::new(isa, scanner, Layout::new(scanner, 0..scanner.rows, 0.0, false), grid).unwrap()
}

fn random_image(random: &mut Pcg32, grid: &Grid) -> Vec<f32> {
    let mut image: Vec<f32> = (0..grid.voxels()).map(|_| random.random()).collect();
    grid.clear_outside(&mut image);
    image
}

/// As (view, slice, channel).
fn project(projector: &Projector, image: &[f32]) -> Vec<f32> {
    let layout = &projector.layout;
    let mut sinogram = Floats::zeros(layout.length()).unwrap();
    VolumeProjector::new(projector, 2).unwrap().project(projector, image, &mut sinogram, || false);
    let frame = layout.slices() * layout.channels.len();
    let mut frames = vec![0.0; layout.views * frame];
    frames
        .chunks_mut(frame)
        .enumerate()
        .for_each(|(view, frame)| layout.get_frame(view, &sinogram, frame));
    frames
}

fn back_project(projector: &Projector, frames: &[f32]) -> Vec<f32> {
    let layout = &projector.layout;
    let mut sinogram = Floats::zeros(layout.length()).unwrap();
    let frames = frames.chunks(frames.len() / layout.views).enumerate();
    frames.for_each(|(view, frame)| layout.put_frame(view, frame, &mut sinogram));
    let (mut sweep, mut image) =
        (VolumeProjector::new(projector, 1).unwrap(), vec![0.0; projector.grid.voxels()]);
    while !sweep.back_project(projector, &sinogram, &mut image, || true) {}
    image
}

fn assert_close(found: &[f32], expected: &[f32], tolerance: f32) {
    let greatest = expected.iter().fold(1.0f32, |greatest, value| greatest.max(value.abs()));
    for (found, expected) in found.iter().zip(expected) {
        assert!((found - expected).abs() <= tolerance * greatest, "{found}, not {expected}");
    }
}

/// The length of a ray inside a square, by the contract's coordinates.
fn chord(scanner: &Scanner, angle: f64, channel: f64, middle: [f64; 2], side: f64) -> f64 {
    let (along, (sin, cos)) = ((channel - scanner.center) * scanner.channel_size, angle.sin_cos());
    let (start, lean) = match scanner.beam {
        Beam::Parallel => ([along * cos, along * sin], 0.0),
        Beam::Fan { source_distance, detector_distance, curved } => {
            let ratio = along / detector_distance;
            (
                [source_distance * sin, -source_distance * cos],
                if curved { ratio } else { ratio.atan() },
            )
        }
    };
    let direction = [lean.sin() * cos - lean.cos() * sin, lean.sin() * sin + lean.cos() * cos];
    let [x, y] = [0, 1].map(|axis| {
        [-0.5, 0.5].map(|edge| (middle[axis] + edge * side - start[axis]) / direction[axis])
    });
    (x[0].max(x[1]).min(y[0].max(y[1])) - x[0].min(x[1]).max(y[0].min(y[1]))).max(0.0)
}

#[test]
fn a_pixel_projects_to_its_chords_averaged_over_each_strip() {
    const RAYS: usize = 800;
    let mut random = Pcg32::seed_from_u64(1);
    for (beam, slices) in BEAMS.into_iter().flat_map(|beam| [(beam, 1), (beam, 5)]).cycle().take(18)
    {
        let (scanner, grid) = random_case(&mut random, beam, slices);
        let grid = Grid { support_radius: f64::INFINITY, ..grid };
        let (row, column) =
            (random.random_range(0..grid.rows), random.random_range(0..grid.columns));
        let mut image = vec![0.0; grid.voxels()];
        image[(slices - 1) * grid.pixels() + row * grid.columns + column] = 1.0;
        let frames = project(&projector(Isa::choose(None).unwrap(), &scanner, grid), &image);
        for (frame, &angle) in frames.chunks(slices * scanner.channels).zip(&scanner.angles) {
            let middle = grid.position(row as f64, column as f64);
            let strip = |channel: usize| {
                let ray = |ray: usize| {
                    channel as f64 + scanner.strip_width * ((ray as f64 + 0.5) / RAYS as f64 - 0.5)
                };
                (0..RAYS)
                    .map(|index| chord(&scanner, angle, ray(index), middle, grid.pixel_size))
                    .sum::<f64>()
                    / RAYS as f64
            };
            let expected: Vec<f32> =
                (0..scanner.channels).map(|channel| strip(channel) as f32).collect();
            // A fan's rays are taken as parallel within a block, which is 2% of its distance here.
            let tolerance = if beam == Beam::Parallel { 2e-3 } else { 2e-2 };
            assert_close(&frame[(slices - 1) * scanner.channels..], &expected, tolerance);
        }
    }
}

#[test]
fn back_projection_is_the_adjoint_and_every_kernel_agrees_with_the_plain_one() {
    let mut random = Pcg32::seed_from_u64(2);
    for (beam, slices) in
        BEAMS.into_iter().flat_map(|beam| [(beam, 2), (beam, 7), (beam, 17)]).cycle().take(36)
    {
        let (scanner, grid) = random_case(&mut random, beam, slices);
        let image = random_image(&mut random, &grid);
        let frames: Vec<f32> =
            (0..scanner.shape().iter().product()).map(|_| random.random()).collect();
        let plain = projector(Isa::available().last().unwrap(), &scanner, grid);
        let (forward, backward) = (project(&plain, &image), back_project(&plain, &frames));
        let (left, right) = (dot(&forward, &frames), dot(&image, &backward));
        assert!((left - right).abs() <= 1e-5 * left.max(1.0), "{left} and {right}");
        for isa in Isa::available() {
            let projector = projector(isa, &scanner, grid);
            assert_close(&project(&projector, &image), &forward, 1e-4);
            assert_close(&back_project(&projector, &frames), &backward, 1e-4);
        }
    }
}

#[test]
fn a_track_is_its_pixels_column_of_the_matrix() {
    let mut random = Pcg32::seed_from_u64(3);
    for beam in BEAMS.into_iter().cycle().take(24) {
        let (scanner, grid) = random_case(&mut random, beam, 1);
        let projector = projector(Isa::choose(None).unwrap(), &scanner, grid);
        let (layout, row) = (&projector.layout, grid.rows / 2);
        let column = random.random_range(grid.support(row));
        let mut image = vec![0.0; grid.voxels()];
        image[row * grid.columns + column] = 1.0;
        let (mut track, mut sinogram) =
            (Column::new(&projector).unwrap(), vec![0.0; layout.length()]);
        track.trace(&projector, &layout.slabs[0], row, column);
        track.entries().for_each(|(ray, length)| sinogram[ray] += length);
        let mut frame = vec![0.0; scanner.channels];
        for (view, expected) in project(&projector, &image).chunks(scanner.channels).enumerate() {
            layout.get_frame(view, &sinogram, &mut frame);
            assert_close(&frame, expected, 1e-4);
        }
    }
}

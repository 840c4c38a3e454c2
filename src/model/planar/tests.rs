//! Merged views against the exact kernels.

use std::f64::consts::PI;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;
use tomostep_base::memory::Floats;
use tomostep_base::simd::{Isa, LANES};
use tomostep_geometry::{Beam, Grid};
use tomostep_options::Options;
use tomostep_transmission::{Merging, Projector, Specification, VolumeProjector};

use super::matrix::Matrix;

const SIZE: usize = 72;

/// Its last view group is short, and one in the middle has a gap, so neither is merged.
const VIEWS: usize = 5 * LANES + 2;

struct Case {
    views_a_half_turn: f64,
    beam: Beam,
    pixel_size: f64,
    slices: usize,
}

fn cases() -> impl Iterator<Item = Case> {
    let fan = |curved| Beam::Fan { source_distance: 400.0, detector_distance: 400.0, curved };
    let settings = [
        (1500.0, Beam::Parallel, 1.0),
        (760.0, Beam::Parallel, 1.0),
        (300.0, Beam::Parallel, 1.0),
        (900.0, Beam::Parallel, 1.6),
        (400.0, Beam::Parallel, 0.7),
        (500.0, fan(false), 1.0),
        (1000.0, fan(true), 1.0),
    ];
    settings.into_iter().flat_map(|(views_a_half_turn, beam, pixel_size)| {
        [1, 5].map(|slices| Case { views_a_half_turn, beam, pixel_size, slices })
    })
}

impl Case {
    /// The grid's corners pass the detector's ends.
    fn matrix(&self, isa: Isa, merging: Merging) -> Matrix {
        let angle = |view: usize| {
            let (group, gap) = ((view / LANES) as f64, if view > 40 { 0.3 } else { 0.0 });
            0.41 * group + gap + view as f64 * PI / self.views_a_half_turn
        };
        let angles = (0..VIEWS).map(angle).collect();
        let mut scanner = Options::default().scanner(angles, self.slices, SIZE).unwrap();
        scanner.beam = self.beam;
        let grid = Grid::centered([self.slices, SIZE, SIZE], self.pixel_size);
        let (rows, half_width) = (0..self.slices, 0.0);
        let specification =
            Specification { isa, scanner, rows, grid, half_width, needs_columns: false };
        Matrix { merging, ..Matrix::new(specification).unwrap() }
    }
}

/// The rays of each view's frame, without the guards.
fn project(projector: &dyn Projector, image: &[f32]) -> Vec<f32> {
    let mut sinogram = Floats::zeros(projector.rays()).unwrap();
    VolumeProjector::new(projector, 1).unwrap().project(projector, image, &mut sinogram, || false);
    let mut frames = vec![0.0; VIEWS * projector.grid().slices * SIZE];
    for (view, frame) in frames.chunks_mut(projector.grid().slices * SIZE).enumerate() {
        projector.layout().get_frame(view, &sinogram, frame);
    }
    frames
}

fn back_project(projector: &dyn Projector, frames: &[f32]) -> Vec<f32> {
    let mut sinogram = Floats::zeros(projector.rays()).unwrap();
    for (view, frame) in frames.chunks(frames.len() / VIEWS).enumerate() {
        projector.layout().put_frame(view, frame, &mut sinogram);
    }
    let mut image = vec![0.0; projector.grid().voxels()];
    let mut volumes = VolumeProjector::new(projector, 1).unwrap();
    volumes.back_project(projector, &sinogram, &mut image, || false);
    image
}

fn noise(length: usize, seed: u64) -> Vec<f32> {
    let mut random = Pcg32::seed_from_u64(seed);
    (0..length).map(|_| random.random_range(-1.0..1.0)).collect()
}

fn dot(a: &[f32], b: &[f32]) -> f64 {
    tomostep_base::parallel::dot(a, b)
}

fn distance(values: &[f32], exact: &[f32]) -> f64 {
    let errors: Vec<f32> = values.iter().zip(exact).map(|(a, b)| a - b).collect();
    (dot(&errors, &errors) / dot(exact, exact)).sqrt()
}

#[test]
fn merged_views_come_near_the_exact_ones() {
    for (index, case) in cases().enumerate() {
        let isa = Isa::choose(None).unwrap();
        let [exact, merged] =
            [Merging::Nowhere, Merging::Everywhere].map(|it| case.matrix(isa, it));
        let rough = noise(case.slices * SIZE * SIZE, 1);
        let [rough, flat] = [rough.clone(), vec![1.0; rough.len()]]
            .map(|image| distance(&project(&merged, &image), &project(&exact, &image)));

        assert!((1e-3..0.06).contains(&rough) && flat < 3e-3, "case {index}: {rough}, {flat}");
    }
}

#[test]
fn their_back_projection_is_the_transpose_on_every_instruction_set() {
    for (index, case) in cases().enumerate() {
        let (image, frames) =
            (noise(case.slices * SIZE * SIZE, 2), noise(VIEWS * case.slices * SIZE, 3));
        let mut widest = None;
        for isa in Isa::available() {
            let matrix = case.matrix(isa, Merging::Everywhere);
            let (forward, backward) = (project(&matrix, &image), back_project(&matrix, &frames));
            let scale = (dot(&forward, &forward) * dot(&frames, &frames)).sqrt();
            let gap = (dot(&forward, &frames) - dot(&image, &backward)) / scale;
            assert!(gap.abs() < 1e-6, "case {index} on {}: {gap}", isa.name());
            assert!(distance(&forward, widest.get_or_insert_with(|| forward.clone())) < 1e-3);
        }
    }
}

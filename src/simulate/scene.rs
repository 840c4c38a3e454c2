//! A phantom in a scanner: its counts and its true volume.

use rand::SeedableRng;
use rand_distr::{Distribution, Poisson};
use rand_pcg::Pcg64;
use rayon::prelude::*;
use tomostep_base::{Result, ensure};
use tomostep_geometry::{Grid, Scanner, middle_of};
use tomostep_options::Options;
use tomostep_options::table::{HEIGHT, PIXEL_SIZE, SIZE, SLICE_SIZE, SLICES, Z_CENTER};

use super::ellipse::{Ellipse, Ellipsoid, project};
use super::ellipsoid::View;
use super::phantom::Phantom;

/// In centimeters, and in slices.
const GREATEST_HALF_HEIGHT: f64 = 1e4;
const MOST_SLICES: usize = 1 << 16;

/// Where rays cross slices, a slice is the mean of its sections at these offsets from its middle.
const SECTION_OFFSETS: [f64; 4] = [-0.375, -0.125, 0.125, 0.375];

pub(super) struct Scene {
    pub scanner: Scanner,
    pub grid: Grid,
    shapes: Vec<Ellipsoid>,
    /// For each row, if rows are slices.
    sections: Vec<Vec<Ellipse>>,
}

impl Scene {
    pub fn new(phantom: Phantom, scanner: Scanner, options: &Options) -> Result<Self> {
        let (size, seen) = (options.value(SIZE) as usize, scanner.seen_slices());
        ensure!(
            middle_of(seen.count) * seen.size <= GREATEST_HALF_HEIGHT && seen.count <= MOST_SLICES,
            Argument,
            "the scan spans over 200 m or {MOST_SLICES} slices; lower 'channel-size' or 'feed'"
        );
        let slices = options.slices(&scanner);
        ensure!(
            slices.count <= MOST_SLICES,
            Argument,
            "the truth would have over {MOST_SLICES} slices"
        );
        let shape = [slices.count, options.count(HEIGHT).unwrap_or(size), size];
        let grid =
            Grid::centered(shape, options.value(PIXEL_SIZE)).stacked(slices.size, slices.middle);
        if scanner.crosses_slices() {
            let shapes = phantom.shapes_within(seen, scanner.orbit.inclination != 0.0);
            return Ok(Self { scanner, grid, shapes, sections: Vec::new() });
        }
        let half_height = middle_of(scanner.rows) * seen.size;
        let shapes = phantom.shapes(half_height);
        let section = |row: usize| {
            let height = row as f64 * seen.size - half_height;
            shapes.iter().filter_map(|shape| shape.section(height)).collect()
        };
        ensure!(
            [SLICES, SLICE_SIZE, Z_CENTER].into_iter().all(|key| !options.is_set(key)),
            Argument,
            "this scan's rows are its slices, so its truth takes no 'slices', 'slice-size' or \
             'z-center'"
        );
        let sections = (0..scanner.rows).map(section).collect();
        Ok(Self { scanner, grid, shapes, sections })
    }

    /// Fills rows of one view with line integrals.
    fn projector(&self, view: usize) -> impl Fn(usize, &mut [f64]) + Sync {
        let whole = self.sections.is_empty().then(|| View::new(&self.shapes, &self.scanner, view));
        move |row, lines| match &whole {
            Some(whole) => whole.project(row, lines),
            None => project(&self.sections[row], &self.scanner, view, row, lines),
        }
    }

    /// The share of photons that get through, summed over the rays of one row.
    pub fn transmitted(&self, row: usize) -> f64 {
        let mut lines = vec![0.0; self.scanner.channels];
        let of_view = |view| {
            self.projector(view)(row, &mut lines);
            lines.iter().map(|line| (-line).exp()).sum::<f64>()
        };
        (0..self.scanner.views()).map(of_view).sum()
    }

    pub fn expose(&self, view: usize, dose: f64, seed: Option<u64>, frame: &mut [f64]) {
        let project = self.projector(view);
        frame.par_chunks_mut(self.scanner.channels).enumerate().for_each(|(row, counts)| {
            project(row, counts);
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

    /// Fills one slice of the true volume.
    pub fn draw(&self, index: usize, slice: &mut [f32]) {
        slice.fill(0.0);
        if let Some(ellipses) = self.sections.get(index) {
            return ellipses.iter().for_each(|ellipse| ellipse.draw(&self.grid, slice));
        }
        for height in SECTION_OFFSETS.map(|offset| self.grid.height(index as f64 + offset)) {
            let ellipses = self.shapes.iter().filter_map(|shape| shape.section(height));
            ellipses.for_each(|ellipse| ellipse.draw(&self.grid, slice));
        }
        slice.iter_mut().for_each(|sum| *sum /= SECTION_OFFSETS.len() as f32);
    }
}

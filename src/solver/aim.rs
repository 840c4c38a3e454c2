//! What of the image is wanted, and how nearly.

use std::ops::Range;

use tomostep_base::parallel;
use tomostep_base::simd::LANES;
use tomostep_geometry::Grid;

/// A solver may spend less on what does not tell here. With no tolerance it visits everything.
#[derive(Clone)]
pub struct Aim {
    /// The slices, rows and columns that the caller sees. The rest is solved for their sake.
    pub kept: [Range<usize>; 3],
    pub tolerance: f64,
    /// For a slab, about the squared norm of so many typical slices of the whole. One that holds
    /// mostly air need not be solved more finely than the rest.
    pub typical_squared_norm: f64,
}

impl Aim {
    /// A finer tolerance asks for the optimum, so no block is left out and no views are merged.
    pub const LEAST_LOOSE_TOLERANCE: f64 = 1e-3;

    pub fn exact(grid: &Grid) -> Self {
        Self {
            kept: grid.shape().map(|length| 0..length),
            tolerance: 0.0,
            typical_squared_norm: 0.0,
        }
    }

    pub(crate) fn squared_norm(&self, grid: &Grid, image: &[f32]) -> f64 {
        self.sum_over_lines(grid, |line| parallel::dot(&image[line.clone()], &image[line]))
    }

    pub(crate) fn squared_distance(&self, grid: &Grid, image: &[f32], other: &[f32]) -> f64 {
        self.sum_over_lines(grid, |line| {
            // Independent partial sums let the compiler use vectors.
            let mut partial = [0.0; LANES];
            for (a, b) in image[line.clone()].chunks(LANES).zip(other[line].chunks(LANES)) {
                partial
                    .iter_mut()
                    .zip(a)
                    .zip(b)
                    .for_each(|((sum, a), b)| *sum += (a - b) * (a - b));
            }
            partial.into_iter().map(f64::from).sum()
        })
    }

    /// `term` gets the voxels of each line that is kept.
    fn sum_over_lines(&self, grid: &Grid, term: impl Fn(Range<usize>) -> f64 + Sync) -> f64 {
        let [slices, rows, columns] = &self.kept;
        parallel::sum(slices.clone(), &|slice| {
            let starts = rows.clone().map(|row| (slice * grid.rows + row) * grid.columns);
            starts.map(|start| term(start + columns.start..start + columns.end)).sum::<f64>()
        })
    }
}

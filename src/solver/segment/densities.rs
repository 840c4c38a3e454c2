//! The densities that a voxel may take.

use rayon::prelude::*;
use tomostep_geometry::Grid;

/// The label of every voxel until the first image.
pub(super) const UNSET: u32 = u32::MAX;

/// Fewer values than this are not worth handing to another thread.
pub(super) const LEAST_SHARE: usize = 1 << 14;

/// A label is a place in the caller's list. Outside the support it is that of 0, or else the
/// list's length.
pub(super) struct DensityTable {
    given: Vec<f32>,
    /// The given ones, or what they have been refined to.
    present: Vec<f32>,
    outside: u32,
}

impl DensityTable {
    pub fn new(densities: &[f64]) -> Self {
        let given: Vec<f32> = densities.iter().map(|density| *density as f32).collect();
        let outside = given.iter().position(|density| *density == 0.0).unwrap_or(given.len());
        Self { present: given.clone(), given, outside: outside as u32 }
    }

    pub fn densities(&self) -> &[f32] {
        &self.present
    }

    /// Empty space stays empty.
    pub fn is_fixed(&self, label: usize) -> bool {
        label == self.outside as usize
    }

    /// Moves the densities `step` times their `changes`, and the image with them.
    pub fn shift(
        &mut self,
        changes: &[f64],
        step: f32,
        floor: f32,
        labels: &[u32],
        image: &mut [f32],
    ) {
        for (density, change) in self.present.iter_mut().zip(changes) {
            *density = (*density + step * *change as f32).max(floor);
        }
        fill_by_label(labels, image, |label| self.density(label));
    }

    /// Whether the image is the one that the labels stand for.
    pub fn describes(&self, grid: &Grid, labels: &[u32], image: &[f32]) -> bool {
        let lines = labels.par_chunks(grid.columns).zip(image.par_chunks(grid.columns));
        labels[0] != UNSET
            && lines.into_par_iter().all(|(labels, values)| {
                labels
                    .iter()
                    .zip(values)
                    .all(|(label, value)| self.density(*label as usize) == *value)
            })
    }

    /// Goes back to the given densities.
    pub fn restore(&mut self) {
        self.present.copy_from_slice(&self.given);
    }

    /// Gives each voxel of some slices the nearest density.
    pub fn threshold(&self, grid: &Grid, labels: &mut [u32], image: &mut [f32]) {
        let nearest = |value: f32| {
            let distance = |label: usize| (self.present[label] - value).abs();
            (1..self.given.len())
                .fold(0, |best, label| if distance(label) < distance(best) { label } else { best })
        };
        let lines = labels.par_chunks_mut(grid.columns).zip(image.par_chunks(grid.columns));
        lines.enumerate().for_each(|(line, (labels, values))| {
            labels.fill(self.outside);
            for column in grid.support(line % grid.rows) {
                labels[column] = nearest(values[column]) as u32;
            }
        });
        fill_by_label(labels, image, |label| self.density(label));
    }

    fn density(&self, label: usize) -> f32 {
        self.present.get(label).copied().unwrap_or(0.0)
    }
}

/// Gives each voxel the value of its label.
pub(super) fn fill_by_label(
    labels: &[u32],
    image: &mut [f32],
    value: impl Fn(usize) -> f32 + Sync,
) {
    let voxels = image.par_iter_mut().zip(labels).with_min_len(LEAST_SHARE);
    voxels.for_each(|(voxel, label)| *voxel = value(*label as usize));
}

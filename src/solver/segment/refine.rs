//! Fits the densities to the data, with the labels held: a Newton step in all of them at once.
//!
//! Column k of the Hessian is the back projection of the weighted projection of class k, summed by
//! class; so one spare sinogram serves any number of densities.

use rayon::prelude::*;
use tomostep_base::memory::{Floats, filled};
use tomostep_base::{Result, parallel};
use tomostep_options::table::DENSITIES;
use tomostep_transmission::VolumeProjector;

use super::densities::{DensityTable, LEAST_SHARE, fill_by_label};
use crate::line_search::Proposal;
use crate::{Problem, Setting};

/// Rounds of coordinate descent on the small system. It heeds the floor, and classes that no ray
/// tells apart.
const ROUNDS: usize = 200;

#[derive(Clone, Copy)]
enum NewtonPhase {
    Gradient,
    Project(usize),
    BackProject(usize),
    LineSearch,
}

pub(super) struct Refinement {
    sinogram: Floats,
    /// For each class: the negative gradient, the count of voxels, and the Newton step.
    negative_gradients: Vec<f64>,
    counts: Vec<f64>,
    changes: Vec<f64>,
    hessian: Vec<f64>,
    phase: NewtonPhase,
}

impl Refinement {
    pub fn new(&Setting { projector, options, .. }: &Setting) -> Result<Self> {
        let classes = options.numbers(DENSITIES).len();
        Ok(Self {
            sinogram: Floats::zeros(projector.rays())?,
            negative_gradients: filled(classes, 0.0)?,
            counts: filled(classes, 0.0)?,
            changes: filled(classes, 0.0)?,
            hessian: filled(classes * classes, 0.0)?,
            phase: NewtonPhase::Gradient,
        })
    }

    pub fn bytes(&Setting { projector, options, .. }: &Setting) -> usize {
        let classes = options.numbers(DENSITIES).len();
        projector.rays() * size_of::<f32>() + classes * (classes + 3) * size_of::<f64>()
    }

    pub fn rewind(&mut self) {
        self.phase = NewtonPhase::Gradient;
    }

    /// Does a few milliseconds' work in the spare `volume`. At the end, returns the squared norm of
    /// the change.
    pub fn work(
        &mut self,
        problem: &mut Problem,
        volume_projector: &mut VolumeProjector,
        table: &mut DensityTable,
        labels: &[u32],
        volume: &mut [f32],
    ) -> Option<f64> {
        let (Problem { projector, rays, penalty, image, .. }, classes) =
            (&*problem, self.changes.len());
        let finished = match self.phase {
            NewtonPhase::Gradient => {
                volume_projector.back_project(&**projector, &rays.residual, volume, || true)
            }
            NewtonPhase::BackProject(_) => {
                volume_projector.back_project(&**projector, &self.sinogram, volume, || true)
            }
            _ => volume_projector.project(&**projector, volume, &mut self.sinogram, || true),
        };
        let from = match self.phase {
            _ if !finished => return None,
            NewtonPhase::Gradient => {
                sum_by_class(
                    labels,
                    |voxel| volume[voxel] - penalty.own_slope(voxel, image[voxel]),
                    &mut self.negative_gradients,
                );
                sum_by_class(labels, |_| 1.0, &mut self.counts);
                self.hessian.fill(0.0);
                0
            }
            NewtonPhase::Project(class) => {
                let weighted =
                    self.sinogram.par_iter_mut().zip(&*rays.weight).with_min_len(LEAST_SHARE);
                weighted.for_each(|(length, weight)| *length *= weight);
                self.phase = NewtonPhase::BackProject(class);
                return None;
            }
            NewtonPhase::BackProject(class) => {
                let column = &mut self.hessian[class * classes..][..classes];
                sum_by_class(labels, |voxel| volume[voxel], column);
                column[class] += f64::from(penalty.proximal_weight) * self.counts[class];
                class + 1
            }
            NewtonPhase::LineSearch => {
                self.rewind();
                return Some(self.take_step(problem, table, labels, volume));
            }
        };
        if let Some(class) =
            (from..classes).find(|&class| !table.is_fixed(class) && self.counts[class] > 0.0)
        {
            fill_by_label(labels, volume, |label| f32::from(label == class));
            self.phase = NewtonPhase::Project(class);
        } else {
            self.solve(table.densities(), penalty.floor);
            fill_by_label(labels, volume, |label| {
                self.changes.get(label).map_or(0.0, |change| *change as f32)
            });
            self.phase = NewtonPhase::LineSearch;
        }
        None
    }

    /// Solves `hessian changes = negative gradients`, with no density below `floor`.
    fn solve(&mut self, densities: &[f32], floor: f32) {
        let classes = densities.len();
        self.changes.fill(0.0);
        for _ in 0..ROUNDS {
            let columns = self.hessian.chunks_exact(classes).enumerate();
            for (class, column) in columns.filter(|(class, column)| column[*class] > 0.0) {
                let product: f64 =
                    column.iter().zip(&self.changes).map(|(entry, change)| entry * change).sum();
                let change = self.changes[class]
                    + (self.negative_gradients[class] - product) / column[class];
                self.changes[class] = change.max(f64::from(floor - densities[class]));
            }
        }
    }

    /// `direction` is the change in each voxel, and the sinogram holds its projection.
    fn take_step(
        &mut self,
        problem: &mut Problem,
        table: &mut DensityTable,
        labels: &[u32],
        direction: &[f32],
    ) -> f64 {
        let Problem { projector, rays, penalty, image, .. } = problem;
        let squared_change: f64 = self
            .changes
            .iter()
            .zip(&self.counts)
            .map(|(change, count)| change * change * count)
            .sum();
        let columns = projector.grid().columns;
        let lines = if penalty.has_own_terms() { direction.len() / columns } else { 0 };
        let own_slope = parallel::sum(0..lines, &|line| {
            let voxels = line * columns..(line + 1) * columns;
            voxels
                .map(|voxel| f64::from(direction[voxel] * penalty.own_slope(voxel, image[voxel])))
                .sum::<f64>()
        });
        let counted =
            self.sinogram.par_iter().zip(&*rays.weight).filter(|(_, weight)| **weight > 0.0);
        let proposal = Proposal {
            data_slope: -parallel::dot(&self.sinogram, &rays.residual),
            penalty_change: own_slope + f64::from(penalty.proximal_weight) / 2.0 * squared_change,
            squared_change,
            greatest_growth: f64::from(
                counted.map(|(growth, _)| growth.abs()).reduce(|| 0.0, f32::max),
            ),
        };
        let step = proposal
            .backtrack(rays.likelihood, |share| rays.grow(projector.isa(), &self.sinogram, share));
        if step == 0.0 {
            return 0.0;
        }
        table.shift(&self.changes, step, penalty.floor, labels, image);
        f64::from(step * step) * squared_change
    }
}

fn sum_by_class(labels: &[u32], term: impl Fn(usize) -> f32, sums: &mut [f64]) {
    sums.fill(0.0);
    let mut start = 0;
    for run in labels.chunk_by(|a, b| a == b) {
        if let Some(sum) = sums.get_mut(run[0] as usize) {
            *sum += (start..start + run.len()).map(|voxel| f64::from(term(voxel))).sum::<f64>();
        }
        start += run.len();
    }
}

//! Fits the densities to the data, with the labels held: a Newton step in all of them at once.
//!
//! Column k of the Hessian is the back projection of the weighted projection of class k, summed by
//! class; so one spare sinogram serves any number of densities.

use rayon::prelude::*;
use tomostep_base::memory::{Floats, filled};
use tomostep_base::{Result, parallel};
use tomostep_options::table::DENSITIES;
use tomostep_transmission::VolumeProjector;

use super::palette::{Palette, paint};
use crate::line_search::Proposal;
use crate::{Problem, Setting};

/// Rounds of coordinate descent on the small system. It heeds the floor, and classes that no ray
/// tells apart.
const ROUNDS: usize = 200;

#[derive(Clone, Copy)]
enum Stage {
    Slopes,
    Project(usize),
    BackProject(usize),
    Move,
}

pub(super) struct Refinement {
    sinogram: Floats,
    /// For each class: minus the slope, the count of voxels, and the move.
    pulls: Vec<f64>,
    counts: Vec<f64>,
    ways: Vec<f64>,
    hessian: Vec<f64>,
    stage: Stage,
}

impl Refinement {
    pub fn new(&Setting { projector, options, .. }: &Setting) -> Result<Self> {
        let classes = options.numbers(DENSITIES).len();
        Ok(Self {
            sinogram: Floats::zeros(projector.rays())?,
            pulls: filled(classes, 0.0)?,
            counts: filled(classes, 0.0)?,
            ways: filled(classes, 0.0)?,
            hessian: filled(classes * classes, 0.0)?,
            stage: Stage::Slopes,
        })
    }

    pub fn bytes(&Setting { projector, options, .. }: &Setting) -> usize {
        let classes = options.numbers(DENSITIES).len();
        projector.rays() * size_of::<f32>() + classes * (classes + 3) * size_of::<f64>()
    }

    pub fn rewind(&mut self) {
        self.stage = Stage::Slopes;
    }

    /// Does a few milliseconds' work in the spare `volume`. At the end, returns the squared norm of
    /// the change.
    pub fn work(
        &mut self,
        problem: &mut Problem,
        volume_projector: &mut VolumeProjector,
        palette: &mut Palette,
        labels: &[u32],
        volume: &mut [f32],
    ) -> Option<f64> {
        let (Problem { projector, rays, penalty, image, .. }, classes) =
            (&*problem, self.ways.len());
        let finished = match self.stage {
            Stage::Slopes => {
                volume_projector.back_project(&**projector, &rays.residual, volume, || true)
            }
            Stage::BackProject(_) => {
                volume_projector.back_project(&**projector, &self.sinogram, volume, || true)
            }
            _ => volume_projector.project(&**projector, volume, &mut self.sinogram, || true),
        };
        let from = match self.stage {
            _ if !finished => return None,
            Stage::Slopes => {
                sum_by_class(
                    labels,
                    |voxel| volume[voxel] - penalty.own_slope(voxel, image[voxel]),
                    &mut self.pulls,
                );
                sum_by_class(labels, |_| 1.0, &mut self.counts);
                self.hessian.fill(0.0);
                0
            }
            Stage::Project(class) => {
                let weighted =
                    self.sinogram.par_iter_mut().zip(&*rays.weight).with_min_len(1 << 14);
                weighted.for_each(|(length, weight)| *length *= weight);
                self.stage = Stage::BackProject(class);
                return None;
            }
            Stage::BackProject(class) => {
                let column = &mut self.hessian[class * classes..][..classes];
                sum_by_class(labels, |voxel| volume[voxel], column);
                column[class] += f64::from(penalty.proximal_weight) * self.counts[class];
                class + 1
            }
            Stage::Move => {
                self.rewind();
                return Some(self.take(problem, palette, labels, volume));
            }
        };
        if let Some(class) =
            (from..classes).find(|&class| !palette.is_fixed(class) && self.counts[class] > 0.0)
        {
            paint(labels, volume, |label| f32::from(label == class));
            self.stage = Stage::Project(class);
        } else {
            self.solve(palette.densities(), penalty.floor);
            paint(labels, volume, |label| self.ways.get(label).map_or(0.0, |way| *way as f32));
            self.stage = Stage::Move;
        }
        None
    }

    fn solve(&mut self, densities: &[f32], floor: f32) {
        let classes = densities.len();
        self.ways.fill(0.0);
        for _ in 0..ROUNDS {
            let columns = self.hessian.chunks_exact(classes).enumerate();
            for (class, column) in columns.filter(|(class, column)| column[*class] > 0.0) {
                let spent: f64 =
                    column.iter().zip(&self.ways).map(|(entry, way)| entry * way).sum();
                let way = self.ways[class] + (self.pulls[class] - spent) / column[class];
                self.ways[class] = way.max(f64::from(floor - densities[class]));
            }
        }
    }

    /// `way` is the move of each voxel, and the sinogram holds its projection.
    fn take(
        &mut self,
        problem: &mut Problem,
        palette: &mut Palette,
        labels: &[u32],
        way: &[f32],
    ) -> f64 {
        let Problem { projector, rays, penalty, image, .. } = problem;
        let squared_change: f64 =
            self.ways.iter().zip(&self.counts).map(|(way, count)| way * way * count).sum();
        let columns = projector.grid().columns;
        let lines = if penalty.has_own_terms() { way.len() / columns } else { 0 };
        let own_slope = parallel::sum(0..lines, &|line| {
            let voxels = line * columns..(line + 1) * columns;
            voxels
                .map(|voxel| f64::from(way[voxel] * penalty.own_slope(voxel, image[voxel])))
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
        palette.shift(&self.ways, step, penalty.floor, labels, image);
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

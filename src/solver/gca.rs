//! Grouped coordinate ascent (Fessler, Ficaro, Clinthorne and Lange 1995), for either likelihood
//! and any smooth prior.
//!
//! ```text
//! once:  d_j = sum over rays i of a_ij y_i (sum over k in j's group of a_ik)        (16)
//! for each group, which holds one pixel of every m x m block:
//!     back project the data term's slope
//!     for each pixel of the group, a few Newton steps on that slope, d_j and the prior   (17)
//!     project the change
//! ```
//!
//! The Newton steps use the curvature rho'(d)/d, which is tighter than the paper's bound (19).
//! The paper's d_j does not ensure descent, so each group's move is checked.

use rayon::prelude::*;
use tomostep_base::memory::{Floats, filled};
use tomostep_base::simd::*;
use tomostep_base::{Result, ensure};
use tomostep_cost::{Neighborhood, Parabola, Penalty, Relaxation};
use tomostep_geometry::Grid;
use tomostep_options::choices;
use tomostep_options::table::{EXPONENT, GROUP_SPACING};
use tomostep_transmission::Lattice;

use super::line_search::Proposal;
use super::{Iteration, Method, Priors, Problem, Setting, Solver, StopToken};

const NEWTON_STEPS: usize = 3;

pub(super) const METHOD: Method = Method {
    solver: choices::Solver::Gca,
    priors: Priors::Convex,
    is_direct: false,
    settle: |options, _| {
        ensure!(
            !options.is(choices::Prior::Ggmrf) || options.number(EXPONENT) == Some(2.0),
            Unsupported,
            "gca needs a prior of bounded curvature, and ggmrf below exponent 2 has none; \
             use the solver icd or sbo, or the prior qggmrf or lange"
        );
        Ok(())
    },
    needs_columns: |_| false,
    labels: None,
    bytes: |&Setting { projector, .. }| {
        (2 * projector.grid().voxels() + projector.rays()) * size_of::<f32>()
    },
    build: |setting| Ok(Box::new(Gca::new(setting)?)),
};

#[derive(Clone, Copy, PartialEq)]
enum GroupStage {
    ProjectingGroup,
    BackProjectingCounts,
    BackProjectingSlope,
    ProjectingChange,
}

struct Gca {
    spacing: usize,
    group: usize,
    stage: GroupStage,
    /// Whether every group's d_j is known; the first iteration finds them.
    has_curvatures: bool,
    curvatures: Vec<f32>,
    /// Only the present group's pixels of this mean anything.
    change: Vec<f32>,
    sinogram: Floats,
    proposal: Proposal,
    squared_change: f64,
}

impl Gca {
    fn new(&Setting { projector, options, .. }: &Setting) -> Result<Self> {
        Ok(Self {
            spacing: options.value(GROUP_SPACING) as usize,
            group: 0,
            stage: GroupStage::ProjectingGroup,
            has_curvatures: false,
            curvatures: filled(projector.grid().voxels(), 0.0)?,
            change: filled(projector.grid().voxels(), 0.0)?,
            sinogram: Floats::zeros(projector.rays())?,
            proposal: Proposal::default(),
            squared_change: 0.0,
        })
    }

    fn lattice(&self) -> Lattice {
        Lattice {
            spacing: self.spacing,
            row: self.group / self.spacing,
            column: self.group % self.spacing,
        }
    }

    fn begin_group(&mut self, group: usize) {
        self.group = group % self.spacing.pow(2);
        self.stage = if self.has_curvatures {
            GroupStage::BackProjectingSlope
        } else {
            GroupStage::ProjectingGroup
        };
        if !self.has_curvatures {
            self.change.fill(1.0);
        }
    }

    /// Turns the back projection in `change` into the group's move.
    fn propose(&mut self, Problem { projector, penalty, image, .. }: &Problem) {
        let (grid, lattice) = (projector.grid(), self.lattice());
        let lines =
            self.change.par_chunks_mut(grid.columns).zip(self.curvatures.par_chunks(grid.columns));
        let proposal = tomostep_base::parallel::sum_over(
            lines.enumerate(),
            |(line, (change, curvatures))| {
                let line = Line {
                    grid,
                    image,
                    slice: line / grid.rows,
                    row: line % grid.rows,
                    spacing: lattice.spacing,
                };
                let columns = lattice.columns(line.row, grid.support(line.row));
                vectorized!(projector.isa(), simd => line.propose(simd, penalty, columns, curvatures, change))
            },
        );
        // A ray meets one pixel of the group for every m that it passes, but their moves differ.
        let greatest_growth =
            proposal.greatest_growth * grid.pixel_size * (grid.columns as f64).sqrt();
        self.proposal = Proposal { greatest_growth, ..proposal };
    }

    fn commit(&mut self, Problem { projector, rays, penalty, image, .. }: &mut Problem) {
        let (grid, lattice) = (projector.grid(), self.lattice());
        let step = self
            .proposal
            .backtrack(rays.likelihood, |by| rays.grow(projector.isa(), &self.sinogram, by));
        self.squared_change += f64::from(step * step) * self.proposal.squared_change;
        let lines = image.par_chunks_mut(grid.columns).zip(self.change.par_chunks(grid.columns));
        lines.enumerate().filter(|_| step > 0.0).for_each(|(line, (values, change))| {
            for column in lattice.columns(line % grid.rows, grid.support(line % grid.rows)) {
                values[column] = (values[column] + step * change[column]).max(penalty.floor);
            }
        });
    }
}

impl Solver for Gca {
    fn advance(&mut self, problem: &mut Problem, stop: &StopToken) -> Option<Iteration> {
        loop {
            let Problem { projector, rays, volume_projector, .. } = problem;
            let must_stop = || stop.must_stop();
            volume_projector.lattice = self.lattice();
            let is_done = match self.stage {
                GroupStage::ProjectingGroup | GroupStage::ProjectingChange => volume_projector
                    .project(&**projector, &self.change, &mut self.sinogram, must_stop),
                GroupStage::BackProjectingCounts => volume_projector.back_project(
                    &**projector,
                    &self.sinogram,
                    &mut self.curvatures,
                    must_stop,
                ),
                GroupStage::BackProjectingSlope => volume_projector.back_project(
                    &**projector,
                    &rays.residual,
                    &mut self.change,
                    must_stop,
                ),
            };
            volume_projector.lattice = Lattice::ALL;
            is_done.then_some(())?;
            match self.stage {
                GroupStage::ProjectingGroup => {
                    let rays =
                        self.sinogram.par_iter_mut().zip(&*rays.counts).with_min_len(1 << 14);
                    rays.for_each(|(length, counts)| *length *= counts.max(0.0));
                    self.stage = GroupStage::BackProjectingCounts;
                }
                GroupStage::BackProjectingCounts => self.stage = GroupStage::BackProjectingSlope,
                GroupStage::BackProjectingSlope => {
                    self.propose(problem);
                    self.stage = GroupStage::ProjectingChange;
                }
                GroupStage::ProjectingChange => {
                    self.commit(problem);
                    self.has_curvatures |= self.group + 1 == self.spacing.pow(2);
                    self.begin_group(self.group + 1);
                    if self.group == 0 {
                        // Every group's projections take the whole 2 x 2 block of each pixel.
                        let work = self.spacing.min(2).pow(2) as f64;
                        return Some(Iteration::new(
                            std::mem::take(&mut self.squared_change),
                            &problem.image,
                            work,
                        ));
                    }
                }
            }
            (!stop.must_stop()).then_some(())?;
        }
    }

    fn restart(&mut self, problem: &mut Problem, _: bool) {
        (self.has_curvatures, self.squared_change) = (false, 0.0);
        self.begin_group(0);
        problem.volume_projector.rewind();
    }
}

/// One row of one slice.
struct Line<'a> {
    grid: &'a Grid,
    image: &'a [f32],
    slice: usize,
    row: usize,
    spacing: usize,
}

impl Line<'_> {
    /// Takes the group's pixels of this line 16 at a time.
    #[inline(always)]
    fn propose<S: Simd>(
        &self,
        simd: S,
        penalty: &Penalty,
        mut columns: impl Iterator<Item = usize>,
        curvatures: &[f32],
        change: &mut [f32],
    ) -> Proposal {
        let mut proposal = Proposal::default();
        loop {
            let (mut chosen, mut count) = ([0; LANES], 0);
            for (slot, column) in chosen.iter_mut().zip(&mut columns) {
                (*slot, count) = (column, count + 1);
            }
            if count == 0 {
                return proposal;
            }
            let [mut start, mut negative_gradient, mut own, mut curvature] = [splat(simd, 0.0); 4];
            for (lane, &column) in chosen[..count].iter().enumerate() {
                let voxel = (self.slice * self.grid.rows + self.row) * self.grid.columns + column;
                (start[lane], own[lane]) =
                    (self.image[voxel], penalty.own_slope(voxel, self.image[voxel]));
                (negative_gradient[lane], curvature[lane]) =
                    (change[column], curvatures[column] + penalty.proximal_weight);
            }
            let mut neighbors = self.neighbors(simd, penalty, &chosen[..count]);
            let (mut value, floor) = (start, splat(simd, penalty.floor));
            for _ in 0..NEWTON_STEPS {
                let data = Parabola {
                    slope: curvature.mul_add(value - start, own - negative_gradient),
                    curvature,
                };
                let update =
                    neighbors.update(penalty.prior.potential, value, data, floor, Relaxation::NONE);
                for (other, step_factors) in neighbors.values.iter_mut().zip(neighbors.step_factors)
                {
                    *other = (update.value - value).mul_add(1.0 - step_factors, *other);
                }
                proposal.penalty_change += total(update.prior_change);
                value = update.value;
            }
            let step = value - start;
            for (lane, &column) in chosen[..count].iter().enumerate() {
                change[column] = step[lane];
            }
            proposal = proposal
                + Proposal {
                    data_slope: -total(negative_gradient * step),
                    penalty_change: total(step.mul_add(penalty.proximal_weight / 2.0, own) * step),
                    squared_change: total(step * step),
                    greatest_growth: f64::from(step.abs().reduce_max()),
                };
        }
    }

    #[inline(always)]
    fn neighbors<S: Simd>(
        &self,
        simd: S,
        penalty: &Penalty,
        columns: &[usize],
    ) -> Neighborhood<S, 10> {
        let Grid { slices, rows, columns: width, .. } = *self.grid;
        let zeros = [splat(simd, 0.0); 10];
        let mut neighbors = Neighborhood {
            values: zeros,
            weights: zeros,
            step_factors: [1.0; 10],
            count: if penalty.prior.diagonal { 10 } else { 6 },
        };
        for (index, (offset, weight)) in penalty.prior.links().into_iter().enumerate() {
            let (slice, row) = (
                self.slice.wrapping_add_signed(offset[0]),
                self.row.wrapping_add_signed(offset[1]),
            );
            if offset[0] != 0 || self.spacing == 1 {
                neighbors.step_factors[index] = 2.0;
            }
            for (lane, column) in
                columns.iter().enumerate().filter(|_| weight > 0.0 && slice < slices && row < rows)
            {
                let column = column.wrapping_add_signed(offset[2]);
                if column < width {
                    neighbors.values[index][lane] =
                        self.image[(slice * rows + row) * width + column];
                    neighbors.weights[index][lane] = penalty.prior.beta * weight;
                }
            }
        }
        neighbors
    }
}

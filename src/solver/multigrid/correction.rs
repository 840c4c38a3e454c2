//! Posing a coarse problem, and taking its answer back safely.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::memory::filled;
use tomostep_base::simd::vectorized;
use tomostep_base::{Result, parallel};
use tomostep_cost::{Line, Penalty, Potential, Prior};
use tomostep_geometry::Grid;

use super::{Cycle, Level, Model, lines, transfer};
use crate::StopToken;

/// The shares of a correction that are tried.
pub const STEPS: [f32; 4] = [1.0, 0.55, 0.25, 0.08];

/// Voxels that are handled between two looks at the [`StopToken`], and in one parallel task.
const PIECE: usize = 1 << 17;
const TASK: usize = 1 << 12;

/// The change in a cost at each of [`STEPS`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Changes(pub [f64; STEPS.len()]);

impl Changes {
    pub(super) fn best_step(self) -> Option<f32> {
        let descending = self.0.into_iter().zip(STEPS).filter(|(change, _)| *change < 0.0);
        descending.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, step)| step)
    }

    pub fn of_parabola(slope: f64, curvature: f64) -> Self {
        Self(STEPS.map(f64::from).map(|step| step * (slope + step * curvature / 2.0)))
    }
}

impl std::ops::Add for Changes {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(std::array::from_fn(|step| self.0[step] + other.0[step]))
    }
}

/// Room for the penalty of a coarse level. The cycle fills it in.
pub fn coarse_penalty(grid: &Grid, has_proximal_term: bool) -> Result<Penalty> {
    let proximal_image = filled(if has_proximal_term { grid.voxels() } else { 0 }, 0.0)?;
    let none =
        Prior { potential: Potential::Gaussian, beta: 0.0, diagonal: false, slice_weight: 0.0 };
    Ok(Penalty {
        proximal_image,
        linear_term: filled(grid.voxels(), 0.0)?,
        ..Penalty::new(none, true)
    })
}

/// `4 rho(d / 2)` within a slice, and `4 rho(d)` between slices, which stay as far apart.
pub(crate) fn coarsened_prior(prior: Prior) -> Prior {
    let (potential, power, factor) = match prior.potential {
        Potential::Gaussian => (prior.potential, 2.0, 1.0),
        Potential::Mismatch => (prior.potential, 0.0, 4.0),
        Potential::Absolute => (prior.potential, 1.0, 2.0),
        Potential::Power { exponent } => (prior.potential, exponent, (2.0 - exponent).exp2()),
        Potential::QGgmrf { exponent, scale } => {
            (Potential::QGgmrf { exponent, scale: 2.0 * scale }, 2.0, 4.0)
        }
        Potential::Lange { scale } => (Potential::Lange { scale: 2.0 * scale }, 2.0, 1.0),
    };
    let slice_weight = prior.slice_weight * f32::exp2(power);
    Prior { potential, beta: prior.beta * factor, slice_weight, ..prior }
}

/// The lines of a grid, and how many of them make a piece.
fn extent(grid: &Grid) -> [usize; 2] {
    [grid.slices * grid.rows, PIECE / grid.columns]
}

/// Calls `work` on some lines of an array, in parallel.
fn each_line(
    grid: &Grid,
    array: &mut [f32],
    lines: &Range<usize>,
    work: impl Fn(usize, &mut [f32]) + Sync,
) {
    let piece = array[span(grid, lines)].par_chunks_mut(grid.columns);
    let numbered = piece.zip(lines.clone()).with_min_len(TASK.div_ceil(grid.columns));
    parallel::each(numbered, |(values, line)| work(line, values));
}

fn span(grid: &Grid, lines: &Range<usize>) -> Range<usize> {
    lines.start * grid.columns..lines.end * grid.columns
}

fn clear_outside(grid: &Grid, line: usize, values: &mut [f32]) {
    let inside = grid.support(line % grid.rows);
    values[..inside.start].fill(0.0);
    values[inside.end..].fill(0.0);
}

impl Cycle {
    /// Turns the data term's negative gradient into the whole cost's gradient.
    pub(super) fn complete_gradient(
        &mut self,
        model: &mut impl Model,
        level: usize,
        stop: &StopToken,
    ) -> bool {
        let (isa, Level { grid, vector, .. }) = (self.isa, &mut self.levels[level]);
        let (image, penalty) = model.unknowns(level);
        let (image, prior) = (&*image, &penalty.prior);
        self.cursor.run(extent(grid), stop, |lines| {
            each_line(grid, vector, &lines, |line, gradient| {
                gradient.iter_mut().for_each(|slope| *slope = -*slope);
                let at = Line { shape: grid.shape(), index: line };
                vectorized!(isa, simd => at.add_prior_gradient(simd, prior, image, gradient));
                at.add_own_gradient(penalty, image, gradient);
                // A pixel that the floor holds up asks nothing of the coarser grid.
                for (slope, value) in gradient.iter_mut().zip(&image[line * grid.columns..]) {
                    *slope = if *value <= penalty.floor { slope.min(0.0) } else { *slope };
                }
                clear_outside(grid, line, gradient);
            });
        })
    }

    pub(super) fn decimate(
        &mut self,
        model: &mut impl Model,
        level: usize,
        stop: &StopToken,
    ) -> bool {
        let [fine, Level { grid, vector, start }] = &mut self.levels[level - 1..=level] else {
            unreachable!("the range holds two levels");
        };
        let grids = [&fine.grid, &*grid];
        self.cursor.run(extent(grid), stop, |lines| {
            let (image, penalty) = model.unknowns(level - 1);
            each_line(grid, start, &lines, |line, out| {
                transfer::average(grids, image, line, out);
                clear_outside(grid, line, out);
            });
            each_line(grid, vector, &lines, |line, out| {
                transfer::gather(grids, &fine.vector, line, out);
                clear_outside(grid, line, out);
            });
            let terms =
                (coarsened_prior(penalty.prior), 4.0 * penalty.proximal_weight, penalty.floor);
            let ((image, penalty), voxels) = (model.unknowns(level), span(grid, &lines));
            (penalty.prior, penalty.proximal_weight, penalty.floor) = terms;
            image[voxels.clone()].copy_from_slice(&start[voxels.clone()]);
            if let Some(proximal_image) = penalty.proximal_image.get_mut(voxels.clone()) {
                proximal_image.copy_from_slice(&start[voxels]);
            }
        })
    }

    /// At x0 the data term and the proximal term are flat, so the linear term is the gradient that is wanted
    /// less the prior's.
    pub(super) fn linear_term(
        &mut self,
        model: &mut impl Model,
        level: usize,
        stop: &StopToken,
    ) -> bool {
        let (isa, Level { grid, vector, .. }) = (self.isa, &self.levels[level]);
        let (image, Penalty { prior, linear_term, .. }) = model.unknowns(level);
        let opposed = Prior { beta: -prior.beta, ..*prior };
        self.cursor.run(extent(grid), stop, |lines| {
            each_line(grid, linear_term, &lines, |line, linear_term| {
                linear_term.copy_from_slice(&vector[span(grid, &(line..line + 1))]);
                let at = Line { shape: grid.shape(), index: line };
                vectorized!(isa, simd => at.add_prior_gradient(simd, &opposed, image, linear_term));
            });
        })
    }

    pub(super) fn interpolate(
        &mut self,
        model: &mut impl Model,
        level: usize,
        stop: &StopToken,
    ) -> bool {
        let [Level { grid, vector, .. }, coarse] = &mut self.levels[level..=level + 1] else {
            unreachable!("the range holds two levels");
        };
        if self.cursor.is_at_start() {
            let moved = model.unknowns(level + 1).0.par_iter().zip(&coarse.start);
            let changes = coarse.vector.par_iter_mut().zip(moved).with_min_len(TASK);
            changes.for_each(|(change, (value, start))| *change = value - start);
        }
        let (image, penalty) = model.unknowns(level);
        self.cursor.run(extent(grid), stop, |lines| {
            each_line(grid, vector, &lines, |line, direction| {
                let changes = transfer::interpolate([grid, &coarse.grid], &coarse.vector, line);
                let values = &image[line * grid.columns..];
                for ((slot, change), value) in direction.iter_mut().zip(changes).zip(values) {
                    // The slot still has the gradient. A pixel that asked nothing is given nothing.
                    let is_held = *value <= penalty.floor && *slot == 0.0;
                    *slot = if is_held { 0.0 } else { change.max(penalty.floor - value) };
                }
                clear_outside(grid, line, direction);
            });
        })
    }

    /// Adds the penalty's changes to the data term's.
    pub(super) fn search(
        &mut self,
        model: &mut impl Model,
        level: usize,
        stop: &StopToken,
    ) -> bool {
        let (isa, Level { grid, vector, .. }) = (self.isa, &self.levels[level]);
        let (image, penalty) = model.unknowns(level);
        self.cursor.run(extent(grid), stop, |lines| {
            let change = |index| {
                let at = Line { shape: grid.shape(), index };
                vectorized!(isa, simd => lines::changes(at, simd,  penalty, image, vector))
            };
            self.changes = self.changes + parallel::sum(lines, &change);
        })
    }
}

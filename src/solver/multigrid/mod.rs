//! Nonlinear multigrid by full approximation (Bouman and Sauer, 1992; Ye et al., 1999).
//!
//! With c the cost on a grid, x its image and P bilinear interpolation, the next coarser grid
//! starts from x averaged, called x0, and lowers
//!
//! ```text
//! data(v) + 4 sum b rho((v_s - v_r) / 2) - r . v
//! ```
//!
//! where the correction term r makes the gradient at x0 equal P' grad c(x). So an optimum stays
//! where it is. The finer image then moves toward `x + P (v - x0)`, clipped at 0. The papers take
//! that whole step; here a search along it takes the part that lowers c most, or none.

mod correction;
mod lines;
mod schedule;
mod transfer;
mod transmission;

pub(crate) use correction::coarsened_prior;
pub use correction::{Changes, STEPS, coarse_penalty};
pub use schedule::Schedule;
use schedule::{Operation, Task};
use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_base::simd::Isa;
use tomostep_cost::Penalty;
use tomostep_geometry::Grid;
pub use transfer::{contributors, pyramid};
pub(crate) use transmission::METHOD;

use super::{Iteration, StopToken};
use crate::cursor::Cursor;

/// A data term and its ICD, on each of a series of grids. Level 0 is the finest.
///
/// A method that takes a [`StopToken`] returns false if it had to stop, and goes on from there when it
/// is called again.
pub trait Model {
    fn unknowns(&mut self, level: usize) -> (&mut [f32], &mut Penalty);

    /// One ICD pass.
    fn relax(&mut self, level: usize, stop: &StopToken) -> bool;

    /// The work of that pass, in passes over level 0.
    fn work(&self, level: usize) -> f64;

    /// Overwrites `out` with minus the gradient of the data term.
    fn negative_gradient(&mut self, level: usize, out: &mut [f32], stop: &StopToken) -> bool;

    /// Gives a coarse level a data term that is flat at its present image, and curves as the
    /// finer level's does. All slope comes through the correction term.
    fn center(&mut self, level: usize, stop: &StopToken) -> bool;

    /// How the data term would change if the image moved by each of [`STEPS`] times `direction`.
    fn probe(&mut self, level: usize, direction: &[f32], stop: &StopToken) -> Option<Changes>;

    /// Moves the image by `step` times the direction last probed.
    fn take_step(&mut self, level: usize, direction: &[f32], step: f32, stop: &StopToken) -> bool;
}

struct Level {
    grid: Grid,
    /// The cost's gradient on the way down, and the correction on the way up.
    vector: Vec<f32>,
    /// x0; empty on the finest level.
    start: Vec<f32>,
}

/// One cycle through the levels, which can be left and taken up again at any point.
pub struct Cycle {
    isa: Isa,
    levels: Vec<Level>,
    tasks: Vec<Task>,
    next: usize,
    cursor: Cursor,
    changes: Changes,
    work: f64,
}

impl Cycle {
    /// The bytes that it takes, with the coarse levels' penalties.
    pub fn memory(grids: &[Grid]) -> u64 {
        let coarse: usize = grids[1..].iter().map(Grid::voxels).sum();
        4 * (grids[0].voxels() + 4 * coarse) as u64
    }

    pub fn new(isa: Isa, grids: &[Grid], schedule: Schedule) -> Result<Self> {
        let level = |(index, grid): (usize, &Grid)| {
            let start = filled(if index == 0 { 0 } else { grid.voxels() }, 0.0)?;
            Ok(Level { grid: *grid, vector: filled(grid.voxels(), 0.0)?, start })
        };
        Ok(Self {
            isa,
            levels: grids.iter().enumerate().map(level).collect::<Result<_>>()?,
            tasks: schedule.tasks(grids.len()),
            next: 0,
            cursor: Cursor::default(),
            changes: Changes::default(),
            work: 0.0,
        })
    }

    /// Abandons a cycle that is under way. The model must abandon its part too.
    pub fn restart(&mut self) {
        (self.next, self.cursor, self.work) = (0, Cursor::default(), 0.0);
    }

    /// Whether a level is relaxed before any coarser one has had its say.
    pub fn relaxes_first(&self, level: usize) -> bool {
        let mut own =
            self.tasks.iter().filter(|task| task.level == level).map(|task| task.operation);
        own.find(|operation| matches!(operation, Operation::Relax | Operation::Step))
            == Some(Operation::Relax)
    }

    /// Returns the cycle's work once it is complete.
    pub fn advance(&mut self, model: &mut impl Model, stop: &StopToken) -> Option<f64> {
        loop {
            let Task { operation, level } = self.tasks[self.next];
            if !self.perform(model, operation, level, stop) {
                return None;
            }
            self.work += operation.passes() * model.work(level);
            self.next += 1;
            if self.next == self.tasks.len() {
                let work = self.work;
                self.restart();
                return Some(work);
            }
            if stop.must_stop() {
                return None;
            }
        }
    }

    fn perform(
        &mut self,
        model: &mut impl Model,
        operation: Operation,
        level: usize,
        stop: &StopToken,
    ) -> bool {
        match operation {
            Operation::Relax => model.relax(level, stop),
            Operation::BackProject => {
                model.negative_gradient(level, &mut self.levels[level].vector, stop)
            }
            Operation::Gradient => self.complete_gradient(model, level, stop),
            Operation::Decimate => self.decimate(model, level, stop),
            Operation::Center => model.center(level, stop),
            Operation::LinearTerm => self.linear_term(model, level, stop),
            Operation::Interpolate => self.interpolate(model, level, stop),
            Operation::Probe => {
                let changes = model.probe(level, &self.levels[level].vector, stop);
                self.changes = changes.unwrap_or_default();
                changes.is_some()
            }
            Operation::Search => self.search(model, level, stop),
            Operation::Step => self
                .changes
                .best_step()
                .is_none_or(|step| model.take_step(level, &self.levels[level].vector, step, stop)),
        }
    }
}

/// What an iteration did, from the images before and after it.
pub fn compare(before: &[f32], after: &[f32], work: f64) -> Iteration {
    use rayon::prelude::*;
    const PIECE: usize = 1 << 14;
    let pieces = before.par_chunks(PIECE).zip(after.par_chunks(PIECE));
    let moved = tomostep_base::parallel::sum_over(pieces, |(before, after)| {
        before.iter().zip(after).map(|(a, b)| f64::from(a - b).powi(2)).sum::<f64>()
    });
    Iteration::new(moved, after, work)
}

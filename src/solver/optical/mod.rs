//! Optical inversion (Ye, Bouman, Millane and Webb, 1999). It lowers
//!
//! ```text
//! sum over pairs of (|y - f(x)|^2 / v + log v) + beta sum b rho(x_s - x_r)
//! ```
//!
//! over the absorption x >= 0 and the noise level alpha, on which the variances v depend. One
//! iteration estimates alpha, linearizes f, runs one multigrid cycle (on a single level, ICD
//! passes), and then moves as far toward the result as lowers the true cost.

mod born;
mod noise;

use born::Born;
use noise::Fit;
pub use noise::Measurements;
use num_complex::Complex64;
use tomostep_base::memory::filled;
use tomostep_base::simd::Isa;
use tomostep_base::{Result, ensure};
use tomostep_cost::Penalty;
use tomostep_geometry::Grid;
use tomostep_optical::{BackgroundWorker, Diffusion};

use super::multigrid::{Cycle, Model, Schedule, compare};
use super::{Iteration, StopToken};

/// The step lengths along a cycle's change that are tried, in turn, until one lowers the true cost.
const STEP_LENGTHS: [f32; 5] = [1.0, 0.5, 0.2, 0.05, 0.01];

/// At a uniform image the whole signal looks like noise, and the prior can hold the image there.
/// So a run starts with continuation: while alpha keeps halving, a cycle takes it to be this many
/// times smaller.
const CONTINUATION_FACTOR: f64 = 16.0;

#[derive(Clone, Copy)]
enum InversionPhase {
    /// The model must be solved for the present image again.
    SolveModel,
    Linearize,
    Cycle,
    /// The model is being solved for one of the step lengths.
    LineSearch {
        attempt: usize,
    },
}

pub struct Inversion {
    isa: Isa,
    shape: [usize; 3],
    model: BackgroundWorker<Diffusion>,
    data: Measurements,
    born: Born,
    cycle: Cycle,
    /// The last image to have been accepted.
    image: Vec<f32>,
    fit: Fit,
    in_continuation: bool,
    phase: InversionPhase,
    /// Of the present iteration.
    work: f64,
    seed: u64,
}

impl Inversion {
    /// The bytes that it takes, without the model's.
    pub fn memory(grids: &[Grid], pairs: usize) -> u64 {
        Born::memory(grids, pairs) + Cycle::memory(grids) + 4 * grids[0].pixels() as u64
    }

    /// It has no image until [`Self::start`].
    pub fn new(
        isa: Isa,
        model: Diffusion,
        data: Measurements,
        penalty: &Penalty,
        (grids, schedule): (&[Grid], Schedule),
        seed: u64,
    ) -> Result<Self> {
        Ok(Self {
            isa,
            shape: grids[0].shape(),
            born: Born::new(isa, grids, data.values.len(), penalty)?,
            cycle: Cycle::new(isa, grids, schedule)?,
            model: BackgroundWorker::new(model, Diffusion::solve)?,
            data,
            image: filled(grids[0].pixels(), 0.0)?,
            fit: Fit::default(),
            in_continuation: true,
            phase: InversionPhase::SolveModel,
            work: 0.0,
            seed,
        })
    }

    /// Starts a run from the image as `change` leaves it, unless its fluence cannot be computed.
    pub fn start(&mut self, change: impl FnOnce(&mut [f32])) -> Result<()> {
        self.abandon();
        self.model.start(|model| {
            model.absorption.copy_from_slice(&self.image);
            change(&mut model.absorption);
        });
        let model = self.model.finish();
        let fit = self.data.fit(&model.fluence);
        ensure!(
            fit.cost.is_finite(),
            Data,
            "the light through this image is past the range of the arithmetic; check the units \
             of 'side', 'scattering' and 'background'"
        );
        self.image.copy_from_slice(&model.absorption);
        (self.fit, self.in_continuation, self.phase) = (fit, true, InversionPhase::Linearize);
        Ok(())
    }

    pub fn image(&self) -> &[f32] {
        &self.image
    }

    pub fn cost(&mut self) -> f64 {
        self.fit.cost + self.born.unknowns(0).1.cost(self.isa, self.shape, &self.image)
    }

    pub fn set_beta(&mut self, beta: f32) {
        let earlier = std::mem::replace(&mut self.born.unknowns(0).1.prior.beta, beta);
        // A cycle begun under another prior need not descend under this one.
        if earlier != beta && !matches!(self.phase, InversionPhase::Linearize) {
            self.abandon();
        }
    }

    /// Calls `take` with the fluence that any image gives.
    pub fn predict<T>(&mut self, image: &[f32], take: impl FnOnce(&[Complex64]) -> T) -> T {
        self.abandon();
        self.model.start(|model| model.absorption.copy_from_slice(image));
        take(&self.model.finish().fluence)
    }

    pub fn advance(&mut self, stop: &StopToken) -> Option<Iteration> {
        loop {
            let model = self.model.wait(|| stop.must_stop())?;
            match self.phase {
                InversionPhase::SolveModel => {
                    drop(model);
                    self.model.start(|model| model.absorption.copy_from_slice(&self.image));
                    self.phase = InversionPhase::Linearize;
                }
                InversionPhase::Linearize => {
                    let alpha = self.fit.alpha
                        / if self.in_continuation { CONTINUATION_FACTOR } else { 1.0 };
                    let is_done = self.born.linearize(&model, &self.data, alpha, stop);
                    if !is_done {
                        return None;
                    }
                    self.phase = InversionPhase::Cycle;
                }
                InversionPhase::Cycle => {
                    drop(model);
                    self.work += self.cycle.advance(&mut self.born, stop)?;
                    self.try_step(0);
                }
                InversionPhase::LineSearch { attempt } => {
                    let (fit, penalty) = (self.data.fit(&model.fluence), self.born.unknowns(0).1);
                    let cost =
                        |fit: Fit, image| fit.cost + penalty.cost(self.isa, self.shape, image);

                    if cost(fit, &model.absorption) < cost(self.fit, &self.image) {
                        self.in_continuation &= fit.alpha < self.fit.alpha / 2.0;
                        let iteration =
                            compare(&self.image, &model.absorption, std::mem::take(&mut self.work));
                        self.image.copy_from_slice(&model.absorption);
                        (self.fit, self.phase) = (fit, InversionPhase::Linearize);
                        return Some(iteration);
                    }
                    drop(model);
                    // Continuation gets two step lengths, and ends if both fail.
                    let ends_continuation = self.in_continuation && attempt > 0;
                    if attempt + 1 < STEP_LENGTHS.len() && !ends_continuation {
                        self.try_step(attempt + 1);
                        continue;
                    }
                    self.phase = InversionPhase::SolveModel;
                    if !std::mem::take(&mut self.in_continuation) {
                        return Some(Iteration {
                            work: std::mem::take(&mut self.work),
                            ..Iteration::default()
                        });
                    }
                }
            }
        }
    }

    /// Starts solving the model at one step length toward the cycle's result.
    fn try_step(&mut self, attempt: usize) {
        let ends = self.image.iter().zip(&*self.born.unknowns(0).0);
        self.model.start(|model| {
            for (trial, (from, to)) in model.absorption.iter_mut().zip(ends) {
                *trial = from + STEP_LENGTHS[attempt] * (to - from);
            }
        });
        self.phase = InversionPhase::LineSearch { attempt };
    }

    fn abandon(&mut self) {
        self.cycle.restart();
        self.born.restart(self.seed);
        (self.phase, self.work) = (InversionPhase::SolveModel, 0.0);
    }
}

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
use tomostep_optical::{Diffusion, Errand};

use super::multigrid::{Cycle, Model, Schedule, compare};
use super::{Iteration, StopToken};

/// The shares of a cycle's change that are tried, in turn, until one lowers the true cost.
const DAMPING: [f32; 5] = [1.0, 0.5, 0.2, 0.05, 0.01];

/// At a uniform image the whole signal looks like noise, and the prior can hold the image there.
/// So while alpha keeps halving, a cycle expects it to fall this many times more.
const OPTIMISM: f64 = 16.0;

#[derive(Clone, Copy)]
enum Stage {
    /// The model must be solved for the present image again.
    Stale,
    Linearize,
    Cycle,
    /// The model is being solved for a damped step.
    Judge {
        attempt: usize,
    },
}

pub struct Inversion {
    isa: Isa,
    shape: [usize; 3],
    model: Errand<Diffusion>,
    data: Measurements,
    born: Born,
    cycle: Cycle,
    /// The last image to have been accepted.
    image: Vec<f32>,
    fit: Fit,
    is_optimistic: bool,
    stage: Stage,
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
            model: Errand::new(model, Diffusion::solve)?,
            data,
            image: filled(grids[0].pixels(), 0.0)?,
            fit: Fit::default(),
            is_optimistic: true,
            stage: Stage::Stale,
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
        (self.fit, self.is_optimistic, self.stage) = (fit, true, Stage::Linearize);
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
        if earlier != beta && !matches!(self.stage, Stage::Linearize) {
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
            match self.stage {
                Stage::Stale => {
                    drop(model);
                    self.model.start(|model| model.absorption.copy_from_slice(&self.image));
                    self.stage = Stage::Linearize;
                }
                Stage::Linearize => {
                    let alpha = self.fit.alpha / if self.is_optimistic { OPTIMISM } else { 1.0 };
                    self.born.linearize(&model, &self.data, alpha, stop).then_some(())?;
                    self.stage = Stage::Cycle;
                }
                Stage::Cycle => {
                    drop(model);
                    self.work += self.cycle.advance(&mut self.born, stop)?;
                    self.attempt(0);
                }
                Stage::Judge { attempt } => {
                    let (fit, penalty) = (self.data.fit(&model.fluence), self.born.unknowns(0).1);
                    let cost =
                        |fit: Fit, image| fit.cost + penalty.cost(self.isa, self.shape, image);

                    if cost(fit, &model.absorption) < cost(self.fit, &self.image) {
                        self.is_optimistic &= fit.alpha < self.fit.alpha / 2.0;
                        let iteration =
                            compare(&self.image, &model.absorption, std::mem::take(&mut self.work));
                        self.image.copy_from_slice(&model.absorption);
                        (self.fit, self.stage) = (fit, Stage::Linearize);
                        return Some(iteration);
                    }
                    drop(model);
                    if attempt + 1 < DAMPING.len() && !(self.is_optimistic && attempt > 0) {
                        self.attempt(attempt + 1);
                        continue;
                    }
                    self.stage = Stage::Stale;
                    if !std::mem::take(&mut self.is_optimistic) {
                        return Some(Iteration {
                            work: std::mem::take(&mut self.work),
                            ..Iteration::default()
                        });
                    }
                }
            }
        }
    }

    fn attempt(&mut self, attempt: usize) {
        let ends = self.image.iter().zip(&*self.born.unknowns(0).0);
        self.model.start(|model| {
            for (trial, (from, to)) in model.absorption.iter_mut().zip(ends) {
                *trial = from + DAMPING[attempt] * (to - from);
            }
        });
        self.stage = Stage::Judge { attempt };
    }

    fn abandon(&mut self) {
        self.cycle.restart();
        self.born.restart(self.seed);
        (self.stage, self.work) = (Stage::Stale, 0.0);
    }
}

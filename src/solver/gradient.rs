//! The papers' baselines: gradient descent and conjugate gradients (Sauer and Bouman 1993,
//! section 3.2), for either likelihood.
//!
//! ```text
//! g = the cost's gradient, less the parts that would push a pixel below its floor
//! d = -g, or for conjugate gradients -g + (Polak and Ribiere's factor) d
//! move along d to the least cost
//! ```
//!
//! At exponent 1, g is the subgradient of the 1992 SBO paper, which need not point downhill; the
//! steps then shrink on a schedule, and the cost may rise.

use rayon::prelude::*;
use tomostep_base::memory::{Floats, filled};
use tomostep_base::parallel::{dot, sum_over};
use tomostep_base::{Result, ensure};
use tomostep_cost::{Likelihood, Potential};
use tomostep_options::choices;
use tomostep_options::table::EXPONENT;
use tomostep_transmission::RaysMut;

use super::{Iteration, Method, Priors, Problem, Setting, Solver, StopToken};

const PIECE: usize = 1 << 14;

/// The search along a line ends when the slope has fallen to this share of its start.
const FLAT_ENOUGH: f64 = 0.02;

const MOST_PROBES: usize = 12;

pub(super) const STEEPEST: Method = Method {
    solver: choices::Solver::Gradient,
    priors: Priors::Convex,
    is_direct: false,
    settle: |_, _| Ok(()),
    needs_columns: |_| false,
    labels: None,
    bytes: |&Setting { projector, .. }| {
        (3 * projector.grid().voxels() + projector.rays()) * size_of::<f32>()
    },
    build: |setting| Ok(Box::new(Descent::new(setting, false)?)),
};

pub(super) const CONJUGATE: Method = Method {
    solver: choices::Solver::Cg,
    settle: |options, _| {
        ensure!(
            !options.is(choices::Prior::Ggmrf) || options.number(EXPONENT) != Some(1.0),
            Unsupported,
            "cg needs a cost with a gradient, and ggmrf at exponent 1 has none; use the solver sbo"
        );
        Ok(())
    },
    build: |setting| Ok(Box::new(Descent::new(setting, true)?)),
    ..STEEPEST
};

#[derive(Clone, Copy)]
enum DescentStage {
    BackProjecting,
    Projecting,
    Searching(Search),
}

/// A bracket for the step at which the cost's slope is 0: (step, slope) at each end.
#[derive(Clone, Copy)]
struct Search {
    first_slope: f64,
    low: (f64, f64),
    high: Option<(f64, f64)>,
    /// Where the image stands now, and where it goes next.
    step: f64,
    next: f64,
    probes: usize,
}

struct Descent {
    conjugate: bool,
    stage: DescentStage,
    iterations: usize,
    gradient: Vec<f32>,
    previous_gradient: Vec<f32>,
    direction: Vec<f32>,
    projection: Floats,
    /// The direction is bent so that no step up to this takes a pixel below its floor.
    longest_step: f64,
}

impl Descent {
    fn new(&Setting { projector, .. }: &Setting, conjugate: bool) -> Result<Self> {
        let image = || filled(projector.grid().voxels(), 0.0);
        Ok(Self {
            conjugate,
            stage: DescentStage::BackProjecting,
            iterations: 0,
            gradient: image()?,
            previous_gradient: image()?,
            direction: image()?,
            projection: Floats::zeros(projector.rays())?,
            longest_step: 0.0,
        })
    }

    /// `gradient` holds the back projection of the residual.
    fn choose_direction(&mut self, Problem { projector, penalty, image, .. }: &Problem) {
        let grid = projector.grid();
        self.gradient.par_iter_mut().with_min_len(PIECE).for_each(|slope| *slope = -*slope);
        penalty.add_gradient(projector.isa(), grid.shape(), image, &mut self.gradient);
        grid.clear_outside(&mut self.gradient);
        let voxels = self.gradient.par_iter_mut().zip(image).with_min_len(PIECE);
        voxels
            .filter(|(slope, value)| **slope > 0.0 && **value <= penalty.floor)
            .for_each(|(slope, _)| *slope = 0.0);

        let (new, old) = (&self.gradient, &self.previous_gradient);
        let factor = match self.conjugate && self.iterations > 0 {
            true => ((dot(new, new) - dot(new, old)) / dot(old, old)).max(0.0) as f32,
            false => 0.0,
        };
        let reach = (1.0 / self.longest_step) as f32;
        for factor in [factor, 0.0] {
            self.direction.par_iter_mut().zip(new).zip(image).with_min_len(PIECE).for_each(
                |((direction, slope), value)| {
                    *direction = (factor * *direction - slope).max((penalty.floor - value) * reach);
                },
            );
            if factor == 0.0 || dot(new, &self.direction) < 0.0 {
                break;
            }
        }
        std::mem::swap(&mut self.gradient, &mut self.previous_gradient);
    }

    /// The first probe is Newton's step on the data term alone, which is never too short.
    fn begin_search(&mut self, Problem { rays, penalty, .. }: &Problem) -> Search {
        let first_slope = dot(&self.previous_gradient, &self.direction);
        let pieces = || self.projection.par_chunks(PIECE).zip(rays.weight.par_chunks(PIECE));
        let curvature = sum_over(pieces(), |(growths, weights)| {
            growths
                .iter()
                .zip(weights)
                .map(|(growth, weight)| f64::from(*growth).powi(2) * f64::from(*weight))
                .sum::<f64>()
        });
        if penalty.floor == f32::NEG_INFINITY {
            self.longest_step = f64::MAX;
        }
        if rays.likelihood == Likelihood::Poisson {
            let seen = self
                .projection
                .par_iter()
                .zip(&*rays.weight)
                .with_min_len(PIECE)
                .filter(|ray| *ray.1 > 0.0);
            let greatest = seen.map(|ray| ray.0.abs()).reduce(|| 0.0, f32::max);
            self.longest_step = self.longest_step.min(f64::from(RaysMut::SAFE_GROWTH / greatest));
        }
        let newton = if curvature > 0.0 { (-first_slope / curvature).max(0.0) } else { 0.0 };
        let next = match penalty.prior.potential {
            Potential::Absolute => newton / ((self.iterations + 1) as f64).sqrt(),
            _ => newton,
        };
        Search { first_slope, low: (0.0, first_slope), high: None, step: 0.0, next, probes: 0 }
    }

    /// Moves to the next step of the search, and says whether that is its end.
    fn probe(
        &mut self,
        Problem { projector, rays, penalty, image, .. }: &mut Problem,
        search: &mut Search,
    ) -> bool {
        let next = search.next.min(self.longest_step);
        let by = (next - search.step) as f32;
        rays.grow(projector.isa(), &self.projection, by);
        let voxels = image.par_iter_mut().zip(&self.direction).with_min_len(PIECE);
        voxels.for_each(|(value, direction)| *value = (*value + by * direction).max(penalty.floor));
        (search.step, search.probes) = (next, search.probes + 1);
        if next == 0.0
            || search.probes > MOST_PROBES
            || penalty.prior.potential == Potential::Absolute
        {
            return true;
        }
        self.gradient.fill(0.0);
        penalty.add_gradient(projector.isa(), projector.grid().shape(), image, &mut self.gradient);
        let slope = dot(&self.gradient, &self.direction) - dot(&rays.residual, &self.projection);
        if slope.abs() <= -FLAT_ENOUGH * search.first_slope || slope < 0.0 && search.high.is_none()
        {
            return true;
        }
        // False position; halving the slope at the end that stays keeps it from stalling.
        match &mut search.high {
            Some(high) if slope < 0.0 => (search.low, high.1) = ((next, slope), high.1 / 2.0),
            Some(high) => (*high, search.low.1) = ((next, slope), search.low.1 / 2.0),
            None => search.high = Some((next, slope)),
        }
        let (low, high) = (search.low, search.high.unwrap_or(search.low));
        let share = if search.probes == MOST_PROBES { 0.0 } else { low.1 / (low.1 - high.1) };
        search.next = low.0 + share * (high.0 - low.0);
        false
    }
}

impl Solver for Descent {
    fn advance(&mut self, problem: &mut Problem, stop: &StopToken) -> Option<Iteration> {
        loop {
            let Problem { projector, rays, volume_projector, .. } = problem;
            match self.stage {
                DescentStage::BackProjecting => {
                    volume_projector
                        .back_project(&**projector, &rays.residual, &mut self.gradient, || {
                            stop.must_stop()
                        })
                        .then_some(())?;
                    self.choose_direction(problem);
                    self.stage = DescentStage::Projecting;
                }
                DescentStage::Projecting => {
                    volume_projector
                        .project(&**projector, &self.direction, &mut self.projection, || {
                            stop.must_stop()
                        })
                        .then_some(())?;
                    self.stage = DescentStage::Searching(self.begin_search(problem));
                }
                DescentStage::Searching(mut search) => {
                    let is_done = self.probe(problem, &mut search);
                    self.stage = if is_done {
                        DescentStage::BackProjecting
                    } else {
                        DescentStage::Searching(search)
                    };
                    if is_done {
                        self.iterations += 1;
                        self.longest_step = if search.step > 0.0 {
                            3.0 * search.step
                        } else {
                            self.longest_step / 4.0
                        }
                        .clamp(1e-35, 1e35);
                        let squared_change =
                            search.step.powi(2) * dot(&self.direction, &self.direction);
                        return Some(Iteration::new(squared_change, &problem.image, 1.0));
                    }
                }
            }
            (!stop.must_stop()).then_some(())?;
        }
    }

    fn restart(&mut self, problem: &mut Problem, _: bool) {
        let Problem { projector, rays, volume_projector, .. } = problem;
        // The step that suits the smoothest image: one over the Hessian's greatest eigenvalue.
        let weight = sum_over(rays.weight.par_chunks(PIECE), |weights| {
            weights.iter().map(|&weight| f64::from(weight)).sum::<f64>()
        });
        let eigenvalue =
            weight / projector.grid().slices as f64 * projector.grid().pixel_size.powi(2);
        self.longest_step = (10.0 / eigenvalue).clamp(1e-35, 1e35);
        (self.stage, self.iterations) = (DescentStage::BackProjecting, 0);
        volume_projector.rewind();
    }
}

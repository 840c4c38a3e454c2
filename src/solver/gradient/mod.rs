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

mod search;

use std::ops::Range;

use rayon::prelude::*;
use search::{MOST_PROBES, Search};
use tomostep_base::memory::{Floats, filled};
use tomostep_base::parallel::{dot, each, sum_over};
use tomostep_base::simd::*;
use tomostep_base::{Result, ensure};
use tomostep_cost::{Likelihood, Potential};
use tomostep_options::choices;
use tomostep_options::table::EXPONENT;
use tomostep_transmission::RaysMut;

use super::{Iteration, Method, Priors, Problem, Setting, Solver, StopToken};

const PIECE: usize = 1 << 14;

/// Voxels or rays between two looks at the clock.
const PART: usize = 1 << 19;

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

/// Each but the projections is a pass over the voxels or the rays, made in parts.
#[derive(Clone, Copy)]
enum DescentStage {
    BackProjecting,
    Differentiating,
    /// With this share of the last direction.
    Directing(f32),
    Projecting,
    Curving,
    Moving,
    Sloping,
}

/// A share of the image, in whole lines, and of the rays.
struct Part {
    first_line: usize,
    voxels: Range<usize>,
    rays: Range<usize>,
}

struct Descent {
    conjugate: bool,
    stage: DescentStage,
    /// The parts that this stage has done, and what it has summed over them.
    parts_done: usize,
    sums: [f64; 3],
    search: Search,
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
            parts_done: 0,
            sums: [0.0; 3],
            search: Search::default(),
            iterations: 0,
            gradient: image()?,
            previous_gradient: image()?,
            direction: image()?,
            projection: Floats::zeros(projector.rays())?,
            longest_step: 0.0,
        })
    }

    /// Does `work` on the remaining parts, and gives its sums; `None` if `stop` stops it first.
    fn sweep(
        &mut self,
        problem: &mut Problem,
        stop: &StopToken,
        work: impl Fn(&mut Self, &mut Problem, Part) -> [f64; 3],
    ) -> Option<[f64; 3]> {
        let (grid, rays) = (*problem.projector.grid(), problem.projector.rays());
        let parts = grid.voxels().max(rays).div_ceil(PART);
        loop {
            let done = self.parts_done;
            let share = |count: usize| count * done / parts..count * (done + 1) / parts;
            let lines = share(grid.slices * grid.rows);
            let voxels = lines.start * grid.columns..lines.end * grid.columns;
            let terms =
                work(self, problem, Part { first_line: lines.start, voxels, rays: share(rays) });
            self.sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            self.parts_done = (done + 1) % parts;
            if self.parts_done == 0 {
                return Some(std::mem::take(&mut self.sums));
            }
            (!stop.must_stop()).then_some(())?;
        }
    }

    /// Turns the back projection of the residual into g. Gives g.g, g.old and old.old.
    fn differentiate(&mut self, problem: &mut Problem, part: Part) -> [f64; 3] {
        let Problem { projector, penalty, image, .. } = problem;
        let (grid, new) = (projector.grid(), &mut self.gradient[part.voxels.clone()]);
        each(new.par_chunks_mut(PIECE), |slopes| slopes.iter_mut().for_each(|it| *it = -*it));
        penalty.add_gradient_from(projector.isa(), grid.shape(), image, part.first_line, new);
        let values = image[part.voxels.clone()].par_chunks(grid.columns);
        each(
            new.par_chunks_mut(grid.columns).zip(values).enumerate(),
            |(line, (slopes, values))| {
                let support = grid.support((part.first_line + line) % grid.rows);
                for (column, (slope, value)) in slopes.iter_mut().zip(values).enumerate() {
                    if !support.contains(&column) || *slope > 0.0 && *value <= penalty.floor {
                        *slope = 0.0;
                    }
                }
            },
        );
        let old = &self.previous_gradient[part.voxels];
        [dot(new, new), dot(new, old), dot(old, old)]
    }

    /// Sets d. Gives g.d and d.d.
    fn direct(&mut self, factor: f32, problem: &Problem, Part { voxels, .. }: Part) -> [f64; 3] {
        let (floor, reach) = (problem.penalty.floor, (1.0 / self.longest_step) as f32);
        let (direction, slopes) =
            (&mut self.direction[voxels.clone()], &self.gradient[voxels.clone()]);
        let voxels = direction.par_iter_mut().zip(slopes).zip(&problem.image[voxels]);
        voxels.with_min_len(PIECE).for_each(|((direction, slope), value)| {
            *direction = (factor * *direction - slope).max((floor - value) * reach);
        });
        [dot(slopes, direction), dot(direction, direction), 0.0]
    }

    /// Gives the data term's curvature along d, and keeps the longest step safe for its rays.
    fn curve(&mut self, Problem { rays, .. }: &mut Problem, part: Part) -> [f64; 3] {
        let (growths, weights) = (&self.projection[part.rays.clone()], &rays.weight[part.rays]);
        if rays.likelihood == Likelihood::Poisson {
            let seen =
                growths.par_iter().zip(weights).with_min_len(PIECE).filter(|ray| *ray.1 > 0.0);
            let greatest = seen.map(|ray| ray.0.abs()).reduce(|| 0.0, f32::max);
            self.longest_step = self.longest_step.min(f64::from(RaysMut::SAFE_GROWTH / greatest));
        }
        let term = |(growth, weight): (&f32, &f32)| f64::from(*growth).powi(2) * f64::from(*weight);
        let pieces = growths.par_chunks(PIECE).zip(weights.par_chunks(PIECE));
        [
            sum_over(pieces, |(growths, weights)| growths.iter().zip(weights).map(term).sum()),
            0.0,
            0.0,
        ]
    }

    /// Moves to the next step of the search.
    fn travel(&mut self, problem: &mut Problem, part: Part) -> [f64; 3] {
        let Problem { projector, rays, penalty, image, .. } = problem;
        let (isa, by) = (projector.isa(), (self.search.next - self.search.step) as f32);
        let growths = self.projection[part.rays.clone()].par_chunks(PIECE);
        each(rays.part(part.rays).par_pieces(PIECE).zip(growths), |(mut rays, growths)| {
            vectorized!(isa, simd => { rays.grow(simd, 0, growths, by); });
        });
        let voxels = image[part.voxels.clone()].par_iter_mut().zip(&self.direction[part.voxels]);
        voxels
            .with_min_len(PIECE)
            .for_each(|(value, direction)| *value = (*value + by * direction).max(penalty.floor));
        [0.0; 3]
    }

    /// Gives the cost's slope along d.
    fn slope(&mut self, problem: &mut Problem, part: Part) -> [f64; 3] {
        let Problem { projector, rays, penalty, image, .. } = problem;
        let (shape, slopes) = (projector.grid().shape(), &mut self.gradient[part.voxels.clone()]);
        slopes.fill(0.0);
        penalty.add_gradient_from(projector.isa(), shape, image, part.first_line, slopes);
        let of_data = dot(&rays.residual[part.rays.clone()], &self.projection[part.rays]);
        [dot(slopes, &self.direction[part.voxels]) - of_data, 0.0, 0.0]
    }

    /// Works on the present stage, and gives the next; `None` if `stop` stopped it first.
    fn work(&mut self, problem: &mut Problem, stop: &StopToken) -> Option<DescentStage> {
        use DescentStage::*;
        let Problem { projector, rays, volume_projector, penalty, .. } = problem;
        let (must_stop, is_absolute) =
            (|| stop.must_stop(), penalty.prior.potential == Potential::Absolute);
        Some(match self.stage {
            BackProjecting => volume_projector
                .back_project(&**projector, &rays.residual, &mut self.gradient, must_stop)
                .then_some(Differentiating)?,
            Differentiating => {
                let [new, both, old] = self.sweep(problem, stop, Self::differentiate)?;
                let has_memory = self.conjugate && self.iterations > 0;
                Directing(if has_memory { ((new - both) / old).max(0.0) as f32 } else { 0.0 })
            }
            Directing(factor) => {
                let [first_slope, squared_direction, _] =
                    self.sweep(problem, stop, |this, problem, part| {
                        this.direct(factor, problem, part)
                    })?;
                if !(factor == 0.0 || first_slope < 0.0) {
                    return Some(Directing(0.0));
                }
                std::mem::swap(&mut self.gradient, &mut self.previous_gradient);
                let low = (0.0, first_slope);
                self.search = Search { first_slope, squared_direction, low, ..Search::default() };
                if problem.penalty.floor == f32::NEG_INFINITY {
                    self.longest_step = f64::MAX;
                }
                Projecting
            }
            Projecting => volume_projector
                .project(&**projector, &self.direction, &mut self.projection, must_stop)
                .then_some(Curving)?,
            Curving => {
                // The first probe is Newton's step on the data term alone, which is never too short.
                let [curvature, ..] = self.sweep(problem, stop, Self::curve)?;
                let newton =
                    if curvature > 0.0 { -self.search.first_slope / curvature } else { 0.0 };
                let slowing = if is_absolute { ((self.iterations + 1) as f64).sqrt() } else { 1.0 };
                self.search.next = (newton.max(0.0) / slowing).min(self.longest_step);
                Moving
            }
            Moving => {
                self.sweep(problem, stop, Self::travel)?;
                let search = &mut self.search;
                (search.step, search.probes) = (search.next, search.probes + 1);
                let is_last = search.step == 0.0 || search.probes > MOST_PROBES || is_absolute;
                if is_last { BackProjecting } else { Sloping }
            }
            Sloping => {
                let [slope, ..] = self.sweep(problem, stop, Self::slope)?;
                let is_done = self.search.narrow(slope);
                self.search.next = self.search.next.min(self.longest_step);
                if is_done { BackProjecting } else { Moving }
            }
        })
    }
}

impl Solver for Descent {
    fn advance(&mut self, problem: &mut Problem, stop: &StopToken) -> Option<Iteration> {
        loop {
            self.stage = self.work(problem, stop)?;
            if matches!(self.stage, DescentStage::BackProjecting) {
                break;
            }
            (!stop.must_stop()).then_some(())?;
        }
        let Search { step, squared_direction, .. } = self.search;
        self.iterations += 1;
        self.longest_step =
            if step > 0.0 { 3.0 * step } else { self.longest_step / 4.0 }.clamp(1e-35, 1e35);
        Some(Iteration::new(step.powi(2) * squared_direction, &problem.image, 1.0))
    }

    fn is_in_mid_move(&self) -> bool {
        matches!(self.stage, DescentStage::Moving) && self.parts_done > 0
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
        (self.parts_done, self.sums) = Default::default();
        volume_projector.rewind();
    }
}

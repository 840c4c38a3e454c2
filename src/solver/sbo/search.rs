//! The line search along a direction `p` of the whole volume. For a step length `t`:
//!
//! ```text
//! change in cost = t slope + t^2 curvature / 2 + prior(x + t p) - prior(x)
//! slope = -(A p)' weighted residual,   curvature = (A p)' W (A p)
//! ```

use std::ops::{Add, Range};

use rayon::prelude::*;
use tomostep_base::parallel;
use tomostep_base::simd::*;
use tomostep_cost::{Potential, Prior};
use tomostep_transmission::Rays;

use super::batch::LEAST_SHARE;
use super::pairs::Pairs;
use crate::Problem;
use crate::line_search::Proposal;

/// The step lengths that are tried.
const STEPS: [f32; 5] = [1.0, 0.6, 0.35, 0.15, 0.04];

/// Only the whole move leaves segments level, so it is taken if it gains this share of the best.
const WHOLE_MOVE_GAIN: f64 = 0.3;

/// What a move does to the data term.
#[derive(Clone, Copy, Default)]
pub(super) struct DataTerms {
    slope: f64,
    curvature: f64,
    greatest_growth: f32,
}

/// What a move does to the prior, at each of the steps; and its squared norm.
#[derive(Clone, Copy, Default)]
pub(super) struct PriorTerms {
    changes: [f64; STEPS.len()],
    pub squared_norm: f64,
}

impl Add for DataTerms {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            slope: self.slope + other.slope,
            curvature: self.curvature + other.curvature,
            greatest_growth: self.greatest_growth.max(other.greatest_growth),
        }
    }
}

impl Add for PriorTerms {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            changes: std::array::from_fn(|step| self.changes[step] + other.changes[step]),
            squared_norm: self.squared_norm + other.squared_norm,
        }
    }
}

impl DataTerms {
    /// For some of the rays, from the move's projection.
    pub fn of(isa: Isa, rays: &Rays, part: Range<usize>, projection: &[f32]) -> Self {
        const PIECE: usize = 1 << 12;
        parallel::sum(0..part.len().div_ceil(PIECE), &|piece| {
            let start = part.start + piece * PIECE;
            let end = part.end.min(start + PIECE);
            vectorized!(isa, simd => {
                let [mut slope, mut curvature, mut greatest] = [splat(simd, 0.0); 3];
                for at in (start..end).step_by(LANES) {
                    let growth = load_padded(simd, &projection[at..end]);
                    let weight = load_padded(simd, &rays.weight[at..end]);
                    slope -= growth * load_padded(simd, &rays.residual[at..end]);
                    curvature += growth * growth * weight;
                    greatest = weight.simd_gt(0.0).select(greatest.max(growth.abs()), greatest);
                }
                let greatest_growth = greatest.reduce_max();
                Self { slope: total(slope), curvature: total(curvature), greatest_growth }
            })
        })
    }

    /// The change in the data term and the prior over the whole move.
    pub fn cost_change(&self, prior: &PriorTerms) -> f64 {
        self.slope + self.curvature / 2.0 + prior.changes[0]
    }

    /// How much of the whole move's gain, in the slope and the prior, the curvature takes back.
    pub fn overshoot(&self, prior: &PriorTerms) -> f64 {
        self.curvature / 2.0 / -(self.slope + prior.changes[0])
    }
}

impl PriorTerms {
    /// For the voxels of some lines, and the pairs that start there.
    pub fn of(
        isa: Isa,
        pairs: &Pairs,
        lines: Range<usize>,
        prior: &Prior,
        image: &[f32],
        direction: &[f32],
    ) -> Self {
        let piece = pairs.lines_for(LEAST_SHARE);
        parallel::sum(0..lines.len().div_ceil(piece), &|index| {
            let start = lines.start + index * piece;
            let mut sum = Self::default();
            for line in start..lines.end.min(start + piece) {
                // The first arm is compiled for its own potential, with no branch inside.
                let terms = match prior.potential {
                    Potential::Absolute => vectorized!(isa, simd => {
                        Self::of_line(simd, pairs, line, Potential::Absolute, image, direction)
                    }),
                    potential => vectorized!(isa, simd => {
                        Self::of_line(simd, pairs, line, potential, image, direction)
                    }),
                };
                sum = sum + terms;
            }
            Self { changes: sum.changes.map(|change| change * f64::from(prior.beta)), ..sum }
        })
    }

    /// For each step length `t`, the change in `sum b rho(x_s - x_r)` from `x` to `x + t p`.
    #[inline(always)]
    fn of_line<S: Simd>(
        simd: S,
        pairs: &Pairs,
        line: usize,
        potential: Potential,
        image: &[f32],
        direction: &[f32],
    ) -> Self {
        let zero = splat(simd, 0.0);
        let (mut sums, mut squares) = ([zero; STEPS.len()], zero);
        for run in pairs.leaving(line) {
            for at in (0..run.length).step_by(LANES) {
                let (own, other) = (run.voxels[0] + at, run.voxels[1] + at);
                let values = [load_padded(simd, &image[own..]), load_padded(simd, &image[other..])];
                let directions =
                    [load_padded(simd, &direction[own..]), load_padded(simd, &direction[other..])];
                let weight =
                    ramp(simd).simd_lt((run.length - at) as f32).select(zero + run.weight, zero);
                let before = potential.value(values[0] - values[1]);
                for (sum, step) in sums.iter_mut().zip(STEPS) {
                    // Rounded as the image will be.
                    let difference =
                        (values[0] + directions[0] * step) - (values[1] + directions[1] * step);
                    *sum = (potential.value(difference) - before).mul_add(weight, *sum);
                }
            }
        }
        for direction in direction[pairs.voxels_of(line..line + 1)].chunks(LANES) {
            let direction = load_padded(simd, direction);
            squares = direction.mul_add(direction, squares);
        }
        let mut changes = [0.0; STEPS.len()];
        for (change, sum) in changes.iter_mut().zip(sums) {
            *change = f64::from(sum.reduce_sum());
        }
        Self { changes, squared_norm: f64::from(squares.reduce_sum()) }
    }
}

/// Moves the image along `direction`, whose `projection` is given, and returns the step length.
pub(super) fn take_step(
    problem: &mut Problem,
    direction: &[f32],
    projection: &[f32],
    data: DataTerms,
    prior: PriorTerms,
) -> f32 {
    let Problem { projector, rays, penalty, image, .. } = problem;
    let pieces = if penalty.has_own_terms() { direction.len().div_ceil(LEAST_SHARE) } else { 0 };
    let own_slope = parallel::sum(0..pieces, &|piece| {
        let voxels = piece * LEAST_SHARE..direction.len().min((piece + 1) * LEAST_SHARE);
        voxels
            .map(|voxel| f64::from(direction[voxel] * penalty.own_slope(voxel, image[voxel])))
            .sum::<f64>()
    });
    let proposals: [_; STEPS.len()] = std::array::from_fn(|index| {
        let step = f64::from(STEPS[index]);
        let squared_change = step * step * prior.squared_norm;
        let own_change =
            step * own_slope + f64::from(penalty.proximal_weight) / 2.0 * squared_change;
        let proposal = Proposal {
            data_slope: step * data.slope,
            penalty_change: prior.changes[index] + own_change,
            squared_change,
            greatest_growth: step * f64::from(data.greatest_growth),
        };
        let gain =
            -(proposal.data_slope + proposal.penalty_change + step * step * data.curvature / 2.0);
        (STEPS[index], proposal, if index == 0 { gain / WHOLE_MOVE_GAIN } else { gain })
    });
    let best =
        proposals.into_iter().reduce(|best, other| if other.2 > best.2 { other } else { best });
    let step = best.map_or(0.0, |(step, proposal, _)| {
        step * proposal.backtrack(rays.likelihood, |share| {
            rays.grow(projector.isa(), projection, share * step)
        })
    });
    if step > 0.0 {
        let floor = penalty.floor;
        let pieces = image.par_chunks_mut(LEAST_SHARE).zip(direction.par_chunks(LEAST_SHARE));
        pieces.for_each(|(image, direction)| {
            for (value, change) in image.iter_mut().zip(direction) {
                *value = (*value + change * step).max(floor);
            }
        });
    }
    step
}

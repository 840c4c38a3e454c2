//! The one-dimensional problem at the heart of ICD: the best value for a voxel, given a parabola
//! for the data term and its neighbors' values.

use tomostep_base::simd::*;

use super::Potential;

/// Rounds of the search for `Power`; each halves the logarithm of the bracket's ratio.
const SEARCH_ROUNDS: usize = 4;

/// The search looks no closer than this share of its longest possible step.
const SHORTEST_PROBE: f32 = 1e-4;

/// A voxel that nothing measures or ties stays where it is.
const LEAST_CURVATURE: f32 = 1e-30;

/// `slope * step + curvature * step^2 / 2`, for a step from the present value.
#[derive(Clone, Copy)]
pub struct Parabola<S: Simd> {
    pub slope: Vector<S>,
    pub curvature: Vector<S>,
}

/// How many times as far as the minimum a step goes, below 2: where the data's curvature prevails,
/// and where the prior's does.
#[derive(Clone, Copy)]
pub struct Relaxation {
    pub for_data: f32,
    pub for_prior: f32,
}

impl Relaxation {
    pub const NONE: Self = Self { for_data: 1.0, for_prior: 1.0 };
}

impl<S: Simd> Parabola<S> {
    /// Steps to, or past, the minimum of this bound on the prior, plus `data`.
    #[inline(always)]
    pub fn descend(
        self,
        value: Vector<S>,
        data: Self,
        floor: Vector<S>,
        relaxation: Relaxation,
    ) -> Update<S> {
        let inverse = 1.0 / (data.curvature + self.curvature).max(LEAST_CURVATURE);
        let Relaxation { for_data, for_prior } = relaxation;
        let reach = (self.curvature * inverse).mul_add(for_data - for_prior, -for_data) * inverse;
        let moved = (data.slope + self.slope).mul_add(reach, value).max(floor);
        let step = moved - value;
        Update {
            value: moved,
            prior_change: (self.curvature * 0.5).mul_add(step, self.slope) * step,
        }
    }
}

pub struct Update<S: Simd> {
    pub value: Vector<S>,
    /// No less than the change in the prior.
    pub prior_change: Vector<S>,
}

/// The 10 neighbors of 16 voxels, one to a lane; or, if `N` is 1, of one voxel, spread over the lanes.
pub struct Neighborhood<S: Simd, const N: usize> {
    pub values: [Vector<S>; N],
    /// beta times b; 0 where there is no neighbor.
    pub weights: [Vector<S>; N],
    /// 1 for a neighbor that holds still. For one that moves at the same time it is 2: by
    /// convexity the pair costs no more than half of rho at twice each one's step (De Pierro).
    pub step_factors: [f32; N],
    /// How many neighbors there are; any others weigh 0.
    pub count: usize,
}

impl<S: Simd, const N: usize> Neighborhood<S, N> {
    /// A value, no less than `floor`, that lowers the parabola plus the prior. It is the minimum
    /// for `Gaussian` and `Absolute`. Only smooth potentials are relaxed.
    #[inline(always)]
    pub fn update(
        &self,
        potential: Potential,
        value: Vector<S>,
        data: Parabola<S>,
        floor: Vector<S>,
        relaxation: Relaxation,
    ) -> Update<S> {
        if potential.is_smooth() {
            return self.bound(potential, value).descend(value, data, floor, relaxation);
        }
        let data = Parabola { curvature: data.curvature.max(LEAST_CURVATURE), ..data };
        let moved = match potential {
            Potential::Absolute => self.weighted_median(value, data),
            _ => self.search(potential, value, data),
        };
        // Up to the minimum, a step gains at least as much as the parabola's curvature alone gives.
        let step = moved.max(floor) - value;
        Update {
            value: moved.max(floor),
            prior_change: -data.curvature.mul_add(step, data.slope) * step,
        }
    }

    /// A parabola that touches the prior at `value` and lies above it.
    #[inline(always)]
    pub fn bound(&self, potential: Potential, value: Vector<S>) -> Parabola<S> {
        self.bound_after(potential, value, None)
    }

    /// The same after a step, which the moving neighbors double.
    #[inline(always)]
    fn bound_after(
        &self,
        potential: Potential,
        value: Vector<S>,
        step: Option<Vector<S>>,
    ) -> Parabola<S> {
        let zero = splat(value.simd, 0.0);
        let mut sum = Parabola { slope: zero, curvature: zero };
        // Runs of a fixed length stay in registers.
        if N == 1 {
            self.add_bounds::<1>(0, potential, value, step, &mut sum);
        } else {
            self.add_bounds::<6>(0, potential, value, step, &mut sum);
            if self.count > 6 {
                self.add_bounds::<4>(6, potential, value, step, &mut sum);
            }
        }
        Parabola { slope: Self::gathered(sum.slope), curvature: Self::gathered(sum.curvature) }
    }

    /// Adds the parabolas of `RUN` neighbors, from `first` on.
    #[inline(always)]
    fn add_bounds<const RUN: usize>(
        &self,
        first: usize,
        potential: Potential,
        value: Vector<S>,
        step: Option<Vector<S>>,
        sum: &mut Parabola<S>,
    ) {
        let mut differences = [value; RUN];
        for (n, difference) in (first..).zip(&mut differences) {
            *difference -= self.values[n];
            if let Some(step) = step {
                *difference = step.mul_add(self.step_factors[n], *difference);
            }
        }
        let mut curvatures = differences;
        potential.to_surrogate_curvatures(&mut curvatures);
        for n in 0..RUN {
            let surrogate_curvature = curvatures[n] * self.weights[first + n];
            sum.slope = surrogate_curvature.mul_add(differences[n], sum.slope);
            sum.curvature =
                surrogate_curvature.mul_add(self.step_factors[first + n], sum.curvature);
        }
    }

    /// The exact minimum for `Absolute`: the greatest value at which the slope from the left is
    /// not yet positive. Each corner offers a candidate, so nothing needs sorting.
    #[inline(always)]
    fn weighted_median(&self, value: Vector<S>, data: Parabola<S>) -> Vector<S> {
        let (zero, used) = (splat(value.simd, 0.0), self.count.min(N));
        let (mut corners, mut all) = (self.values, zero);
        for (n, corner) in corners.iter_mut().enumerate().take(used) {
            if self.step_factors[n] != 1.0 {
                *corner = (*corner - value).mul_add(self.step_factors[n].recip(), value);
            }
            all += self.weights[n];
        }
        let (all, reach) = (Self::gathered(all), -1.0 / data.curvature);
        let mut best = (data.slope + all).mul_add(reach, value);
        for pivot in 0..self.count {
            let pivot = if N == 1 { splat(value.simd, corners[0][pivot]) } else { corners[pivot] };
            let mut below = zero;
            for (corner, weight) in corners.iter().zip(&self.weights).take(used) {
                below += corner.simd_lt(pivot).select(*weight, zero);
            }
            let slope = data.slope + Self::gathered(below).mul_add(2.0, -all);
            best = best.max(slope.mul_add(reach, value).min(pivot));
        }
        best
    }

    /// For `Power`, whose bounding parabola is all but infinitely steep where neighbors are equal.
    /// That parabola's step is safe but may be far too short, and the step that ignores the
    /// prior's curvature is never short; so bisect the ratio between them.
    #[inline(always)]
    fn search(&self, potential: Potential, value: Vector<S>, data: Parabola<S>) -> Vector<S> {
        let prior = self.bound(potential, value);
        let slope = data.slope + prior.slope;
        let downhill = splat(value.simd, 1.0).copysign(-slope);
        let mut safe = slope.abs() / (data.curvature + prior.curvature);
        let mut long = (slope.abs() / data.curvature).min(1e18);
        let mut short = safe.max(long * SHORTEST_PROBE);
        for _ in 0..SEARCH_ROUNDS {
            let probe = (short * long).sqrt();
            let step = probe * downhill;
            let prior_slope = self.bound_after(potential, value, Some(step)).slope;
            let slope = data.curvature.mul_add(step, data.slope) + prior_slope;
            let falling = (slope * downhill).simd_lt(0.0);
            safe = falling.select(probe, safe);
            short = falling.select(probe, short);
            long = falling.select(long, probe);
        }
        safe.mul_add(downhill, value)
    }

    /// Completes a sum over the neighbors.
    #[inline(always)]
    fn gathered(sum: Vector<S>) -> Vector<S> {
        if N == 1 { splat(sum.simd, sum.reduce_sum()) } else { sum }
    }
}

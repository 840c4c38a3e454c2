//! One step of coordinate ascent on the flow through a pair of neighbors.
//!
//! The flow `z` is the pair's dual variable. At the optimum it is the derivative of the prior at
//! the pair's difference `d`, which is called the influence function. For the exponent `1 + q`:
//!
//! ```text
//! z = SATURATED sign(d) (|d| / range)^q
//! ```
//!
//! Total variation has `q = 0`: any flow up to saturation goes with `d = 0`. More flow lowers the
//! first voxel and raises the second, each by its inverse curvature. With `s` for their sum:
//!
//! ```text
//! z' = clamp(z + relaxation d / s, -bound, bound)
//! first  -= (z' - z) * its inverse curvature
//! second += (z' - z) * its inverse curvature
//! ```

use fearless_simd::i32x16;
use tomostep_base::simd::*;
use tomostep_cost::{Potential, Prior};

/// The flow through a pair that differs by [`Influence::range`]. Flows are 16-bit integers.
const SATURATED: f32 = i16::MAX as f32;

/// 1.5 * 2^23. Adding this rounds a number to an integer, and leaves that in the low bits.
const ROUNDER: f32 = 12_582_912.0;

/// Keep divisions finite: outside the support, and for equal voxels (as a share of the range).
const LEAST_INVERSE_CURVATURE: f32 = 1e-30;
const LEAST_DIFFERENCE: f32 = 1e-8;

/// The prior's influence function, in units of flow.
#[derive(Clone, Copy, Default)]
pub(super) struct Influence {
    /// q: the exponent, less 1.
    power: f32,
    /// No difference is greater.
    range: f32,
    /// The prior's derivative for one unit of flow, where b is 1.
    pub unit: f32,
}

impl Influence {
    pub fn new(prior: &Prior, range: f32) -> Self {
        let power = match prior.potential {
            Potential::Power { exponent } => exponent - 1.0,
            Potential::Gaussian => 1.0,
            _ => 0.0,
        };
        Self { power, range, unit: prior.beta * (1.0 + power) * range.powf(power) / SATURATED }
    }

    /// The least flow at which a pair differs by more than `difference`.
    pub fn flow_at(&self, difference: f32) -> u16 {
        (SATURATED * (difference / self.range).min(1.0).powf(self.power)) as u16
    }

    /// The most flow that a step may give. Above exponent 1 the pair's optimum has
    /// `z = influence(d0 - s z)`, for its difference `d0` without any flow. The influence is
    /// concave, so its tangent at the present difference, where it is `h`, gives a bound:
    ///
    /// ```text
    /// bound = h (|d| + q (|d0| - |d|)) / (|d| + q s h)
    /// ```
    #[inline(always)]
    fn bound<S: Simd>(
        &self,
        flow: Vector<S>,
        difference: Vector<S>,
        inverse_curvature: Vector<S>,
    ) -> Vector<S> {
        if self.power == 0.0 {
            return splat(flow.simd, SATURATED);
        }
        let magnitude = difference.abs().max(self.range * LEAST_DIFFERENCE);
        let influence = pow(magnitude * self.range.recip(), self.power) * SATURATED;
        let without_flow = inverse_curvature.mul_add(flow, difference).abs();
        let numerator = (without_flow - magnitude).mul_add(self.power, magnitude);
        let denominator = (inverse_curvature * influence).mul_add(self.power, magnitude);
        (influence * (numerator / denominator)).min(SATURATED)
    }
}

/// Updates one vector of pairs. Lanes from `count` on belong to others, and stay as they are.
#[derive(Clone, Copy)]
pub(super) struct DualUpdate {
    pub influence: Influence,
    /// Values below this count as this, which enforces positivity.
    pub floor: f32,
    pub relaxation: f32,
    /// The prior's derivative for one unit of flow, with these pairs' b.
    pub unit: f32,
}

impl DualUpdate {
    /// For the pairs from each even lane to the next. Returns the new values.
    #[inline(always)]
    pub fn along<S: Simd>(
        &self,
        values: Vector<S>,
        flows: &mut [i16; LANES],
        inverse_curvatures: &Lanes,
        count: usize,
    ) -> Vector<S> {
        // Odd lanes are numbered past any count, so that their flows stay.
        const ODD: f32 = 99.0;
        const EVEN_LANES: Lanes =
            [0., ODD, 2., ODD, 4., ODD, 6., ODD, 8., ODD, 10., ODD, 12., ODD, 14., ODD];
        let simd = values.simd;
        let clamped = values.max(self.floor);
        let per_flow = load(simd, inverse_curvatures) * self.unit;
        let difference = clamped - clamped.shift_elements_left::<1>(0.0);
        let both_ends = per_flow + per_flow.shift_elements_left::<1>(0.0);
        let change = self.ascend(flows, difference, both_ends, load(simd, &EVEN_LANES), count);
        let inflow = change.shift_elements_right::<1>(0.0) - change;
        inflow.mul_add(per_flow, values)
    }

    /// For the pairs from one vector to another. Returns the new values.
    #[inline(always)]
    pub fn across<S: Simd>(
        &self,
        [first, second]: [Vector<S>; 2],
        flows: &mut [i16; LANES],
        inverse_curvatures: [&Lanes; 2],
        count: usize,
    ) -> [Vector<S>; 2] {
        let simd = first.simd;
        let first_per_flow = load(simd, inverse_curvatures[0]) * self.unit;
        let second_per_flow = load(simd, inverse_curvatures[1]) * self.unit;
        let difference = first.max(self.floor) - second.max(self.floor);
        let both_ends = first_per_flow + second_per_flow;
        let change = self.ascend(flows, difference, both_ends, ramp(simd), count);
        [(-change).mul_add(first_per_flow, first), change.mul_add(second_per_flow, second)]
    }

    /// Updates the flows whose `lane_numbers` are below `count`, and returns `z' - z`.
    #[inline(always)]
    fn ascend<S: Simd>(
        &self,
        flows: &mut [i16; LANES],
        difference: Vector<S>,
        inverse_curvature: Vector<S>,
        lane_numbers: Vector<S>,
        count: usize,
    ) -> Vector<S> {
        let mut widened = [0.0; LANES];
        for (lane, flow) in widened.iter_mut().zip(&*flows) {
            *lane = f32::from(*flow);
        }
        let before = load(difference.simd, &widened);

        let inverse_curvature = inverse_curvature.max(LEAST_INVERSE_CURVATURE);
        let bound = self.influence.bound(before, difference, inverse_curvature);
        let unbounded = (difference / inverse_curvature).mul_add(self.relaxation, before);
        let after = unbounded.min(bound).max(-bound);

        // flows = round(after) as i16
        let rounded = lane_numbers.simd_lt(count as f32).select(after, before) + ROUNDER;
        let bits: i32x16<S> = rounded.bitcast();
        bits.narrow(bits).split().0.store_array(flows);
        (rounded - ROUNDER) - before
    }
}

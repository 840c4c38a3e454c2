//! How the flow through a pair of neighbors answers to their difference.

use fearless_simd::i32x16;
use tomostep_base::simd::*;
use tomostep_cost::{Potential, Prior};

/// The flow through a pair that differs by [`Law::range`].
const FULL: f32 = i16::MAX as f32;

/// Adding this rounds a number and leaves it in the low bits.
const ROUNDER: f32 = 12_582_912.0;

/// How the flow through a pair depends on its difference.
#[derive(Clone, Copy, Default)]
pub(super) struct Law {
    /// The exponent, less 1.
    power: f32,
    /// No difference is greater.
    range: f32,
    /// The force of one unit of flow, where b is 1.
    pub unit: f32,
}

impl Law {
    pub fn new(prior: &Prior, range: f32) -> Self {
        let power = match prior.potential {
            Potential::Power { exponent } => exponent - 1.0,
            Potential::Gaussian => 1.0,
            _ => 0.0,
        };
        Self { power, range, unit: prior.beta * (1.0 + power) * range.powf(power) / FULL }
    }

    /// The least flow at which a pair differs by more than `difference`.
    pub fn parting(&self, difference: f32) -> u16 {
        (FULL * (difference / self.range).min(1.0).powf(self.power)) as u16
    }

    /// The next flow through pairs whose difference falls by `give` for each further unit.
    #[inline(always)]
    fn relax<S: Simd>(
        &self,
        flow: Vector<S>,
        difference: Vector<S>,
        give: Vector<S>,
        relaxation: f32,
    ) -> Vector<S> {
        let give = give.max(1e-30);
        let mut most = splat(flow.simd, FULL);
        if self.power != 0.0 {
            // The law is concave, so its tangent bounds the flow at which the pair comes to rest.
            let size = difference.abs().max(self.range * 1e-8);
            let here = pow(size * self.range.recip(), self.power) * FULL;
            let free = give.mul_add(flow, difference).abs();
            let share =
                (free - size).mul_add(self.power, size) / (give * here).mul_add(self.power, size);
            most = (here * share).min(FULL);
        }
        (difference / give).mul_add(relaxation, flow).min(most).max(-most)
    }
}

/// Relaxes one vector of a bundle. Lanes from `count` on belong to others, and stay as they are.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub law: Law,
    pub floor: f32,
    pub relaxation: f32,
    /// The force of one unit of flow.
    pub unit: f32,
}

impl Step {
    /// For the pairs from each even lane to the next. Returns the moved values.
    #[inline(always)]
    pub fn along<S: Simd>(
        &self,
        values: Vector<S>,
        flows: &mut [i16; LANES],
        mobility: &Lanes,
        count: usize,
    ) -> Vector<S> {
        const EVEN: Lanes =
            [0., 99., 2., 99., 4., 99., 6., 99., 8., 99., 10., 99., 12., 99., 14., 99.];
        let simd = values.simd;
        let (held, mobility) = (values.max(self.floor), load(simd, mobility) * self.unit);
        let difference = held - held.shift_elements_left::<1>(0.0);
        let give = mobility + mobility.shift_elements_left::<1>(0.0);
        let growth = self.grow(flows, difference, give, load(simd, &EVEN), count);
        (growth.shift_elements_right::<1>(0.0) - growth).mul_add(mobility, values)
    }

    /// For the pairs from one vector to another.
    #[inline(always)]
    pub fn across<S: Simd>(
        &self,
        [first, second]: [Vector<S>; 2],
        flows: &mut [i16; LANES],
        mobilities: [&Lanes; 2],
        count: usize,
    ) -> [Vector<S>; 2] {
        let simd = first.simd;
        let (falls, rises) =
            (load(simd, mobilities[0]) * self.unit, load(simd, mobilities[1]) * self.unit);
        let difference = first.max(self.floor) - second.max(self.floor);
        let growth = self.grow(flows, difference, falls + rises, ramp(simd), count);
        [(-growth).mul_add(falls, first), growth.mul_add(rises, second)]
    }

    /// Updates the flows whose `places` are below `count`, and returns their growth.
    #[inline(always)]
    fn grow<S: Simd>(
        &self,
        flows: &mut [i16; LANES],
        difference: Vector<S>,
        give: Vector<S>,
        places: Vector<S>,
        count: usize,
    ) -> Vector<S> {
        let mut lanes = [0.0; LANES];
        for (lane, flow) in lanes.iter_mut().zip(&*flows) {
            *lane = f32::from(*flow);
        }
        let before = load(give.simd, &lanes);
        let after = self.law.relax(before, difference, give, self.relaxation);
        let rounded = places.simd_lt(count as f32).select(after, before) + ROUNDER;
        let bits: i32x16<S> = rounded.bitcast();
        bits.narrow(bits).split().0.store_array(flows);
        (rounded - ROUNDER) - before
    }
}

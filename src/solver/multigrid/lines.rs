//! A penalty's gradient and changes one line at a time, so that a cycle can stop between lines.

use super::{Changes, STEPS};
use crate::cost::{Penalty, Prior};
use crate::simd::*;

/// One row of one slice of a volume.
#[derive(Clone, Copy)]
pub(super) struct Line {
    pub shape: [usize; 3],
    pub index: usize,
}

impl Line {
    fn voxels(self) -> std::ops::Range<usize> {
        self.index * self.shape[2]..(self.index + 1) * self.shape[2]
    }

    /// The voxels that have a neighbor at `offset`: the first one, its neighbor, and their number.
    fn pairs(self, [through, down, across]: [isize; 3]) -> ([usize; 2], usize) {
        let [slices, rows, columns] = self.shape;
        let slice = (self.index / rows).wrapping_add_signed(through);
        let row = (self.index % rows).wrapping_add_signed(down);
        if slice >= slices || row >= rows {
            return ([0; 2], 0);
        }
        let own = self.index * columns + usize::from(across < 0);
        let other = (slice * rows + row) * columns + usize::from(across > 0);
        ([own, other], columns - across.unsigned_abs())
    }

    #[inline(always)]
    pub fn add_prior_gradient<S: Simd>(
        self,
        simd: S,
        prior: &Prior,
        image: &[f32],
        out: &mut [f32],
    ) {
        for (offset, weight) in prior.links().into_iter().filter(|link| link.1 * prior.beta != 0.0)
        {
            let (ends, count) = self.pairs(offset);
            let out = &mut out[usize::from(offset[2] < 0)..][..count];
            for (at, out) in (0..).step_by(LANES).zip(out.chunks_mut(LANES)) {
                let slope = prior.potential.slope(differences(simd, image, ends, at, count));
                store_clipped(slope.mul_add(prior.beta * weight, load_padded(simd, out)), out);
            }
        }
    }

    pub fn add_own_gradient(self, penalty: &Penalty, image: &[f32], out: &mut [f32]) {
        if penalty.has_own_terms() {
            for (voxel, out) in self.voxels().zip(out) {
                *out += penalty.own_slope(voxel, image[voxel]);
            }
        }
    }

    /// This line's share of the change in a penalty at each of [`STEPS`] along a direction.
    /// Summing changes keeps the precision that a difference of sums would lose.
    #[inline(always)]
    pub fn changes<S: Simd>(
        self,
        simd: S,
        penalty: &Penalty,
        image: &[f32],
        direction: &[f32],
    ) -> Changes {
        let (prior, mut sums) = (penalty.prior, [splat(simd, 0.0); STEPS.len()]);
        for (offset, weight) in prior.links().into_iter().step_by(2).filter(|link| link.1 > 0.0) {
            let (ends, count) = self.pairs(offset);
            for at in (0..count).step_by(LANES) {
                let difference = differences(simd, image, ends, at, count);
                let rate = differences(simd, direction, ends, at, count);
                let before = prior.potential.value(difference);
                for (sum, step) in sums.iter_mut().zip(STEPS) {
                    let after = prior.potential.value(rate.mul_add(step, difference));
                    *sum = (after - before).mul_add(weight, *sum);
                }
            }
        }
        let (mut slope, mut curvature) = (0.0, 0.0);
        if penalty.has_own_terms() {
            for voxel in self.voxels() {
                slope += f64::from(penalty.own_slope(voxel, image[voxel]) * direction[voxel]);
                curvature += f64::from(penalty.tether * direction[voxel].powi(2));
            }
        }
        Changes::of_parabola(slope, curvature)
            + Changes(sums.map(|sum| f64::from(prior.beta) * total(sum)))
    }
}

/// Up to 16 of `count` differences between two runs of values, from the pair `at` on.
#[inline(always)]
fn differences<S: Simd>(
    simd: S,
    values: &[f32],
    [own, other]: [usize; 2],
    at: usize,
    count: usize,
) -> Vector<S> {
    load_padded(simd, &values[own + at..own + count])
        - load_padded(simd, &values[other + at..other + count])
}

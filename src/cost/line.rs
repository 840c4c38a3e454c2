//! A penalty one line of voxels at a time: the unit of parallel and of resumable work.

use tomostep_base::simd::*;

use super::{Penalty, Prior};

/// One row of one slice of a volume.
#[derive(Clone, Copy)]
pub struct Line {
    pub shape: [usize; 3],
    pub index: usize,
}

impl Line {
    pub fn voxels(self) -> std::ops::Range<usize> {
        self.index * self.shape[2]..(self.index + 1) * self.shape[2]
    }

    /// The voxels that have a neighbor at `offset`: the first one, its neighbor, and their number.
    pub fn pairs(self, [through, down, across]: [isize; 3]) -> ([usize; 2], usize) {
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

    /// The sum of b rho(d) over the pairs that start in this line.
    #[inline(always)]
    pub fn roughness<S: Simd>(self, simd: S, prior: &Prior, image: &[f32]) -> f64 {
        let mut sum = splat(simd, 0.0);
        for (offset, weight) in prior.links().into_iter().step_by(2).filter(|link| link.1 > 0.0) {
            let (ends, count) = self.pairs(offset);
            for at in (0..count).step_by(LANES) {
                let differences = differences(simd, image, ends, at, count);
                // Air, and all outside the support, is flat.
                if !differences.simd_eq(0.0).all_true() {
                    sum = prior.potential.value(differences).mul_add(weight, sum);
                }
            }
        }
        total(sum)
    }
}

/// Up to 16 of `count` differences between two runs of values, from the pair `at` on.
#[inline(always)]
pub fn differences<S: Simd>(
    simd: S,
    values: &[f32],
    [own, other]: [usize; 2],
    at: usize,
    count: usize,
) -> Vector<S> {
    load_padded(simd, &values[own + at..own + count])
        - load_padded(simd, &values[other + at..other + count])
}

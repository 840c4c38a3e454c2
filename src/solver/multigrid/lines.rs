//! A penalty's changes one line at a time, so that a cycle can stop between lines.

use tomostep_base::simd::*;
use tomostep_cost::{Line, Penalty, differences};

use super::{Changes, STEPS};

/// A line's share of the change in a penalty at each of [`STEPS`] along a direction.
/// Summing changes keeps the precision that a difference of sums would lose.
#[inline(always)]
pub(super) fn changes<S: Simd>(
    line: Line,
    simd: S,
    penalty: &Penalty,
    image: &[f32],
    direction: &[f32],
) -> Changes {
    let (prior, mut sums) = (penalty.prior, [splat(simd, 0.0); STEPS.len()]);
    for (offset, weight) in prior.links().into_iter().step_by(2).filter(|link| link.1 > 0.0) {
        let (ends, count) = line.pairs(offset);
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
        for voxel in line.voxels() {
            slope += f64::from(penalty.own_slope(voxel, image[voxel]) * direction[voxel]);
            curvature += f64::from(penalty.proximal_weight * direction[voxel].powi(2));
        }
    }
    Changes::of_parabola(slope, curvature)
        + Changes(sums.map(|sum| f64::from(prior.beta) * total(sum)))
}

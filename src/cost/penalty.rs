//! Every part of a cost other than the data term.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::parallel;
use tomostep_base::simd::*;

use super::{Neighborhood, Parabola, Prior, Relaxation};

/// Voxels in one parallel piece.
const PIECE: usize = 1 << 14;

/// `prior(x) + proximal_weight / 2 * |x - proximal_image|^2 + linear_term . x`, over `x >= floor`.
///
/// An empty array is a term left out.
#[derive(Clone, Debug)]
pub struct Penalty {
    pub prior: Prior,
    /// The weight of the proximal term.
    pub proximal_weight: f32,
    pub proximal_image: Vec<f32>,
    /// The correction term of a coarse grid.
    pub linear_term: Vec<f32>,
    /// 0 for positivity, or minus infinity.
    pub floor: f32,
}

impl Penalty {
    pub fn new(prior: Prior, positive: bool) -> Self {
        let floor = if positive { 0.0 } else { f32::NEG_INFINITY };
        Self {
            prior,
            proximal_weight: 0.0,
            proximal_image: Vec::new(),
            linear_term: Vec::new(),
            floor,
        }
    }

    pub fn cost(&self, isa: Isa, shape: [usize; 3], image: &[f32]) -> f64 {
        self.cost_of(isa, shape, image, 0..shape[0] * shape[1])
    }

    /// The share of some lines in the cost.
    pub fn cost_of(&self, isa: Isa, shape: [usize; 3], image: &[f32], lines: Range<usize>) -> f64 {
        let voxels = lines.start * shape[2]..lines.end * shape[2];
        let [values, proximal_image, linear_term] =
            [image, &self.proximal_image, &self.linear_term]
                .map(|array| array.get(voxels.clone()).unwrap_or_default());
        let distance = parallel::sum_over(
            values.par_chunks(PIECE).zip(proximal_image.par_chunks(PIECE)),
            |(values, proximal_image)| {
                values
                    .iter()
                    .zip(proximal_image)
                    .map(|(x, proximal_image)| f64::from(x - proximal_image).powi(2))
                    .sum::<f64>()
            },
        );
        self.prior.cost_of(isa, shape, image, lines)
            + f64::from(self.proximal_weight) / 2.0 * distance
            + parallel::dot(linear_term, values)
    }

    pub fn add_gradient(&self, isa: Isa, shape: [usize; 3], image: &[f32], gradient: &mut [f32]) {
        self.add_gradient_from(isa, shape, image, 0, gradient);
    }

    /// The same for whole lines, from `first_line` on.
    pub fn add_gradient_from(
        &self,
        isa: Isa,
        shape: [usize; 3],
        image: &[f32],
        first_line: usize,
        gradient: &mut [f32],
    ) {
        self.prior.add_gradient(isa, shape, image, first_line, gradient);
        if self.has_own_terms() {
            let voxels = gradient.par_iter_mut().zip(first_line * shape[2]..image.len());
            voxels
                .with_min_len(PIECE)
                .for_each(|(slope, at)| *slope += self.own_slope(at, image[at]));
        }
    }

    /// Whether any term involves a voxel on its own.
    pub fn has_own_terms(&self) -> bool {
        !(self.proximal_image.is_empty() && self.linear_term.is_empty())
    }

    /// The slope of the terms that involve this voxel alone; their curvature is `proximal_weight`.
    #[inline]
    pub fn own_slope(&self, voxel: usize, value: f32) -> f32 {
        let proximal = self
            .proximal_image
            .get(voxel)
            .map_or(0.0, |proximal_image| self.proximal_weight * (value - proximal_image));
        proximal + self.linear_term.get(voxel).unwrap_or(&0.0)
    }

    /// ICD's update of one voxel, given the slope and curvature of the data term there: a value
    /// that lowers the cost, and is its minimum for exponents 1 and 2.
    #[inline(always)]
    pub fn improved<S: Simd>(
        &self,
        simd: S,
        shape: [usize; 3],
        image: &[f32],
        at: [usize; 3],
        data: [f32; 2],
    ) -> f32 {
        self.improved_among(
            simd,
            shape,
            |[slice, row, column]| image[(slice * shape[1] + row) * shape[2] + column],
            at,
            data,
        )
    }

    /// [`Self::improved`], for an image that is given by a function.
    #[inline(always)]
    pub fn improved_among<S: Simd>(
        &self,
        simd: S,
        shape: [usize; 3],
        image: impl Fn([usize; 3]) -> f32,
        at: [usize; 3],
        [slope, curvature]: [f32; 2],
    ) -> f32 {
        let (mut values, mut weights, mut count) = ([0.0; LANES], [0.0; LANES], 0);
        for (offset, weight) in self.prior.links() {
            let other = [0, 1, 2].map(|axis| at[axis].wrapping_add_signed(offset[axis]));
            if weight > 0.0 && (0..3).all(|axis| other[axis] < shape[axis]) {
                (values[count], weights[count]) = (image(other), self.prior.beta * weight);
                count += 1;
            }
        }
        let neighbors = Neighborhood {
            values: [load(simd, &values)],
            weights: [load(simd, &weights)],
            step_factors: [1.0],
            count,
        };
        let (voxel, value) = ((at[0] * shape[1] + at[1]) * shape[2] + at[2], image(at));
        let data = Parabola {
            slope: splat(simd, slope + self.own_slope(voxel, value)),
            curvature: splat(simd, curvature + self.proximal_weight),
        };
        neighbors
            .update(
                self.prior.potential,
                splat(simd, value),
                data,
                splat(simd, self.floor),
                Relaxation::NONE,
            )
            .value[0]
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::Potential;

    #[test]
    fn repeated_updates_descend_to_the_minimum_that_a_scan_finds() {
        let mut random = rand_pcg::Pcg32::seed_from_u64(1);
        let isa = Isa::choose(None).unwrap();
        let smooth =
            [Potential::QGgmrf { exponent: 1.2, scale: 0.1 }, Potential::Lange { scale: 0.1 }];
        let potentials = [1.0, 1.05, 1.5, 2.0].map(Potential::ggmrf).into_iter().chain(smooth);
        for potential in potentials.flat_map(|potential| [potential; 8]) {
            let penalty = Penalty::new(
                Prior { potential, beta: 0.3, diagonal: true, slice_weight: 0.5 },
                true,
            );
            // Few distinct values, so that many neighbors are equal.
            let mut image: Vec<f32> =
                (0..27).map(|_| random.random_range(0..3) as f32 / 2.0).collect();
            let target: f32 = random.random_range(-1.0..3.0);
            let cost = |image: &[f32]| {
                f64::from(image[13] - target).powi(2) + penalty.cost(isa, [3; 3], image)
            };
            for _ in 0..30 {
                let (before, data) = (cost(&image), [2.0 * (image[13] - target), 2.0]);
                image[13] =
                    vectorized!(isa, simd => penalty.improved(simd, [3; 3], &image, [1; 3], data));
                assert!(cost(&image) <= before * (1.0 + 1e-6), "{potential:?}");
            }
            let reached = cost(&image);
            for step in 0..300 {
                image[13] = step as f32 / 100.0;
                assert!(reached <= cost(&image) * (1.0 + 1e-4), "{potential:?}");
            }
        }
    }
}

//! A Markov random field: beta times the sum, over each pair of neighbors once, of b rho(d).

use std::f32::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::parallel;
use tomostep_base::simd::*;

use super::{Line, Potential};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prior {
    pub potential: Potential,
    pub beta: f32,
    /// Whether pixels that share only a corner are neighbors.
    pub diagonal: bool,
    pub slice_weight: f32,
}

/// From a voxel to a neighbor in (slice, row, column), and the pair's weight b.
pub type Link = ([isize; 3], f32);

impl Prior {
    /// All ten directions: across edges, between slices, across corners. Unused ones weigh 0.
    /// Each is followed by its opposite.
    #[inline(always)]
    pub fn links(&self) -> [Link; 10] {
        let corner = if self.diagonal { FRAC_1_SQRT_2 } else { 0.0 };
        [
            ([0, 0, 1], 1.0),
            ([0, 0, -1], 1.0),
            ([0, 1, 0], 1.0),
            ([0, -1, 0], 1.0),
            ([1, 0, 0], self.slice_weight),
            ([-1, 0, 0], self.slice_weight),
            ([0, 1, 1], corner),
            ([0, -1, -1], corner),
            ([0, 1, -1], corner),
            ([0, -1, 1], corner),
        ]
    }

    /// The cost of the pairs that start in some lines.
    pub fn cost_of(&self, isa: Isa, shape: [usize; 3], image: &[f32], lines: Range<usize>) -> f64 {
        if self.beta == 0.0 {
            return 0.0;
        }
        let roughness =
            |index| vectorized!(isa, simd => Line { shape, index }.roughness(simd, self, image));
        f64::from(self.beta) * parallel::sum(lines, &roughness)
    }

    /// `gradient` holds whole lines, from `first_line` on.
    pub fn add_gradient(
        &self,
        isa: Isa,
        shape: [usize; 3],
        image: &[f32],
        first_line: usize,
        gradient: &mut [f32],
    ) {
        parallel::each(gradient.par_chunks_mut(shape[2]).enumerate(), |(line, gradient)| {
            let index = first_line + line;
            vectorized!(isa, simd => Line { shape, index }.add_prior_gradient(simd, self, image, gradient));
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cost_and_gradient_follow_the_closed_forms() {
        type Rho = fn(f64) -> f64;
        let cases: [(Potential, Rho); 5] = [
            (Potential::Gaussian, |d| d * d),
            (Potential::Absolute, |d| d),
            (Potential::ggmrf(1.3), |d| d.powf(1.3)),
            (Potential::QGgmrf { exponent: 1.2, scale: 0.1 }, |d| {
                (d / 0.1).powi(2) / (1.2 * (1.0 + (d / 0.1).powf(0.8)))
            }),
            (Potential::Lange { scale: 4.0 }, |d| 16.0 * (d / 4.0 - (d / 4.0).ln_1p())),
        ];
        let shape = [2, 3, 19];
        let image: Vec<f32> = (0..114).map(|index| (index as f32).powi(2).sin()).collect();
        let at = |index: usize| [index / 57, index / 19 % 3, index % 19];
        for (potential, rho) in cases {
            let exact = |nudged: usize, nudge: f64| {
                let value =
                    |index| f64::from(image[index]) + if index == nudged { nudge } else { 0.0 };
                let pair = |s: usize, r: usize| match [0, 1, 2]
                    .map(|axis| at(s)[axis].abs_diff(at(r)[axis]))
                {
                    [0, 0, 1] | [0, 1, 0] => rho((value(s) - value(r)).abs()),
                    [0, 1, 1] => 0.5f64.sqrt() * rho((value(s) - value(r)).abs()),
                    [1, 0, 0] => 0.5 * rho((value(s) - value(r)).abs()),
                    _ => 0.0,
                };
                3.0 * (0..114).map(|s| (0..s).map(|r| pair(s, r)).sum::<f64>()).sum::<f64>()
            };
            let prior = Prior { potential, beta: 3.0, diagonal: true, slice_weight: 0.5 };
            for isa in Isa::available() {
                assert!(
                    (prior.cost_of(isa, shape, &image, 0..6) / exact(0, 0.0) - 1.0).abs() < 1e-6
                );
                let mut gradient = vec![0.0; 114];
                prior.add_gradient(isa, shape, &image, 0, &mut gradient);
                for index in [0, 18, 27, 113] {
                    let slope = (exact(index, 1e-6) - exact(index, -1e-6)) / 2e-6;
                    assert!(
                        (f64::from(gradient[index]) - slope).abs() < 1e-3 * (1.0 + slope.abs())
                    );
                }
            }
        }
    }
}

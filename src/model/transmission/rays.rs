//! The measurements of every ray, and how well the present image fits them.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::memory::Floats;
use tomostep_base::photons::UNUSABLE;
use tomostep_base::simd::*;
use tomostep_base::{Result, parallel};
use tomostep_cost::{Likelihood, RayState};

/// Rays in one parallel piece.
const PIECE: usize = 1 << 13;

/// Sinograms in a [`Layout`](super::Layout).
pub struct Rays {
    pub likelihood: Likelihood,
    /// Photons, or [`UNUSABLE`], as in guards.
    pub counts: Floats,
    /// The measured line integrals.
    pub measured: Floats,
    /// Empty if there is none.
    pub background: Floats,
    /// Minus the slope of each ray's cost in its line integral.
    pub residual: Floats,
    /// The curvature of that cost.
    pub weight: Floats,
}

/// A run of rays whose line integrals can change.
pub struct RaysMut<'a> {
    pub likelihood: Likelihood,
    pub counts: &'a [f32],
    pub background: &'a [f32],
    pub residual: &'a mut [f32],
    pub weight: &'a mut [f32],
}

impl Rays {
    /// Rays of which none has been measured yet.
    pub fn new(length: usize, likelihood: Likelihood, has_background: bool) -> Result<Self> {
        let sinogram = || Floats::zeros(length);
        // Touching fresh memory is slow enough to share out.
        let ((counts, measured), (residual, weight)) = parallel::join(
            || parallel::join(|| Floats::filled(length, UNUSABLE), sinogram),
            || parallel::join(sinogram, sinogram),
        );
        let background = if has_background { sinogram()? } else { Floats::default() };
        Ok(Self {
            likelihood,
            counts: counts?,
            measured: measured?,
            background,
            residual: residual?,
            weight: weight?,
        })
    }

    pub fn bytes(length: usize, has_background: bool) -> usize {
        (4 + usize::from(has_background)) * length * size_of::<f32>()
    }

    /// Sets the state of some rays from the line integrals that have been put in `residual`.
    pub fn fit(&mut self, isa: Isa, rays: Range<usize>) {
        let Self { likelihood, counts, measured, background, residual, weight } = self;
        let pieces = residual[rays.clone()]
            .par_chunks_mut(PIECE)
            .zip(weight[rays.clone()].par_chunks_mut(PIECE));
        parallel::each(pieces.enumerate(), |(piece, (residual, weight))| {
            vectorized!(isa, simd => {
                let vectors = residual.chunks_mut(LANES).zip(weight.chunks_mut(LANES));
                for (at, (residual, weight)) in (rays.start + piece * PIECE..).step_by(LANES).zip(vectors) {
                    let [counts, measured] = [load_padded(simd, &counts[at..]), load_padded(simd, &measured[at..])];
                    let state = likelihood.state(counts, measured, optional(simd, background, at), load_padded(simd, residual));
                    store_clipped(state.residual, residual);
                    store_clipped(state.weight, weight);
                }
            });
        });
    }

    /// The share of the measured line integrals that the image leaves unexplained: about 1 for an
    /// empty image.
    pub fn misfit(&self) -> f64 {
        let unexplained = parallel::dot(&self.residual, &self.measured);
        let pieces = self.weight.par_chunks(PIECE).zip(self.measured.par_chunks(PIECE));
        let all = parallel::sum_over(pieces, |(weights, lines)| {
            weights
                .iter()
                .zip(lines)
                .map(|(weight, line)| f64::from(weight * line * line))
                .sum::<f64>()
        });
        unexplained.abs() / all.max(f64::MIN_POSITIVE)
    }

    /// The data term of some rays.
    pub fn cost_of(&self, isa: Isa, rays: Range<usize>) -> f64 {
        parallel::sum(0..rays.len().div_ceil(PIECE), &|piece| {
            let start = rays.start + piece * PIECE;
            let end = (start + PIECE).min(rays.end);
            vectorized!(isa, simd => {
                let mut sum = Sum::new(simd);
                for at in (start..end).step_by(LANES) {
                    let state = RayState { residual: load_padded(simd, &self.residual[at..end]), weight: load_padded(simd, &self.weight[at..end]) };
                    sum.add(self.likelihood.cost(state, load_padded(simd, &self.counts[at..end]), optional(simd, &self.background, at)));
                }
                sum.total()
            })
        })
    }

    /// Adds `factor` times a projection to the line integrals; returns the change in the cost.
    /// Under the Poisson likelihood no line integral should grow by much more than
    /// [`RaysMut::SAFE_GROWTH`], or rounding loses the way back.
    pub fn grow(&mut self, isa: Isa, projection: &[f32], factor: f32) -> f64 {
        parallel::sum_over(
            self.par_pieces(PIECE).zip(projection.par_chunks(PIECE)),
            |(mut rays, projection)| vectorized!(isa, simd => total(rays.grow(simd, 0, projection, factor))),
        )
    }

    /// Runs of `length` rays.
    pub fn par_pieces(
        &mut self,
        length: usize,
    ) -> impl IndexedParallelIterator<Item = RaysMut<'_>> {
        self.as_mut().par_pieces(length)
    }

    pub fn part(&mut self, rays: Range<usize>) -> RaysMut<'_> {
        let mut rest = self.as_mut();
        rest.split_off(rays.start);
        rest.split_off(rays.len())
    }

    pub fn as_mut(&mut self) -> RaysMut<'_> {
        let Self { likelihood, counts, background, residual, weight, .. } = self;
        RaysMut { likelihood: *likelihood, counts, background, residual, weight }
    }
}

impl<'a> RaysMut<'a> {
    pub const SAFE_GROWTH: f32 = 2.0;

    /// Splits off the first `length` rays.
    pub fn split_off(&mut self, length: usize) -> RaysMut<'a> {
        const SHORT: &str = "the split lies within the rays";
        RaysMut {
            likelihood: self.likelihood,
            counts: self.counts.split_off(..length).expect(SHORT),
            background: self.background.split_off(..length).unwrap_or_default(),
            residual: self.residual.split_off_mut(..length).expect(SHORT),
            weight: self.weight.split_off_mut(..length).expect(SHORT),
        }
    }

    /// Runs of `length` rays.
    pub fn par_pieces(self, length: usize) -> impl IndexedParallelIterator<Item = RaysMut<'a>> {
        let Self { likelihood, counts, background, residual, weight } = self;
        let pieces = residual
            .par_chunks_mut(length)
            .zip(weight.par_chunks_mut(length))
            .zip(counts.par_chunks(length));
        pieces.enumerate().map(move |(piece, ((residual, weight), counts))| {
            let background =
                background.get(piece * length..piece * length + counts.len()).unwrap_or_default();
            RaysMut { likelihood, counts, background, residual, weight }
        })
    }

    pub fn reborrow(&mut self) -> RaysMut<'_> {
        RaysMut { residual: self.residual, weight: self.weight, ..*self }
    }

    /// Adds `factor * growth` to the line integrals of the rays from `start` on. The lanes of the
    /// result add up to the change in the cost.
    #[inline(always)]
    pub fn grow<S: Simd>(
        &mut self,
        simd: S,
        start: usize,
        growth: &[f32],
        factor: f32,
    ) -> Vector<S> {
        let (mut change, mut done) = (splat(simd, 0.0), 0);
        if self.background.is_empty() || self.likelihood == Likelihood::Quadratic {
            let (residuals, weights) =
                (self.residual[start..].as_chunks_mut().0, self.weight[start..].as_chunks_mut().0);
            for ((residual, weight), growth) in
                residuals.iter_mut().zip(weights).zip(growth.as_chunks().0)
            {
                let mut state =
                    RayState { residual: load(simd, residual), weight: load(simd, weight) };
                if self.likelihood == Likelihood::Quadratic {
                    change += state.grow_quadratic(load(simd, growth) * factor);
                } else {
                    change += state.grow_poisson(load(simd, growth) * factor);
                    state.weight.store_array(weight);
                }
                state.residual.store_array(residual);
                done += LANES;
            }
        }
        let (start, growth) = (start + done, &growth[done..]);
        // What is left: a background, or the last few rays.
        for (at, growth) in (start..self.residual.len()).step_by(LANES).zip(growth.chunks(LANES)) {
            let growth = load_padded(simd, growth) * factor;
            let mut state = RayState {
                residual: load_padded(simd, &self.residual[at..]),
                weight: load_padded(simd, &self.weight[at..]),
            };
            if self.likelihood == Likelihood::Quadratic {
                change += state.grow_quadratic(growth);
            } else {
                let before = state;
                change += match optional(simd, self.background, at) {
                    None => state.grow_poisson(growth),
                    Some(background) => state.grow_with_background(
                        growth,
                        load_padded(simd, &self.counts[at..]),
                        background,
                    ),
                };
                let still = growth.simd_eq(0.0);
                state.residual = still.select(before.residual, state.residual);
                store_clipped(still.select(before.weight, state.weight), &mut self.weight[at..]);
            }
            store_clipped(state.residual, &mut self.residual[at..]);
        }
        change
    }
}

#[inline(always)]
fn optional<S: Simd>(simd: S, sinogram: &[f32], at: usize) -> Option<Vector<S>> {
    if sinogram.is_empty() { None } else { Some(load_padded(simd, &sinogram[at..])) }
}

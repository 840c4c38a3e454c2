//! How well an image explains the data.

use rayon::prelude::*;
use tomostep_base::parallel;
use tomostep_transmission::Rays;

/// Rays in one parallel piece.
const PIECE: usize = 1 << 13;

/// The mean of the squared residuals, each over its variance: about 1 where noise alone is left.
/// NaN if no ray has weight.
pub(super) fn misfit(rays: &Rays) -> f64 {
    let squares = sum(rays, |residual, variance| residual * residual / variance);
    squares / sum(rays, |_, _| 1.0)
}

/// Adds up a function of the residual and its variance, over the rays that have weight.
fn sum(rays: &Rays, term: impl Fn(f32, f32) -> f32 + Sync) -> f64 {
    let states = rays.residual.par_chunks(PIECE).zip(rays.weight.par_chunks(PIECE));
    parallel::sum_over(
        states.zip(rays.counts.par_chunks(PIECE)),
        |((residuals, weights), counts)| {
            let terms =
                residuals.iter().zip(weights).zip(counts).map(|((&residual, &weight), count)| {
                    // One stray photon where next to none are expected must not outweigh a scan.
                    if weight > 0.0 { term(residual, weight.max(count.min(1.0))) } else { 0.0 }
                });
            terms.map(f64::from).sum()
        },
    )
}

//! How well an image explains the data.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::{Finding, FindingKind, parallel};
use tomostep_transmission::Rays;

/// Rays in one parallel piece.
const PIECE: usize = 1 << 13;

/// An image may leave this misfit; and this share of the line integrals, or on a narrow detector
/// this many channels over its width.
const LEAST_MISFIT: f64 = 3.0;
const UNEXPLAINED_SHARE: f64 = 0.02;
const UNEXPLAINED_CHANNELS: f64 = 1.6;

/// The sum of some rays' squared residuals, each over its variance, and how many have weight. The
/// misfit is the one over the other: about 1 where noise alone is left.
pub(super) fn sums(rays: &Rays, part: Range<usize>) -> [f64; 2] {
    let squares = sum(rays, part.clone(), |residual, variance| residual * residual / variance);
    [squares, sum(rays, part, |_, _| 1.0)]
}

/// Adds up a function of the residual and its variance, over the rays that have weight.
fn sum(rays: &Rays, part: Range<usize>, term: impl Fn(f32, f32) -> f32 + Sync) -> f64 {
    let [residuals, weights, counts] =
        [&rays.residual, &rays.weight, &rays.counts].map(|all| all[part.clone()].par_chunks(PIECE));
    parallel::sum_over(residuals.zip(weights).zip(counts), |((residuals, weights), counts)| {
        let terms =
            residuals.iter().zip(weights).zip(counts).map(|((&residual, &weight), count)| {
                // One stray photon where next to none are expected must not outweigh a scan.
                if weight > 0.0 { term(residual, weight.max(count.min(1.0))) } else { 0.0 }
            });
        terms.map(f64::from).sum()
    })
}

/// A finding, if a converged image leaves more than noise and square voxels do. `signal` is the mean
/// square of the line integrals, each over its variance.
pub(super) fn doubt(misfit: f64, signal: f64, channels: usize) -> Option<Finding> {
    let allowed = UNEXPLAINED_SHARE.max(UNEXPLAINED_CHANNELS / channels as f64);
    (misfit > LEAST_MISFIT && misfit - 1.0 > allowed * allowed * signal).then_some(Finding::fixed(
        FindingKind::Misfit,
        "the image does not explain the data; check the geometry, the direction of rotation, the \
         angles, the flats, and that the sample held still",
        &[],
    ))
}

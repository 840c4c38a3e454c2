//! How the rays of a coarse grid each stand for a few neighboring rays of the finer one.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::parallel;
use tomostep_cost::Likelihood;
use tomostep_geometry::{Grid, Orbit, Scanner};

use super::{Layout, Rays};

/// Views merge if they move the grid's edge by less than this many coarse pixels.
const MERGED_MOTION: f64 = 1.25;

/// Channels merge in pairs once a coarse pixel is this many channels wide.
const MERGED_WIDTH: f64 = 1.4;

/// A Poisson ray is not expected to lose more of its light than this in one cycle.
const LEAST_SHARE: f32 = 1e-3;

/// Rows are never merged, so both sinograms have the same bands.
pub struct Binning {
    /// For each coarse slot, the finer slots in it.
    pub slots: Vec<Range<usize>>,
    /// Finer channels in a coarse one.
    pub channels: usize,
}

impl Binning {
    /// The binning that suits a coarse grid. `turn` is the angle between the views in two slots.
    pub fn new(fine: &Scanner, grid: &Grid, turn: impl Fn(usize, usize) -> f64) -> Self {
        let most_turn = MERGED_MOTION / (grid.rows.max(grid.columns) as f64 / 2.0);
        let mut slots: Vec<Range<usize>> = Vec::new();
        for slot in 0..fine.views() {
            match slots.last_mut() {
                Some(last) if turn(last.start, slot) < most_turn => last.end += 1,
                _ => slots.push(slot..slot + 1),
            }
        }
        let channels = if grid.pixel_size < MERGED_WIDTH * fine.channel_at_axis() { 1 } else { 2 };
        Self { slots, channels }
    }

    /// The scanner with merged channels, and views at these angles.
    pub fn scanner(&self, fine: &Scanner, angles: Vec<f64>) -> Scanner {
        let width = self.channels as f64;
        Scanner {
            angles,
            channels: fine.channels.div_ceil(self.channels),
            channel_size: fine.channel_size * width,
            strip_width: (fine.strip_width - 1.0) / width + 1.0,
            center: (fine.center + 0.5) / width - 0.5,
            tilt: fine.tilt / width,
            orbit: Orbit { poses: Vec::new(), shifts: Vec::new(), ..fine.orbit },
            ..*fine
        }
    }

    /// Gives some slots of one coarse band the sums of the finer weights, and no residual.
    pub fn weigh(
        &self,
        (from, fine): (&Layout, &Rays),
        (to, coarse): (&Layout, &mut Rays),
        band: usize,
        slots: Range<usize>,
    ) {
        let (fine_band, band) = (&from.bands[band], &to.bands[band]);
        let lanes = band.lanes;
        let weights = to.par_strips(band, slots.clone(), &mut coarse.weight);
        let residuals = to.par_strips(band, slots.clone(), &mut coarse.residual);
        let strips = weights.zip(residuals).zip(&self.slots[slots]);
        parallel::each(strips.with_min_len(4), |((weights, residuals), merged)| {
            let sum = |sinogram: &[f32], sums: &mut [f32]| {
                sums.fill(0.0);
                for slot in merged.clone() {
                    let terms = &sinogram[from.measured_part(fine_band, slot)];
                    let sums = sums[to.channels.start * lanes..].chunks_exact_mut(lanes);
                    for (sums, terms) in sums.zip(terms.chunks(self.channels * lanes)) {
                        for terms in terms.chunks_exact(lanes) {
                            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
                        }
                    }
                }
            };
            sum(&fine.weight, weights);
            if fine.likelihood == Likelihood::Poisson {
                sum(&fine.residual, residuals);
                for (weight, residual) in weights.iter_mut().zip(&*residuals) {
                    *weight = secant_curvature(*weight, *residual);
                }
            }
            residuals.fill(0.0);
        });
    }
}

/// The curvature of the parabola that has a Poisson term's slope here and its minimum in the same
/// place. With the tangent's curvature, a line integral could grow by at most 1 in a cycle.
fn secant_curvature(mean: f32, residual: f32) -> f32 {
    let ratio = (1.0 - residual / mean).max(LEAST_SHARE);
    if mean > 0.0 && ratio.is_finite() && (ratio - 1.0).abs() > 0.1 {
        mean * (ratio - 1.0) / ratio.ln()
    } else {
        mean
    }
}

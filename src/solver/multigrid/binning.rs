//! A coarse grid's scanner, whose rays each stand for a few neighboring rays of the finer one.

use std::f64::consts::TAU;
use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::parallel;
use tomostep_cost::Likelihood;
use tomostep_geometry::{Grid, Scanner};
use tomostep_model::transmission::{Layout, Rays, Slab};

/// Views merge if they turn the grid's edge by less than this many coarse pixels.
const MERGED_TURN: f64 = 1.25;

/// Channels merge in pairs once a coarse pixel is this many channels wide.
const MERGED_WIDTH: f64 = 1.4;

/// A Poisson ray is not expected to lose more of its light than this in one cycle.
const LEAST_SHARE: f32 = 1e-3;

pub(super) struct Binning {
    /// For each coarse slot, the finer slots in it.
    slots: Vec<Range<usize>>,
    channels: usize,
}

impl Binning {
    /// The binning that suits a coarse grid, and the scanner that results.
    pub fn new(fine: &Scanner, grid: &Grid) -> (Self, Scanner) {
        let mut angles: Vec<f64> = fine.angles.iter().map(|angle| angle.rem_euclid(TAU)).collect();
        angles.sort_by(f64::total_cmp);
        let turn = MERGED_TURN / (grid.rows.max(grid.columns) as f64 / 2.0);
        let mut slots: Vec<Range<usize>> = Vec::new();
        for (slot, angle) in angles.iter().enumerate() {
            match slots.last_mut() {
                Some(last) if angle - angles[last.start] < turn => last.end += 1,
                _ => slots.push(slot..slot + 1),
            }
        }
        let middle = |slots: &Range<usize>| angles[slots.start].midpoint(angles[slots.end - 1]);
        let channels = if grid.pixel_size < MERGED_WIDTH * fine.channel_at_axis() { 1 } else { 2 };
        let width = channels as f64;
        let scanner = Scanner {
            angles: slots.iter().map(middle).collect(),
            channels: fine.channels.div_ceil(channels),
            channel_size: fine.channel_size * width,
            strip_width: (fine.strip_width - 1.0) / width + 1.0,
            center: (fine.center + 0.5) / width - 0.5,
            tilt: fine.tilt / width,
            ..*fine
        };
        (Self { slots, channels }, scanner)
    }

    /// Puts the axis where the finer level has it now; a live session moves it.
    pub fn follow_center(&self, fine: &Layout, coarse: &mut Layout) {
        for (slab, finer) in coarse.slabs.iter_mut().zip(&fine.slabs) {
            let from_edge = finer.center - fine.channels.start as f32 + 0.5;
            slab.center = from_edge / self.channels as f32 - 0.5 + coarse.channels.start as f32;
        }
    }

    /// Gives some slots of one coarse slab the sums of the finer weights, and no residual.
    pub fn weigh(
        &self,
        (from, fine): (&Layout, &Rays),
        (to, coarse): (&Layout, &mut Rays),
        slab: usize,
        slots: Range<usize>,
    ) {
        let Slab { lanes, ref rays, .. } = to.slabs[slab];
        let length = to.stride * lanes;
        let rays = rays.start + slots.start * length..rays.start + slots.end * length;
        let weights = coarse.weight[rays.clone()].par_chunks_mut(length);
        let pieces =
            weights.zip(coarse.residual[rays].par_chunks_mut(length)).zip(&self.slots[slots]);
        parallel::each(pieces.with_min_len(4), |((weights, residuals), merged)| {
            let sum = |sinogram: &[f32], sums: &mut [f32]| {
                sums.fill(0.0);
                for slot in merged.clone() {
                    let terms = &sinogram[from.slot(&from.slabs[slab], slot)];
                    let terms = &terms[from.channels.start * lanes..from.channels.end * lanes];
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

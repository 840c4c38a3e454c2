//! The flows between neighbors: the dual variables of the prior.
//!
//! With `g` the negative gradient of all but the prior, `x` the image and `D` the diagonal part of
//! the Hessian model, any flows give the primal image
//!
//! ```text
//! u = x + (g + inflow - outflow) / D
//! ```
//!
//! to which the model's squares add a term of their own. Under total variation a pair carries any
//! flow up to its capacity, beta b, while its voxels stay equal. The optimal flows are a maximum
//! flow, and the saturated pairs are its minimum cuts, for all levels at once. They are found by
//! over-relaxed coordinate ascent, which vectorizes where augmenting paths do not, and are kept
//! between iterations.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::memory::filled;
use tomostep_base::simd::*;
use tomostep_base::{Result, parallel};
use tomostep_cost::Penalty;

use super::batch::{BATCH, LEAST_SHARE};
use super::dual_update::{DualUpdate, Influence};
use super::hessian::HessianModel;
use super::pairs::{PairRun, Pairs};
use crate::cursor::Cursor;

/// What stays the same while the flows converge.
#[derive(Clone, Copy)]
pub(super) struct DualProblem<'a> {
    pub isa: Isa,
    pub pairs: &'a Pairs,
    pub hessian: &'a HessianModel,
    pub influence: Influence,
    pub floor: f32,
}

pub(super) struct Flows {
    /// For each pair, from its first voxel to its second. 16 bits halve the solver's memory.
    pub values: Vec<i16>,
    /// For each thread, the inverse curvatures of two lines.
    scratch: Vec<f32>,
}

/// The voxels and pairs from some line on.
struct Partition<'a> {
    primal: &'a mut [f32],
    flows: &'a mut [i16],
    first_voxel: usize,
    first_pair: usize,
}

impl Flows {
    pub fn new(pairs: &Pairs, threads: usize) -> Result<Self> {
        let scratch = filled(threads * 2 * HessianModel::line_length(&pairs.grid), 0.0)?;
        Ok(Self { values: filled(pairs.first_of(pairs.lines()), 0)?, scratch })
    }

    pub fn bytes(pairs: &Pairs, threads: usize) -> usize {
        pairs.first_of(pairs.lines()) * size_of::<i16>()
            + threads * 2 * HessianModel::line_length(&pairs.grid) * size_of::<f32>()
    }

    pub fn clear(&mut self, pairs: &Pairs, lines: Range<usize>) {
        self.values[pairs.first_of(lines.start)..pairs.first_of(lines.end)].fill(0);
    }

    /// Turns the data term's negative gradient, in some lines of `primal`, into the primal image.
    pub fn start_primal(
        &mut self,
        dual: DualProblem,
        lines: Range<usize>,
        penalty: &Penalty,
        image: &[f32],
        primal: &mut [f32],
    ) {
        let DualProblem { pairs, hessian, .. } = dual;
        let (columns, line_length) = (pairs.grid.columns, HessianModel::line_length(&pairs.grid));
        let share = lines.len().div_ceil(self.scratch.len() / (2 * line_length));
        let shares = primal[pairs.voxels_of(lines.clone())].par_chunks_mut(share * columns);
        let (flows, scratch) = (&self.values, self.scratch.par_chunks_mut(2 * line_length));
        shares.zip(scratch).enumerate().for_each(|(index, (primal, scratch))| {
            let first_line = lines.start + index * share;
            for (line, sums) in (first_line..).zip(primal.chunks_exact_mut(columns)) {
                let (first, image) = (line * columns, &image[line * columns..][..columns]);
                add_net_inflow(&dual, flows, line, sums);
                if penalty.has_own_terms() {
                    for (column, (sum, value)) in sums.iter_mut().zip(image).enumerate() {
                        *sum -= penalty.own_slope(first + column, *value);
                    }
                }
                hessian.inverse_curvatures(pairs, line, &mut scratch[..line_length]);
                for ((sum, value), inverse) in sums.iter_mut().zip(image).zip(&*scratch) {
                    *sum = if *inverse > 0.0 { value + inverse * *sum } else { 0.0 };
                }
            }
        });
    }

    /// Does the next part of a sweep over all pairs, and moves `primal` as their flows change.
    ///
    /// Threads start equally far apart and advance in step, so that they never meet.
    pub fn relax(
        &mut self,
        dual: DualProblem,
        cursor: &mut Cursor,
        relaxation: f32,
        primal: &mut [f32],
    ) {
        let (pairs, per_thread) = (dual.pairs, 2 * HessianModel::line_length(&dual.pairs.grid));
        let least = pairs.reach() + pairs.lines_for(LEAST_SHARE);
        let threads = (pairs.lines() / least).clamp(1, self.scratch.len() / per_thread);
        let distance = pairs.lines().div_ceil(threads);
        let clearance = if threads == 1 { distance } else { distance - pairs.reach() };
        let lines = cursor.take(pairs.lines_for(4 * BATCH).min(clearance), distance);
        let whole = Partition { primal, flows: &mut self.values, first_voxel: 0, first_pair: 0 };
        whole.share_out(
            dual,
            lines,
            distance,
            relaxation,
            &mut self.scratch[..threads * per_thread],
        );
    }
}

/// Adds to each voxel of a line what flows into it, less what flows out.
fn add_net_inflow(dual: &DualProblem, flows: &[i16], line: usize, sums: &mut [f32]) {
    let (pairs, unit) = (dual.pairs, dual.influence.unit);
    let leaving = pairs.leaving(line).map(|run| (run, run.columns[0], -unit));
    let arriving = pairs.arriving(line).map(|run| (run, run.columns[1], unit));
    for (run, column, unit) in leaving.chain(arriving) {
        for (sum, flow) in sums[column..].iter_mut().zip(&flows[run.pairs()]) {
            *sum += f32::from(*flow) * (unit * run.weight);
        }
    }
}

impl Partition<'_> {
    /// Relaxes `lines`, and those `distance` further on for each further thread in `scratch`.
    fn share_out(
        mut self,
        dual: DualProblem,
        lines: Range<usize>,
        distance: usize,
        relaxation: f32,
        scratch: &mut [f32],
    ) {
        let (pairs, per_thread) = (dual.pairs, 2 * HessianModel::line_length(&dual.pairs.grid));
        let half = scratch.len() / per_thread / 2;
        if half == 0 {
            let lines = lines.start..lines.end.min(pairs.lines());
            return vectorized!(dual.isa, simd => {
                self.relax_lines(simd, &dual, lines, relaxation, scratch)
            });
        }
        let later_lines = lines.start + half * distance..lines.end + half * distance;
        let split = later_lines.start.min(pairs.lines());
        let (first_voxel, first_pair) = (split * pairs.grid.columns, pairs.first_of(split));
        let (primal, later_goal) = self.primal.split_at_mut(first_voxel - self.first_voxel);
        let (flows, later_flows) = self.flows.split_at_mut(first_pair - self.first_pair);
        let (scratch, later_scratch) = scratch.split_at_mut(half * per_thread);
        let earlier = Partition { primal, flows, ..self };
        let later = Partition { primal: later_goal, flows: later_flows, first_voxel, first_pair };
        parallel::join(
            || earlier.share_out(dual, lines, distance, relaxation, scratch),
            || later.share_out(dual, later_lines, distance, relaxation, later_scratch),
        );
    }

    #[inline(always)]
    fn relax_lines<S: Simd>(
        &mut self,
        simd: S,
        dual: &DualProblem,
        lines: Range<usize>,
        relaxation: f32,
        scratch: &mut [f32],
    ) {
        let (own, other) = scratch.split_at_mut(scratch.len() / 2);
        for line in lines {
            dual.hessian.inverse_curvatures(dual.pairs, line, own);
            let mut other_line = line;
            for run in dual.pairs.leaving(line) {
                let DualProblem { influence, floor, .. } = *dual;
                let update =
                    DualUpdate { influence, floor, relaxation, unit: influence.unit * run.weight };
                if run.is_along_line() {
                    self.relax_along(simd, update, &run, own);
                    continue;
                }
                if other_line != run.lines[1] {
                    other_line = run.lines[1];
                    dual.hessian.inverse_curvatures(dual.pairs, other_line, other);
                }
                self.relax_across(simd, update, &run, [own, other]);
            }
        }
    }

    /// Pairs along a line share voxels, so the even ones go first and then the odd.
    #[inline(always)]
    fn relax_along<S: Simd>(
        &mut self,
        simd: S,
        update: DualUpdate,
        run: &PairRun,
        inverse_curvatures: &[f32],
    ) {
        for parity in 0..2 {
            let primal = &mut self.primal[run.voxels[0] + parity - self.first_voxel..];
            let flows = self.flows[run.first + parity - self.first_pair..].as_chunks_mut().0;
            let inverse_curvatures = inverse_curvatures[run.columns[0] + parity..].as_chunks().0;
            let length = run.length - parity;
            let (whole, rest) = (length / LANES, length % LANES);
            let (vectors, tail) = primal.split_at_mut(whole * LANES);
            let vectors = vectors.as_chunks_mut().0.iter_mut();
            for ((values, flows), inverses) in vectors.zip(&mut *flows).zip(inverse_curvatures) {
                update.along(load(simd, values), flows, inverses, LANES).store_array(values);
            }
            let values = load_padded(simd, tail);
            let moved = update.along(values, &mut flows[whole], &inverse_curvatures[whole], rest);
            store_clipped(moved, tail);
        }
    }

    /// Pairs between two lines share no voxels. `upper` and `lower` hold their inverse curvatures.
    #[inline(always)]
    fn relax_across<S: Simd>(
        &mut self,
        simd: S,
        update: DualUpdate,
        run: &PairRun,
        [upper, lower]: [&[f32]; 2],
    ) {
        let (whole, rest) = (run.length / LANES, run.length % LANES);
        let (own, other) = self.primal.split_at_mut(run.voxels[1] - self.first_voxel);
        let (own, own_tail) = own[run.voxels[0] - self.first_voxel..].split_at_mut(whole * LANES);
        let (other, other_tail) = other.split_at_mut(whole * LANES);
        let flows = self.flows[run.first - self.first_pair..].as_chunks_mut().0;
        let (upper, lower) =
            (upper[run.columns[0]..].as_chunks().0, lower[run.columns[1]..].as_chunks().0);
        let ends = own.as_chunks_mut().0.iter_mut().zip(other.as_chunks_mut().0);
        for (((own, other), flows), (upper, lower)) in
            ends.zip(&mut *flows).zip(upper.iter().zip(lower))
        {
            let moved =
                update.across([load(simd, own), load(simd, other)], flows, [upper, lower], LANES);
            moved[0].store_array(own);
            moved[1].store_array(other);
        }
        if rest > 0 {
            let values = [load_padded(simd, own_tail), load_padded(simd, other_tail)];
            let moved =
                update.across(values, &mut flows[whole], [&upper[whole], &lower[whole]], rest);
            store_clipped(moved[0], own_tail);
            store_clipped(moved[1], other_tail);
        }
    }
}

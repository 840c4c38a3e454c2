//! The forces between neighbors: the dual variables of the prior.
//!
//! Under total variation a pair carries any force up to beta b and holds; at that force it parts.
//! Forces that balance the data's pull as well as they can are a maximum flow, and the pairs that
//! part are its minimum cuts, for all levels at once. The flow is found by over-relaxed coordinate
//! ascent, which vectorizes where augmenting paths do not, and is kept between iterations.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::memory::filled;
use tomostep_base::simd::*;
use tomostep_base::{Result, parallel};
use tomostep_cost::Penalty;

use super::batch::{BATCH, LEAST_SHARE};
use super::law::{Law, Step};
use super::pairs::{Bundle, Pairs};
use super::stiffness::Stiffness;
use crate::cursor::Cursor;

/// What stays the same while the flows settle.
#[derive(Clone, Copy)]
pub(super) struct Network<'a> {
    pub isa: Isa,
    pub pairs: &'a Pairs,
    pub stiffness: &'a Stiffness,
    pub law: Law,
    pub floor: f32,
}

pub(super) struct Flows {
    /// For each pair, from its first voxel to its second. 16 bits halve the solver's memory.
    pub values: Vec<i16>,
    /// For each thread, the mobilities of two lines.
    scratch: Vec<f32>,
}

/// The voxels and pairs from some line on.
struct Window<'a> {
    goal: &'a mut [f32],
    flows: &'a mut [i16],
    first_voxel: usize,
    first_pair: usize,
}

impl Flows {
    pub fn new(pairs: &Pairs, threads: usize) -> Result<Self> {
        let scratch = filled(threads * 2 * Stiffness::line_room(&pairs.grid), 0.0)?;
        Ok(Self { values: filled(pairs.first_of(pairs.lines()), 0)?, scratch })
    }

    pub fn bytes(pairs: &Pairs, threads: usize) -> usize {
        pairs.first_of(pairs.lines()) * size_of::<i16>()
            + threads * 2 * Stiffness::line_room(&pairs.grid) * size_of::<f32>()
    }

    pub fn clear(&mut self, pairs: &Pairs, lines: Range<usize>) {
        self.values[pairs.first_of(lines.start)..pairs.first_of(lines.end)].fill(0);
    }

    /// Turns the data's pull on some lines into `goal`: where it and the flows take each voxel.
    pub fn load(
        &mut self,
        network: Network,
        lines: Range<usize>,
        penalty: &Penalty,
        image: &[f32],
        goal: &mut [f32],
    ) {
        let Network { pairs, stiffness, law, .. } = network;
        let (columns, room) = (pairs.grid.columns, Stiffness::line_room(&pairs.grid));
        let share = lines.len().div_ceil(self.scratch.len() / (2 * room));
        let shares = goal[pairs.voxels_of(lines.clone())].par_chunks_mut(share * columns);
        shares.zip(self.scratch.par_chunks_mut(2 * room)).enumerate().for_each(
            |(index, (goal, scratch))| {
                for (line, pull) in
                    (lines.start + index * share..).zip(goal.chunks_exact_mut(columns))
                {
                    let (first, image) = (line * columns, &image[line * columns..][..columns]);
                    let leaving = pairs.leaving(line).map(|bundle| (bundle, 0, -law.unit));
                    for (bundle, end, unit) in
                        leaving.chain(pairs.arriving(line).map(|bundle| (bundle, 1, law.unit)))
                    {
                        for (pull, flow) in
                            pull[bundle.columns[end]..].iter_mut().zip(&self.values[bundle.pairs()])
                        {
                            *pull += f32::from(*flow) * (unit * bundle.weight);
                        }
                    }
                    if penalty.has_own_terms() {
                        for (column, (pull, value)) in pull.iter_mut().zip(image).enumerate() {
                            *pull -= penalty.own_slope(first + column, *value);
                        }
                    }
                    stiffness.mobilities(pairs, line, &mut scratch[..room]);
                    for ((pull, value), mobility) in pull.iter_mut().zip(image).zip(&*scratch) {
                        *pull = if *mobility > 0.0 { value + mobility * *pull } else { 0.0 };
                    }
                }
            },
        );
    }

    /// Does the next part of a sweep over all pairs, and moves `goal` as their flows change.
    ///
    /// Threads start equally far apart and advance in step, so that they never meet.
    pub fn relax(
        &mut self,
        network: Network,
        cursor: &mut Cursor,
        relaxation: f32,
        goal: &mut [f32],
    ) {
        let (pairs, room) = (network.pairs, 2 * Stiffness::line_room(&network.pairs.grid));
        let least = pairs.reach() + pairs.lines_for(LEAST_SHARE);
        let threads = (pairs.lines() / least).clamp(1, self.scratch.len() / room);
        let distance = pairs.lines().div_ceil(threads);
        let clearance = if threads == 1 { distance } else { distance - pairs.reach() };
        let lines = cursor.take(pairs.lines_for(4 * BATCH).min(clearance), distance);
        let whole = Window { goal, flows: &mut self.values, first_voxel: 0, first_pair: 0 };
        whole.share_out(network, lines, distance, relaxation, &mut self.scratch[..threads * room]);
    }
}

impl Window<'_> {
    /// Relaxes `lines`, and those `distance` further on for each further thread in `scratch`.
    fn share_out(
        mut self,
        network: Network,
        lines: Range<usize>,
        distance: usize,
        relaxation: f32,
        scratch: &mut [f32],
    ) {
        let (pairs, room) = (network.pairs, 2 * Stiffness::line_room(&network.pairs.grid));
        let half = scratch.len() / room / 2;
        if half == 0 {
            let lines = lines.start..lines.end.min(pairs.lines());
            return vectorized!(network.isa, simd => self.relax_lines(simd, &network, lines, relaxation, scratch));
        }
        let later_lines = lines.start + half * distance..lines.end + half * distance;
        let split = later_lines.start.min(pairs.lines());
        let (first_voxel, first_pair) = (split * pairs.grid.columns, pairs.first_of(split));
        let (goal, later_goal) = self.goal.split_at_mut(first_voxel - self.first_voxel);
        let (flows, later_flows) = self.flows.split_at_mut(first_pair - self.first_pair);
        let (scratch, later_scratch) = scratch.split_at_mut(half * room);
        let earlier = Window { goal, flows, ..self };
        let later = Window { goal: later_goal, flows: later_flows, first_voxel, first_pair };
        parallel::join(
            || earlier.share_out(network, lines, distance, relaxation, scratch),
            || later.share_out(network, later_lines, distance, relaxation, later_scratch),
        );
    }

    #[inline(always)]
    fn relax_lines<S: Simd>(
        &mut self,
        simd: S,
        network: &Network,
        lines: Range<usize>,
        relaxation: f32,
        scratch: &mut [f32],
    ) {
        let (own, other) = scratch.split_at_mut(scratch.len() / 2);
        for line in lines {
            network.stiffness.mobilities(network.pairs, line, own);
            let mut other_line = line;
            for bundle in network.pairs.leaving(line) {
                let Network { law, floor, .. } = *network;
                let step = Step { law, floor, relaxation, unit: law.unit * bundle.weight };
                if bundle.is_along_line() {
                    self.relax_along(simd, step, &bundle, own);
                    continue;
                }
                if other_line != bundle.lines[1] {
                    other_line = bundle.lines[1];
                    network.stiffness.mobilities(network.pairs, other_line, other);
                }
                self.relax_across(simd, step, &bundle, [own, other]);
            }
        }
    }

    /// Pairs along a line share voxels, so the even ones go first and then the odd.
    #[inline(always)]
    fn relax_along<S: Simd>(&mut self, simd: S, step: Step, bundle: &Bundle, mobilities: &[f32]) {
        for parity in 0..2 {
            let goal = &mut self.goal[bundle.voxels[0] + parity - self.first_voxel..];
            let flows = self.flows[bundle.first + parity - self.first_pair..].as_chunks_mut().0;
            let mobilities = mobilities[bundle.columns[0] + parity..].as_chunks().0;
            let (whole, rest) =
                ((bundle.length - parity) / LANES, (bundle.length - parity) % LANES);
            let (vectors, tail) = goal.split_at_mut(whole * LANES);
            for ((values, flows), mobility) in
                vectors.as_chunks_mut().0.iter_mut().zip(&mut *flows).zip(mobilities)
            {
                step.along(load(simd, values), flows, mobility, LANES).store_array(values);
            }
            store_clipped(
                step.along(load_padded(simd, tail), &mut flows[whole], &mobilities[whole], rest),
                tail,
            );
        }
    }

    #[inline(always)]
    fn relax_across<S: Simd>(
        &mut self,
        simd: S,
        step: Step,
        bundle: &Bundle,
        [upper, lower]: [&[f32]; 2],
    ) {
        let (whole, rest) = (bundle.length / LANES, bundle.length % LANES);
        let (own, other) = self.goal.split_at_mut(bundle.voxels[1] - self.first_voxel);
        let (own, own_tail) =
            own[bundle.voxels[0] - self.first_voxel..].split_at_mut(whole * LANES);
        let (other, other_tail) = other.split_at_mut(whole * LANES);
        let flows = self.flows[bundle.first - self.first_pair..].as_chunks_mut().0;
        let (upper, lower) =
            (upper[bundle.columns[0]..].as_chunks().0, lower[bundle.columns[1]..].as_chunks().0);
        let ends = own.as_chunks_mut().0.iter_mut().zip(other.as_chunks_mut().0);
        for (((own, other), flows), (upper, lower)) in
            ends.zip(&mut *flows).zip(upper.iter().zip(lower))
        {
            let moved =
                step.across([load(simd, own), load(simd, other)], flows, [upper, lower], LANES);
            moved[0].store_array(own);
            moved[1].store_array(other);
        }
        if rest > 0 {
            let values = [load_padded(simd, own_tail), load_padded(simd, other_tail)];
            let moved =
                step.across(values, &mut flows[whole], [&upper[whole], &lower[whole]], rest);
            store_clipped(moved[0], own_tail);
            store_clipped(moved[1], other_tail);
        }
    }
}

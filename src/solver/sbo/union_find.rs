//! Finds the segments, by union-find over the pairs that are not cut, and levels each.
//!
//! ```text
//! value of a segment = max(floor, sum(D u) / sum(D))
//! ```
//!
//! for the primal image `u` and the voxels' curvatures `D`. A root's entry holds `sum(D)`, its
//! segment's weight. Its place in `u` holds the segment's mean, less the root's value in the image,
//! which keeps the sum of millions precise.
//! The entries are the bits of floats, so that they can share memory with a sinogram.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::memory::filled;
use tomostep_base::{Result, parallel};

use super::batch::{BATCH, LEAST_SHARE};
use super::flows::DualProblem;
use super::hessian::HessianModel;
use super::pairs::{PairRun, Pairs};
use crate::cursor::Cursor;

/// Marks an entry that holds a number in place of a parent.
const ROOT: u32 = 1 << 31;

pub(super) const MOST_VOXELS: usize = ROOT as usize;

#[derive(Clone, Copy, Default)]
enum UnionPhase {
    /// Each thread joins the voxels within its own lines.
    #[default]
    JoinWithin,
    /// One thread joins those across the seams.
    JoinAcross,
    /// Roots take their segment's new value.
    SetValues,
    /// The primal image becomes the search direction: that value, less the voxel's own.
    SetDirection,
}

pub(super) struct SegmentFinder {
    /// For each thread, the inverse curvatures of a line.
    scratch: Vec<f32>,
    /// Lines for each thread.
    share: usize,
    phase: UnionPhase,
    cursor: Cursor,
}

/// A pair joins its voxels if its flow is less than `least_flow`.
#[derive(Clone, Copy)]
pub(super) struct Cut<'a> {
    pub flows: &'a [i16],
    pub least_flow: u16,
}

/// The disjoint sets of the voxels from `first` on.
struct UnionFind<'a> {
    first: usize,
    entries: &'a mut [f32],
    primal: &'a mut [f32],
    image: &'a [f32],
}

impl SegmentFinder {
    pub fn new(pairs: &Pairs, threads: usize) -> Result<Self> {
        let least = pairs.lines_for(LEAST_SHARE).max(2 * pairs.reach());
        Ok(Self {
            scratch: filled(threads * HessianModel::line_length(&pairs.grid), 0.0)?,
            share: pairs.lines().div_ceil(threads).max(least).min(pairs.lines()),
            phase: UnionPhase::default(),
            cursor: Cursor::default(),
        })
    }

    pub fn bytes(pairs: &Pairs, threads: usize) -> usize {
        threads * HessianModel::line_length(&pairs.grid) * size_of::<f32>()
    }

    pub fn rewind(&mut self) {
        (self.phase, self.cursor) = Default::default();
    }

    /// Does the next part of the work. Returns true when `primal` holds each voxel's move, and
    /// `entries`, which are one for each voxel, are free again.
    pub fn work(
        &mut self,
        dual: DualProblem,
        cut: Cut,
        image: &[f32],
        primal: &mut [f32],
        entries: &mut [f32],
    ) -> bool {
        let whole = UnionFind { first: 0, entries, primal, image };
        let next = match self.phase {
            UnionPhase::JoinWithin => self.join_within(dual, cut, whole),
            UnionPhase::JoinAcross => self.join_across(dual.pairs, cut, whole),
            UnionPhase::SetValues => self.set_values(dual.floor, whole),
            UnionPhase::SetDirection => self.set_direction(whole),
        };
        if self.cursor.is_at_start() {
            self.phase = next;
        }
        self.cursor.is_at_start() && matches!(next, UnionPhase::JoinWithin)
    }

    fn join_within(
        &mut self,
        dual: DualProblem,
        cut: Cut,
        UnionFind { entries, primal, image, .. }: UnionFind,
    ) -> UnionPhase {
        let (pairs, share) = (dual.pairs, self.share);
        let lines = self.cursor.take(pairs.lines_for(BATCH), share);
        let voxels = share * pairs.grid.columns;
        let scratch = self.scratch.par_chunks_mut(HessianModel::line_length(&pairs.grid));
        let parts = entries.par_chunks_mut(voxels).zip(primal.par_chunks_mut(voxels)).zip(scratch);
        parallel::each(parts.enumerate(), |(index, ((entries, primal), inverse_curvatures))| {
            let (top, first) = (index * share, index * voxels);
            let mut sets = UnionFind { first, entries, primal, image: &image[first..] };
            for line in top + lines.start..pairs.lines().min(top + lines.end) {
                dual.hessian.inverse_curvatures(pairs, line, inverse_curvatures);
                sets.join_along_line(pairs, line, cut, inverse_curvatures);
                let arriving = pairs.arriving(line).filter(|run| !run.is_along_line());
                for (rank, run) in arriving.filter(|run| run.lines[0] >= top).enumerate() {
                    sets.join_pairs(&run, cut);
                    // Most voxels now have their final root, which lets later pairs be skipped.
                    if rank == 0 {
                        sets.compress_paths(pairs.voxels_of(line..line + 1));
                    }
                }
            }
        });
        UnionPhase::JoinAcross
    }

    fn join_across(&mut self, pairs: &Pairs, cut: Cut, mut sets: UnionFind) -> UnionPhase {
        let (seams, reach) = (pairs.lines().div_ceil(self.share) - 1, pairs.reach());
        for index in self.cursor.take(pairs.lines_for(BATCH), seams * reach) {
            let seam = (index / reach + 1) * self.share;
            let crossing =
                pairs.leaving(seam - 1 - index % reach).filter(|run| run.lines[1] >= seam);
            crossing.for_each(|run| sets.join_pairs(&run, cut));
        }
        UnionPhase::SetValues
    }

    fn set_values(
        &mut self,
        floor: f32,
        UnionFind { entries, primal, image, .. }: UnionFind,
    ) -> UnionPhase {
        let voxels = self.cursor.take(4 * BATCH * rayon::current_num_threads(), image.len());
        let values = image[voxels.clone()].par_iter().zip(&primal[voxels.clone()]);
        entries[voxels].par_iter_mut().zip(values).with_min_len(LEAST_SHARE).for_each(
            |(entry, (value, offset))| {
                // The last bit makes room for the mark.
                let marked_value = ROOT | (value + offset).max(floor).to_bits() >> 1;
                *entry =
                    if entry.to_bits() >= ROOT { f32::from_bits(marked_value) } else { *entry };
            },
        );
        UnionPhase::SetDirection
    }

    fn set_direction(&mut self, UnionFind { entries, primal, image, .. }: UnionFind) -> UnionPhase {
        let voxels = self.cursor.take(2 * BATCH * rayon::current_num_threads(), image.len());
        let own = image[voxels.clone()].par_iter().zip(&entries[voxels.clone()]);
        primal[voxels].par_iter_mut().zip(own).with_min_len(LEAST_SHARE).for_each(
            |(primal, (value, entry))| {
                let mut entry = entry.to_bits();
                while entry < ROOT {
                    entry = entries[entry as usize].to_bits();
                }
                *primal = f32::from_bits(entry << 1) - value;
            },
        );
        UnionPhase::JoinWithin
    }
}

impl UnionFind<'_> {
    /// Makes a tree of each stretch of joined voxels in a line.
    fn join_along_line(
        &mut self,
        pairs: &Pairs,
        line: usize,
        cut: Cut,
        inverse_curvatures: &[f32],
    ) {
        let (columns, start) = (pairs.grid.columns, line * pairs.grid.columns - self.first);
        let along = pairs.leaving(line).find(PairRun::is_along_line);
        let (skipped, flows) =
            along.map_or((0, &[][..]), |run| (run.columns[0], &cut.flows[run.pairs()]));
        let (image, primal) =
            (&self.image[start..][..columns], &mut self.primal[start..][..columns]);
        let entries = &mut self.entries[start..][..columns];
        let (mut root, mut weight, mut sum) = (0, 0.0, 0.0);
        for column in 0..columns {
            let own = inverse_curvatures[column].recip();
            (weight, sum) = (weight + own, sum + own * (primal[column] - image[root]));
            entries[column] = f32::from_bits((self.first + start + root) as u32);
            let flow = flows.get(column.wrapping_sub(skipped));
            if flow.is_none_or(|flow| flow.unsigned_abs() >= cut.least_flow) {
                // A segment that reaches outside the support has infinite weight, and goes to 0.
                primal[root] = if weight.is_finite() { sum / weight } else { -image[root] };
                entries[root] = f32::from_bits(ROOT | weight.to_bits());
                (root, weight, sum) = (column + 1, 0.0, 0.0);
            }
        }
    }

    /// `for each pair: if its flow is below the cut, union(its two voxels)`
    fn join_pairs(&mut self, run: &PairRun, cut: Cut) {
        const WORD: usize = size_of::<u64>();
        const CHUNK: usize = 16 * WORD;
        for (index, flows) in cut.flows[run.pairs()].chunks(CHUNK).enumerate() {
            let [own, other] = run.voxels.map(|voxel| voxel - self.first + index * CHUNK);
            // Most pairs have one parent already, or join the same two as the pair before. Finding
            // the others takes no branch, so it runs in vectors.
            let (a, b) =
                (&self.entries[own..][..flows.len()], &self.entries[other..][..flows.len()]);
            let is_uncut = |at: usize| flows[at].unsigned_abs() < cut.least_flow;
            let same_parent = |x: f32, y: f32| (x.to_bits() == y.to_bits()) & (x.to_bits() < ROOT);
            let mut needs_union = [0u8; CHUNK];
            needs_union[0] = u8::from(is_uncut(0));
            for at in 1..flows.len().min(CHUNK) {
                let repeats = is_uncut(at - 1)
                    & same_parent(a[at], a[at - 1])
                    & same_parent(b[at], b[at - 1]);
                needs_union[at] = u8::from(is_uncut(at) & !same_parent(a[at], b[at]) & !repeats);
            }
            for (word, bytes) in needs_union.as_chunks::<WORD>().0.iter().enumerate() {
                let mut bits = u64::from_le_bytes(*bytes);
                while bits != 0 {
                    let at = word * WORD + (bits.trailing_zeros() / u8::BITS) as usize;
                    self.union(own + at, other + at);
                    bits &= bits - 1;
                }
            }
        }
    }

    /// Gives each voxel its grandparent for a parent.
    fn compress_paths(&mut self, voxels: Range<usize>) {
        for node in voxels.start - self.first..voxels.end - self.first {
            let parent = self.entry(node);
            let above = self.entry(if parent < ROOT { parent as usize - self.first } else { node });
            self.set_entry(node, if above < ROOT { above } else { parent });
        }
    }

    #[inline(always)]
    fn find(&mut self, start: usize) -> usize {
        let mut node = start;
        while self.entry(node) < ROOT {
            let parent = self.entry(node);
            self.set_entry(start, parent);
            node = parent as usize - self.first;
        }
        node
    }

    /// Joins two sets under the heavier one's root, and takes their weighted mean.
    #[inline(always)]
    fn union(&mut self, a: usize, b: usize) {
        let (a, b) = (self.find(a), self.find(b));
        if a == b {
            return;
        }
        let (heavy, light) = if self.entry(a) >= self.entry(b) { (a, b) } else { (b, a) };
        let weights = [heavy, light].map(|root| f32::from_bits(self.entry(root) & !ROOT));
        let weight = weights[0] + weights[1];
        if weight.is_finite() {
            let apart =
                (self.image[light] - self.image[heavy]) + (self.primal[light] - self.primal[heavy]);
            self.primal[heavy] += apart * (weights[1] / weight);
        }
        self.set_entry(heavy, ROOT | weight.to_bits());
        self.set_entry(light, (self.first + heavy) as u32);
    }

    #[inline(always)]
    fn entry(&self, node: usize) -> u32 {
        self.entries[node].to_bits()
    }

    #[inline(always)]
    fn set_entry(&mut self, node: usize, entry: u32) {
        self.entries[node] = f32::from_bits(entry);
    }
}

//! Finds the segments that the flows hold together, and moves each to its mean goal.
//!
//! This is union-find. A root's entry holds its segment's weight; its goal holds the segment's
//! mean, as a distance from the root's own value, which keeps the sum of millions precise.
//! The entries are the bits of floats, so that they can share memory with a sinogram.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::memory::filled;
use tomostep_base::{Result, parallel};

use super::batch::{BATCH, LEAST_SHARE};
use super::flows::Network;
use super::pairs::{Bundle, Pairs};
use super::stiffness::Stiffness;
use crate::cursor::Cursor;

/// Marks an entry that holds a number in place of a parent.
const ROOT: u32 = 1 << 31;

pub(super) const MOST_VOXELS: usize = ROOT as usize;

#[derive(Clone, Copy, Default)]
enum Stage {
    /// Each thread joins the voxels within its own lines.
    #[default]
    Grow,
    /// One thread joins those across the seams.
    Stitch,
    /// Roots take their segment's new value.
    Settle,
    /// Each voxel's goal becomes the way to that value.
    Spread,
}

pub(super) struct Forest {
    /// For each thread, the mobilities of a line.
    scratch: Vec<f32>,
    /// Lines for each thread.
    share: usize,
    stage: Stage,
    cursor: Cursor,
}

/// Which pairs hold.
#[derive(Clone, Copy)]
pub(super) struct Ties<'a> {
    pub flows: &'a [i16],
    pub parting: u16,
}

/// The voxels from `first` on.
struct Grove<'a> {
    first: usize,
    entries: &'a mut [f32],
    goal: &'a mut [f32],
    image: &'a [f32],
}

impl Forest {
    pub fn new(pairs: &Pairs, threads: usize) -> Result<Self> {
        let least = pairs.lines_for(LEAST_SHARE).max(2 * pairs.reach());
        Ok(Self {
            scratch: filled(threads * Stiffness::line_room(&pairs.grid), 0.0)?,
            share: pairs.lines().div_ceil(threads).max(least).min(pairs.lines()),
            stage: Stage::default(),
            cursor: Cursor::default(),
        })
    }

    pub fn bytes(pairs: &Pairs, threads: usize) -> usize {
        threads * Stiffness::line_room(&pairs.grid) * size_of::<f32>()
    }

    pub fn rewind(&mut self) {
        (self.stage, self.cursor) = Default::default();
    }

    /// Does the next part of the work. Returns true when `goal` holds each voxel's move, and
    /// `entries`, which are one for each voxel, are free again.
    pub fn work(
        &mut self,
        network: Network,
        ties: Ties,
        image: &[f32],
        goal: &mut [f32],
        entries: &mut [f32],
    ) -> bool {
        let whole = Grove { first: 0, entries, goal, image };
        let next = match self.stage {
            Stage::Grow => self.grow(network, ties, whole),
            Stage::Stitch => self.stitch(network.pairs, ties, whole),
            Stage::Settle => self.settle(network.floor, whole),
            Stage::Spread => self.spread(whole),
        };
        if self.cursor.is_at_start() {
            self.stage = next;
        }
        self.cursor.is_at_start() && matches!(next, Stage::Grow)
    }

    fn grow(
        &mut self,
        network: Network,
        ties: Ties,
        Grove { entries, goal, image, .. }: Grove,
    ) -> Stage {
        let (pairs, share) = (network.pairs, self.share);
        let (lines, voxels) =
            (self.cursor.take(pairs.lines_for(BATCH), share), share * pairs.grid.columns);
        let scratch = self.scratch.par_chunks_mut(Stiffness::line_room(&pairs.grid));
        let groves = entries.par_chunks_mut(voxels).zip(goal.par_chunks_mut(voxels)).zip(scratch);
        parallel::each(groves.enumerate(), |(index, ((entries, goal), mobilities))| {
            let (top, first) = (index * share, index * voxels);
            let mut grove = Grove { first, entries, goal, image: &image[first..] };
            for line in top + lines.start..pairs.lines().min(top + lines.end) {
                network.stiffness.mobilities(pairs, line, mobilities);
                grove.plant(pairs, line, ties, mobilities);
                let arriving = pairs.arriving(line).filter(|bundle| !bundle.is_along_line());
                for (turn, bundle) in arriving.filter(|bundle| bundle.lines[0] >= top).enumerate() {
                    grove.tie(&bundle, ties);
                    // Most runs now have their last root, and further bundles can see that at a glance.
                    if turn == 0 {
                        grove.flatten(pairs.voxels_of(line..line + 1));
                    }
                }
            }
        });
        Stage::Stitch
    }

    fn stitch(&mut self, pairs: &Pairs, ties: Ties, mut grove: Grove) -> Stage {
        let (seams, reach) = (pairs.lines().div_ceil(self.share) - 1, pairs.reach());
        for index in self.cursor.take(pairs.lines_for(BATCH), seams * reach) {
            let seam = (index / reach + 1) * self.share;
            let crossing =
                pairs.leaving(seam - 1 - index % reach).filter(|bundle| bundle.lines[1] >= seam);
            crossing.for_each(|bundle| grove.tie(&bundle, ties));
        }
        Stage::Settle
    }

    fn settle(&mut self, floor: f32, Grove { entries, goal, image, .. }: Grove) -> Stage {
        let voxels = self.cursor.take(4 * BATCH * rayon::current_num_threads(), image.len());
        let values = image[voxels.clone()].par_iter().zip(&goal[voxels.clone()]);
        entries[voxels].par_iter_mut().zip(values).with_min_len(LEAST_SHARE).for_each(
            |(entry, (value, way))| {
                // The last bit makes room for the mark.
                let settled = ROOT | (value + way).max(floor).to_bits() >> 1;
                *entry = if entry.to_bits() >= ROOT { f32::from_bits(settled) } else { *entry };
            },
        );
        Stage::Spread
    }

    fn spread(&mut self, Grove { entries, goal, image, .. }: Grove) -> Stage {
        let voxels = self.cursor.take(2 * BATCH * rayon::current_num_threads(), image.len());
        let own = image[voxels.clone()].par_iter().zip(&entries[voxels.clone()]);
        goal[voxels].par_iter_mut().zip(own).with_min_len(LEAST_SHARE).for_each(
            |(goal, (value, entry))| {
                let mut entry = entry.to_bits();
                while entry < ROOT {
                    entry = entries[entry as usize].to_bits();
                }
                *goal = f32::from_bits(entry << 1) - value;
            },
        );
        Stage::Grow
    }
}

impl Grove<'_> {
    /// Makes a tree of each run of tied voxels in a line.
    fn plant(&mut self, pairs: &Pairs, line: usize, ties: Ties, mobilities: &[f32]) {
        let (columns, start) = (pairs.grid.columns, line * pairs.grid.columns - self.first);
        let along = pairs.leaving(line).find(Bundle::is_along_line);
        let (skipped, flows) =
            along.map_or((0, &[][..]), |bundle| (bundle.columns[0], &ties.flows[bundle.pairs()]));
        let (image, goal) = (&self.image[start..][..columns], &mut self.goal[start..][..columns]);
        let entries = &mut self.entries[start..][..columns];
        let (mut root, mut weight, mut sum) = (0, 0.0, 0.0);
        for column in 0..columns {
            let own = mobilities[column].recip();
            (weight, sum) = (weight + own, sum + own * (goal[column] - image[root]));
            entries[column] = f32::from_bits((self.first + start + root) as u32);
            let flow = flows.get(column.wrapping_sub(skipped));
            if flow.is_none_or(|flow| flow.unsigned_abs() >= ties.parting) {
                // What is tied to the outside of the support is infinitely heavy, and goes to 0.
                goal[root] = if weight.is_finite() { sum / weight } else { -image[root] };
                entries[root] = f32::from_bits(ROOT | weight.to_bits());
                (root, weight, sum) = (column + 1, 0.0, 0.0);
            }
        }
    }

    fn tie(&mut self, bundle: &Bundle, ties: Ties) {
        const WORD: usize = size_of::<u64>();
        const STRETCH: usize = 16 * WORD;
        for (index, flows) in ties.flows[bundle.pairs()].chunks(STRETCH).enumerate() {
            let [own, other] = bundle.voxels.map(|voxel| voxel - self.first + index * STRETCH);
            // Most pairs have one parent already, or join the same two as the pair before. Finding
            // the others takes no branch, so it runs in vectors.
            let (a, b) =
                (&self.entries[own..][..flows.len()], &self.entries[other..][..flows.len()]);
            let holds = |at: usize| flows[at].unsigned_abs() < ties.parting;
            let are_kin = |x: f32, y: f32| (x.to_bits() == y.to_bits()) & (x.to_bits() < ROOT);
            let mut is_news = [0u8; STRETCH];
            is_news[0] = u8::from(holds(0));
            for at in 1..flows.len().min(STRETCH) {
                let repeats = holds(at - 1) & are_kin(a[at], a[at - 1]) & are_kin(b[at], b[at - 1]);
                is_news[at] = u8::from(holds(at) & !are_kin(a[at], b[at]) & !repeats);
            }
            for (word, bytes) in is_news.as_chunks::<WORD>().0.iter().enumerate() {
                let mut bits = u64::from_le_bytes(*bytes);
                while bits != 0 {
                    let at = word * WORD + (bits.trailing_zeros() / u8::BITS) as usize;
                    self.unite(own + at, other + at);
                    bits &= bits - 1;
                }
            }
        }
    }

    /// Gives each voxel its grandparent for a parent.
    fn flatten(&mut self, voxels: Range<usize>) {
        for node in voxels.start - self.first..voxels.end - self.first {
            let parent = self.entry(node);
            let above = self.entry(if parent < ROOT { parent as usize - self.first } else { node });
            self.set_entry(node, if above < ROOT { above } else { parent });
        }
    }

    #[inline(always)]
    fn root(&mut self, start: usize) -> usize {
        let mut node = start;
        while self.entry(node) < ROOT {
            let parent = self.entry(node);
            self.set_entry(start, parent);
            node = parent as usize - self.first;
        }
        node
    }

    #[inline(always)]
    fn unite(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        if a == b {
            return;
        }
        let (heavy, light) = if self.entry(a) >= self.entry(b) { (a, b) } else { (b, a) };
        let weights = [heavy, light].map(|root| f32::from_bits(self.entry(root) & !ROOT));
        let weight = weights[0] + weights[1];
        if weight.is_finite() {
            let apart =
                (self.image[light] - self.image[heavy]) + (self.goal[light] - self.goal[heavy]);
            self.goal[heavy] += apart * (weights[1] / weight);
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

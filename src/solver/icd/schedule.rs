//! The order in which tiles are visited, in rounds that run side by side.
//!
//! The order depends on the seed and the number of threads alone, and so does the image.

use std::ops::Range;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg32;
use tomostep_base::Result;
use tomostep_base::memory::{filled, reserved};
use tomostep_transmission::{Projector, TILE, Tile};

use super::Region;

/// Each pass moves the tiles by the next of these, so that no seam between them lasts.
const SHIFTS: [[usize; 2]; 8] =
    [[0, 0], [8, 8], [4, 12], [12, 4], [2, 6], [10, 14], [6, 2], [14, 10]];

/// Others move while a block is left out, so its promise grows by this factor in each pass.
const UNREST: f32 = 2.0;

/// It then has at least this share of what earns a visit, since one idle visit proves little.
const LEAST_PROMISE: f32 = 0.3;

/// How many visits are looked at, for each thread, to fill a round.
const LOOKAHEAD: usize = 12;

#[derive(Clone, Copy, Default)]
pub(super) struct Visit {
    pub group: usize,
    pub tile: Tile,
    /// In proportion to the time that it takes.
    work: usize,
}

impl Visit {
    /// The share of its block that lies in some slices, rows and columns.
    pub fn share_within(&self, projector: &dyn Projector, kept: &[Range<usize>; 3]) -> f64 {
        let (slices, shape) =
            (&projector.slice_groups()[self.group].slices, projector.grid().shape());
        let side = |start: isize, axis: usize| {
            start.max(0) as usize..shape[axis].min(TILE.saturating_add_signed(start))
        };
        let block = [slices.clone(), side(self.tile.top, 1), side(self.tile.left, 2)];
        let share = |(own, kept): (&Range<usize>, &Range<usize>)| {
            (own.start.max(kept.start)..own.end.min(kept.end)).len() as f64 / own.len() as f64
        };
        block.iter().zip(kept).map(share).product()
    }

    /// Neighbors must not move at the same time, or the prior could rise.
    fn conflicts_with(&self, other: &Self) -> bool {
        self.group.abs_diff(other.group) <= 1 && self.tile.touches(&other.tile)
    }
}

pub(super) struct Schedule {
    seed: u64,
    passes: usize,
    tiles: Vec<Tile>,
    /// The present pass; those before `done` have been handed out.
    visits: Vec<Visit>,
    done: usize,
    /// Only the tiles whose middles lie in it are visited.
    pub region: Region,
    /// For each slice group and square, the squared change that a visit may bring. A pass leaves out
    /// those below `settled`.
    promises: Vec<f32>,
    pub settled: f32,
    /// The share of all visits that the present pass makes.
    pub share: f64,
}

impl Schedule {
    pub fn new(projector: &dyn Projector, seed: u64) -> Result<Self> {
        let tiles = Tile::most_in_cover(projector.grid());
        let region = Region::all(projector.grid())?;
        let visits = reserved(tiles * projector.slice_groups().len())?;
        let promises = filled(region.squares.len() * projector.slice_groups().len(), f32::MAX)?;
        let tiles = reserved(tiles)?;
        Ok(Self {
            seed,
            passes: 0,
            tiles,
            visits,
            done: 0,
            region,
            promises,
            settled: 0.0,
            share: 1.0,
        })
    }

    pub fn bytes(projector: &dyn Projector) -> usize {
        Tile::most_in_cover(projector.grid())
            * (projector.slice_groups().len() + 1)
            * (size_of::<Visit>() + size_of::<f32>())
    }

    /// Gives up the present pass; the next is the one with this number.
    pub fn go_to(&mut self, pass: usize) {
        (self.passes, self.done) = (pass, self.visits.len());
        self.forget_changes();
    }

    pub fn forget_changes(&mut self) {
        self.promises.fill(f32::MAX);
    }

    pub fn note_change(&mut self, visit: &Visit, squared_change: f64) {
        let place = visit.group * self.region.squares.len() + self.region.square_of(&visit.tile);
        self.promises[place] = squared_change as f32;
    }

    pub fn blocks(&self) -> usize {
        self.promises.len()
    }

    pub fn is_between_passes(&self) -> bool {
        self.done == self.visits.len()
    }

    /// Up to `most` visits that can run at once, in order of slice group.
    pub fn next_round(&mut self, projector: &dyn Projector, most: usize) -> &[Visit] {
        if self.is_between_passes() {
            self.plan_pass(projector);
        }
        let end = self.visits.len().min(self.done + most * LOOKAHEAD);
        let coming = &mut self.visits[self.done..end];
        let mut count = coming.len().min(1);
        // A round lasts as long as its longest visit, so those of like work come first.
        for alike_only in [true, false] {
            let unchosen = count..coming.len();
            for index in unchosen {
                let (first, visit) = (coming[0], coming[index]);
                let alike = visit.work.abs_diff(first.work) * 8 <= first.work;
                if count < most
                    && (alike || !alike_only)
                    && !coming[..count].iter().any(|other| visit.conflicts_with(other))
                {
                    coming[count..=index].rotate_right(1);
                    count += 1;
                }
            }
        }
        coming[..count]
            .sort_unstable_by_key(|visit| (visit.group, visit.tile.top, visit.tile.left));
        self.done += count;
        &coming[..count]
    }

    fn plan_pass(&mut self, projector: &dyn Projector) {
        self.tiles.clear();
        self.tiles.extend(Tile::cover(projector.grid(), SHIFTS[self.passes % SHIFTS.len()]));
        self.tiles.retain(|tile| self.region.holds(tile));
        self.tiles.shuffle(&mut Pcg32::seed_from_u64(self.seed << 32 | self.passes as u64));
        (self.passes, self.done) = (self.passes + 1, 0);
        self.visits.clear();
        // Slice groups share few rays or none, so threads take different ones where there are enough.
        for turn in 0..self.tiles.len() {
            for (index, group) in projector.slice_groups().iter().enumerate() {
                let tile = self.tiles[(turn + index % 2 * self.tiles.len() / 2) % self.tiles.len()];
                let work = tile.area() * if group.lanes == 1 { 1 } else { 2 };
                let promise = &mut self.promises
                    [index * self.region.squares.len() + self.region.square_of(&tile)];
                if *promise >= self.settled {
                    self.visits.push(Visit { group: index, tile, work });
                } else {
                    *promise = (*promise * UNREST).max(self.settled * LEAST_PROMISE);
                }
            }
        }
        let all = self.tiles.len() * projector.slice_groups().len();
        self.share = self.visits.len() as f64 / all.max(1) as f64;
    }
}

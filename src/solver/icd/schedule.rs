//! The order in which tiles are visited, in rounds that run side by side.
//!
//! The order depends on the seed and the number of threads alone, and so does the image.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg32;
use tomostep_base::Result;
use tomostep_base::memory::reserved;
use tomostep_transmission::{Projector, Tile};

use super::Region;

/// Each pass moves the tiles by the next of these, so that no seam between them lasts.
const SHIFTS: [[usize; 2]; 8] =
    [[0, 0], [8, 8], [4, 12], [12, 4], [2, 6], [10, 14], [6, 2], [14, 10]];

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
}

impl Schedule {
    pub fn new(projector: &dyn Projector, seed: u64) -> Result<Self> {
        let tiles = Tile::most_in_cover(projector.grid());
        let region = Region::all(projector.grid())?;
        let visits = reserved(tiles * projector.slice_groups().len())?;
        Ok(Self { seed, passes: 0, tiles: reserved(tiles)?, visits, done: 0, region })
    }

    pub fn bytes(projector: &dyn Projector) -> usize {
        Tile::most_in_cover(projector.grid())
            * (projector.slice_groups().len() + 1)
            * size_of::<Visit>()
    }

    /// Gives up the present pass; the next is the one with this number.
    pub fn go_to(&mut self, pass: usize) {
        (self.passes, self.done) = (pass, self.visits.len());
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
                self.visits.push(Visit { group: index, tile, work });
            }
        }
    }
}

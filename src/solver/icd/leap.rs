//! Moving a whole image along the line from an earlier one, block by block, with its rays.

use rayon::prelude::*;
use tomostep_base::Result;
use tomostep_base::memory::{Floats, filled, reserved};
use tomostep_base::parallel::{PerThread, each};
use tomostep_transmission::{Block, Projector, Rays, Tile, TileValues};

use crate::{Cursor, Problem, StopToken};

/// Between two looks at the clock: tiles for each thread, and voxels that are copied.
const TILES_PER_THREAD: usize = 4;
const VOXELS_AT_ONCE: usize = 1 << 22;

/// Nothing here allocates after [`Self::new`].
pub(super) struct Leap {
    /// The image as it was noted, or before the latest leap.
    origin: Vec<f32>,
    tiles: Vec<Tile>,
    moves: Vec<Move>,
    cursor: Cursor,
    /// The blocks that the present leap has moved.
    moved: usize,
}

#[derive(Clone)]
struct Move {
    /// The pixels that move.
    tile: Tile,
    before: TileValues,
    after: TileValues,
    change: TileValues,
}

impl Leap {
    pub fn new(projector: &dyn Projector, threads: usize) -> Result<Self> {
        let mut tiles = reserved(Tile::most_in_cover(projector.grid()))?;
        tiles.extend(Tile::cover(projector.grid(), [0, 0]));
        let [before, after, change] = [TileValues::ZERO; 3];
        Ok(Self {
            origin: filled(projector.grid().voxels(), 0.0)?,
            tiles,
            moves: filled(
                threads * TILES_PER_THREAD,
                Move { tile: Tile::default(), before, after, change },
            )?,
            cursor: Cursor::default(),
            moved: 0,
        })
    }

    pub fn bytes(projector: &dyn Projector, threads: usize) -> usize {
        projector.grid().voxels() * size_of::<f32>()
            + Tile::most_in_cover(projector.grid()) * size_of::<Tile>()
            + threads * TILES_PER_THREAD * size_of::<Move>()
    }

    /// From the origin to the image, in the part that is kept.
    pub fn squared_distance(&self, Problem { projector, image, aim, .. }: &Problem) -> f64 {
        aim.squared_distance(projector.grid(), image, &self.origin)
    }

    /// Gives up what was stopped.
    pub fn rewind(&mut self) {
        (self.cursor, self.moved) = Default::default();
    }

    /// Makes `image` the origin. Returns false if `stop` stopped it first.
    pub fn note(&mut self, image: &[f32], stop: &StopToken) -> bool {
        self.cursor.run([image.len(), VOXELS_AT_ONCE], stop, |voxels| {
            self.origin[voxels.clone()].copy_from_slice(&image[voxels]);
        })
    }

    /// Adds `weight` times the way from the origin to the image, which becomes the origin. Returns the
    /// share of the blocks that moved; or `None` if `stop` stopped it first.
    pub fn make(
        &mut self,
        problem: &mut Problem,
        weight: f32,
        scratch: &PerThread<Floats>,
        stop: &StopToken,
    ) -> Option<f64> {
        let Self { origin, tiles, moves, cursor, moved } = self;
        let Problem { projector, rays, penalty, image, .. } = problem;
        let (grid, groups) = (projector.grid(), projector.slice_groups());
        let batches = tiles.len().div_ceil(moves.len());
        let is_done = cursor.run([groups.len() * batches, 1], stop, |batch| {
            let (group, first) = (batch.start / batches, batch.start % batches * moves.len());
            let tiles = &tiles[first..tiles.len().min(first + moves.len())];
            let (moves, slices) = (&mut moves[..tiles.len()], &groups[group].slices);
            each(moves.par_iter_mut().zip(tiles), |(it, tile)| {
                tile.read(grid, slices.clone(), image, &mut it.before);
                tile.read(grid, slices.clone(), origin, &mut it.after);
                it.extrapolate(weight, penalty.floor);
                it.tile = tile.without_zeros(&it.change);
            });
            *moved += moves.iter().filter(|it| !it.tile.is_idle()).count();
            grow_rays(&**projector, group, moves, rays, scratch);
            let voxels = slices.start * grid.pixels()..slices.end * grid.pixels();
            let [image, origin] = [&mut *image, &mut *origin]
                .map(|it| it[voxels.clone()].par_chunks_mut(grid.pixels()));
            each(image.zip(origin).enumerate(), |(lane, (image, origin))| {
                for (it, tile) in moves.iter().zip(tiles) {
                    tile.write(grid, &it.before, lane, origin);
                    it.tile.write(grid, &it.after, lane, image);
                }
            });
        });
        is_done.then(|| std::mem::take(moved) as f64 / (groups.len() * tiles.len()) as f64)
    }
}

/// Adds the moves of some blocks in one slice group to its rays.
fn grow_rays(
    projector: &dyn Projector,
    group: usize,
    moves: &[Move],
    rays: &mut Rays,
    scratch: &PerThread<Floats>,
) {
    let slice_group = &projector.slice_groups()[group];
    let pieces = rays.part(slice_group.rays.clone()).par_pieces(slice_group.rays_per_view_group());
    each(pieces.enumerate(), |(view_group, mut rays)| {
        let mut scratch = scratch.own();
        for Move { tile, change, .. } in moves.iter().filter(|it| !it.tile.is_idle()) {
            let block = Block { group, tile };
            projector.grow_rays(block, change, 1.0, view_group, &mut rays, scratch.lanes_mut());
        }
    });
}

impl Move {
    /// `after` holds the origin at first.
    fn extrapolate(&mut self, weight: f32, floor: f32) {
        let [before, after, change] = [&mut self.before, &mut self.after, &mut self.change]
            .map(|values| values.0.as_flattened_mut().as_flattened_mut());
        for ((before, after), change) in before.iter().zip(after).zip(change) {
            *after = (before + weight * (before - *after)).max(floor);
            *change = *after - before;
        }
    }
}

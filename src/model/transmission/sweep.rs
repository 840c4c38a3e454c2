//! Projection and back projection of whole volumes, on all cores, in pieces that can be resumed.

use rayon::prelude::*;
use tomostep_base::Result;
use tomostep_base::memory::{Floats, filled, reserved};
use tomostep_base::parallel::each;
use tomostep_base::simd::LANES;
use tomostep_geometry::Grid;

use super::projector::Target;
use super::{Lattice, Projector, Slab, Tile, TileValues};

/// Tiles in one piece of work, for each thread.
const TILES_PER_THREAD: usize = 8;

/// The room and the place of one projection or back projection at a time, on one grid.
pub struct Sweep {
    /// The pixels that take part.
    pub lattice: Lattice,
    tiles: Vec<Tile>,
    /// For each tile of a piece of work, the pixels that take part, and their values.
    values: Vec<(Tile, TileValues)>,
    scratch: Floats,
    /// The next slab, and the next tile in it.
    place: (usize, usize),
}

impl Sweep {
    pub fn new(projector: &Projector, threads: usize) -> Result<Self> {
        let mut tiles = reserved(Tile::most_in_cover(&projector.grid))?;
        tiles.extend(Tile::cover(&projector.grid, [0, 0]));
        let piece = threads * TILES_PER_THREAD;
        let scratch = Floats::zeros(piece.max(projector.groups()) * projector.scratch_floats())?;
        Ok(Self {
            lattice: Lattice::ALL,
            tiles,
            values: filled(piece, (Tile::default(), TileValues::ZERO))?,
            scratch,
            place: (0, 0),
        })
    }

    pub fn bytes(projector: &Projector, threads: usize) -> usize {
        let piece = threads * TILES_PER_THREAD;
        Tile::most_in_cover(&projector.grid) * size_of::<Tile>()
            + piece * size_of::<(Tile, TileValues)>()
            + piece.max(projector.groups()) * projector.scratch_floats() * size_of::<f32>()
    }

    /// Gives up a sweep that was stopped.
    pub fn rewind(&mut self) {
        self.place = (0, 0);
    }

    /// Sets `sinogram` to the projection of `image`. Returns false if `must_stop` said so first;
    /// the same call then goes on from there. The outermost guards are left holding junk.
    pub fn project(
        &mut self,
        projector: &Projector,
        image: &[f32],
        sinogram: &mut [f32],
        must_stop: impl Fn() -> bool,
    ) -> bool {
        self.project_groups(projector, image, sinogram, |_| true, must_stop)
    }

    /// [`Self::project`] for the chosen groups of 16 slots; the others are not touched.
    pub fn project_groups(
        &mut self,
        projector: &Projector,
        image: &[f32],
        sinogram: &mut [f32],
        chosen: impl Fn(usize) -> bool + Sync,
        must_stop: impl Fn() -> bool,
    ) -> bool {
        let lattice = self.lattice;
        self.run(projector, must_stop, |slab, is_first, tiles, values, scratch| {
            each(values.par_iter_mut().zip(tiles), |((part, values), tile)| {
                *part = tile.thinned(lattice);
                part.read(&projector.grid, slab, image, values);
                *part = part.without_zeros(values);
            });
            let groups = sinogram[slab.rays.clone()]
                .par_chunks_mut(LANES * projector.layout.stride * slab.lanes);
            let groups = groups.zip(scratch.par_chunks_mut(projector.scratch_floats())).enumerate();
            each(groups, |(group, (slots, scratch))| {
                if !chosen(group) {
                    return;
                }
                if is_first {
                    slots.fill(0.0);
                }
                for (tile, values) in &values[..tiles.len()] {
                    projector.project_tile(
                        slab,
                        tile,
                        group,
                        values,
                        Target::Slots(slots),
                        scratch.as_chunks_mut().0,
                    );
                }
            });
        })
    }

    /// Sets the support of `image` to the back projection of `sinogram`, whose outermost guards
    /// must be 0. Stops and resumes as [`Self::project`] does.
    pub fn back_project(
        &mut self,
        projector: &Projector,
        sinogram: &[f32],
        image: &mut [f32],
        must_stop: impl Fn() -> bool,
    ) -> bool {
        self.back_project_by(projector, sinogram, image, must_stop, |tile, values, lane, slice| {
            tile.write(&projector.grid, values, lane, slice);
        })
    }

    /// Adds the whole back projection to the pixels that lie in the support of `within` too.
    pub fn add_back_projection(
        &mut self,
        projector: &Projector,
        sinogram: &[f32],
        within: &Grid,
        image: &mut [f32],
    ) {
        self.rewind();
        self.back_project_by(
            projector,
            sinogram,
            image,
            || false,
            |tile, values, lane, slice| {
                tile.add(within, values, lane, slice);
            },
        );
    }

    /// `put` takes one lane of a tile's back projection to its slice.
    fn back_project_by(
        &mut self,
        projector: &Projector,
        sinogram: &[f32],
        image: &mut [f32],
        must_stop: impl Fn() -> bool,
        put: impl Fn(&Tile, &TileValues, usize, &mut [f32]) + Sync,
    ) -> bool {
        let (grid, lattice) = (&projector.grid, self.lattice);
        self.run(projector, must_stop, |slab, _, tiles, values, scratch| {
            let work = values
                .par_iter_mut()
                .zip(tiles)
                .zip(scratch.par_chunks_mut(projector.scratch_floats()));
            each(work, |(((part, values), tile), scratch)| {
                *part = tile.thinned(lattice);
                projector.back_project_tile(
                    slab,
                    part,
                    [&sinogram[slab.rays.clone()], &[]],
                    values,
                    scratch.as_chunks_mut().0,
                );
            });
            let slices =
                &mut image[slab.slices.start * grid.pixels()..slab.slices.end * grid.pixels()];
            each(slices.par_chunks_mut(grid.pixels()).enumerate(), |(lane, slice)| {
                for (tile, values) in &values[..tiles.len()] {
                    put(tile, values, lane, slice);
                }
            });
        })
    }

    fn run(
        &mut self,
        projector: &Projector,
        must_stop: impl Fn() -> bool,
        mut piece: impl FnMut(&Slab, bool, &[Tile], &mut [(Tile, TileValues)], &mut [f32]),
    ) -> bool {
        let slabs = &projector.layout.slabs;
        loop {
            let (slab, start) = self.place;
            let end = (start + self.values.len()).min(self.tiles.len());
            piece(
                &slabs[slab],
                start == 0,
                &self.tiles[start..end],
                &mut self.values,
                &mut self.scratch,
            );
            self.place =
                if end < self.tiles.len() { (slab, end) } else { ((slab + 1) % slabs.len(), 0) };
            if self.place == (0, 0) {
                return true;
            }
            if must_stop() {
                return false;
            }
        }
    }
}

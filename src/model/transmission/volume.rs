//! Projection and back projection of whole volumes, on all cores, in pieces that can be resumed.

use rayon::prelude::*;
use tomostep_base::Result;
use tomostep_base::memory::{Floats, filled, reserved};
use tomostep_base::parallel::{PerThread, each};
use tomostep_base::simd::{LANES, Lanes};
use tomostep_geometry::Grid;

use super::{Block, Lattice, Projector, TILE, Tile, TileValues, Weighting};

/// Tiles in one piece of work, for each thread.
const TILES_PER_THREAD: usize = 8;

/// In pixels.
const SQUARE: isize = 4 * TILE as isize;

/// The memory and the place of one projection or back projection at a time, on one grid.
pub struct VolumeProjector {
    /// The pixels that take part.
    pub lattice: Lattice,
    tiles: Vec<Tile>,
    /// For each tile of a piece of work, the pixels that take part, and their values.
    values: Vec<(Tile, TileValues)>,
    scratch: PerThread<Floats>,
    /// The next slice group, and the next tile in it.
    place: (usize, usize),
}

/// Some tiles of one slice group.
struct Piece<'a> {
    group: usize,
    /// Whether no earlier piece has met its rays.
    has_fresh_rays: bool,
    values: &'a mut [(Tile, TileValues)],
    scratch: &'a PerThread<Floats>,
}

impl VolumeProjector {
    pub fn new(projector: &dyn Projector, threads: usize) -> Result<Self> {
        let mut tiles = reserved(Tile::most_in_cover(projector.grid()))?;
        tiles.extend(Tile::cover(projector.grid(), [0, 0]));
        // Tiles in a square share far more rays than those in a row.
        tiles.sort_unstable_by_key(|it| (it.top / SQUARE, it.left / SQUARE, it.top, it.left));
        Ok(Self {
            lattice: Lattice::ALL,
            tiles,
            values: filled(threads * TILES_PER_THREAD, (Tile::default(), TileValues::ZERO))?,
            scratch: PerThread::new(threads, || {
                Floats::zeros(projector.scratch_vectors() * LANES)
            })?,
            place: (0, 0),
        })
    }

    pub fn bytes(projector: &dyn Projector, threads: usize) -> usize {
        let per_thread = TILES_PER_THREAD * size_of::<(Tile, TileValues)>()
            + projector.scratch_vectors() * size_of::<Lanes>();
        Tile::most_in_cover(projector.grid()) * size_of::<Tile>() + threads * per_thread
    }

    /// Gives up a projection or back projection that was stopped.
    pub fn rewind(&mut self) {
        self.place = (0, 0);
    }

    /// Sets `sinogram` to the projection of `image`. Returns false if `must_stop` said so first;
    /// the same call then goes on from there. Guards are left holding anything.
    pub fn project(
        &mut self,
        projector: &dyn Projector,
        image: &[f32],
        sinogram: &mut [f32],
        must_stop: impl Fn() -> bool,
    ) -> bool {
        self.project_view_groups(projector, image, sinogram, &|_| true, &must_stop)
    }

    /// [`Self::project`] for the chosen view groups; the others are not touched.
    pub fn project_view_groups(
        &mut self,
        projector: &dyn Projector,
        image: &[f32],
        sinogram: &mut [f32],
        chosen: &(dyn Fn(usize) -> bool + Sync),
        must_stop: &dyn Fn() -> bool,
    ) -> bool {
        self.run(projector, must_stop, |Piece { group, has_fresh_rays, values, scratch }| {
            let slice_group = &projector.slice_groups()[group];
            each(values.par_iter_mut(), |(tile, values)| {
                tile.read(projector.grid(), slice_group.slices.clone(), image, values);
                *tile = tile.without_zeros(values);
            });
            let rays = &mut sinogram[slice_group.rays.clone()];
            let view_groups = rays.par_chunks_mut(slice_group.rays_per_view_group()).enumerate();
            each(view_groups, |(view_group, rays)| {
                if !chosen(view_group) {
                    return;
                }
                if has_fresh_rays {
                    rays.fill(0.0);
                }
                let mut scratch = scratch.own();
                for (tile, values) in &*values {
                    let block = Block { group, tile };
                    projector.project(block, values, view_group, rays, scratch.lanes_mut());
                }
            });
        })
    }

    /// Sets the support of `image` to the back projection of `sinogram`, whose outermost guards
    /// must be 0. Stops and resumes as [`Self::project`] does.
    pub fn back_project(
        &mut self,
        projector: &dyn Projector,
        sinogram: &[f32],
        image: &mut [f32],
        must_stop: impl Fn() -> bool,
    ) -> bool {
        self.back_project_into(projector, sinogram, None, false, image, &must_stop)
    }

    /// FBP's back projection of a filtered sinogram, within `radius` of the axis. It is added to
    /// `image`, or else replaces it tile by tile, so that a preview never goes blank.
    pub fn back_project_filtered(
        &mut self,
        projector: &dyn Projector,
        filtered: &[f32],
        (radius, adds): (f64, bool),
        image: &mut [f32],
        must_stop: &dyn Fn() -> bool,
    ) -> bool {
        let field_of_view = Grid { support_radius: radius, ..*projector.grid() };
        self.back_project_into(projector, filtered, Some(&field_of_view), adds, image, must_stop)
    }

    /// The share that is done of a projection or back projection that was stopped.
    pub fn fraction_done(&self, projector: &dyn Projector) -> f64 {
        let (group, tile) = self.place;
        (group as f64 + tile as f64 / self.tiles.len() as f64)
            / projector.slice_groups().len() as f64
    }

    /// FBP's back projection if it has a field of view, and otherwise the adjoint.
    fn back_project_into(
        &mut self,
        projector: &dyn Projector,
        sinogram: &[f32],
        field_of_view: Option<&Grid>,
        adds: bool,
        image: &mut [f32],
        must_stop: &dyn Fn() -> bool,
    ) -> bool {
        let (grid, pixels) = (projector.grid(), projector.grid().pixels());
        let weighting = field_of_view.map_or(Weighting::Adjoint, |_| Weighting::Fbp);
        self.run(projector, must_stop, |Piece { group, values, scratch, .. }| {
            let slice_group = &projector.slice_groups()[group];
            let rays = [&sinogram[slice_group.rays.clone()], &[]];
            each(values.par_iter_mut(), |(tile, values)| {
                let block = Block { group, tile };
                projector.back_project(block, rays, weighting, values, scratch.own().lanes_mut());
            });
            let voxels = slice_group.slices.start * pixels..slice_group.slices.end * pixels;
            each(image[voxels].par_chunks_mut(pixels).enumerate(), |(lane, slice)| {
                for (tile, values) in &*values {
                    match field_of_view {
                        Some(within) => {
                            if !adds {
                                tile.write(grid, &TileValues::ZERO, lane, slice);
                            }
                            tile.add(within, values, lane, slice);
                        }
                        None => tile.write(grid, values, lane, slice),
                    }
                }
            });
        })
    }

    fn run(
        &mut self,
        projector: &dyn Projector,
        must_stop: &dyn Fn() -> bool,
        mut work: impl FnMut(Piece),
    ) -> bool {
        let groups = projector.slice_groups();
        loop {
            let (group, start) = self.place;
            let end = (start + self.values.len()).min(self.tiles.len());
            let values = &mut self.values[..end - start];
            for ((part, _), tile) in values.iter_mut().zip(&self.tiles[start..end]) {
                *part = tile.thinned(self.lattice);
            }
            let has_fresh_rays =
                start == 0 && (group == 0 || groups[group - 1].rays != groups[group].rays);
            work(Piece { group, has_fresh_rays, values, scratch: &self.scratch });
            self.place =
                if end < self.tiles.len() { (group, end) } else { ((group + 1) % groups.len(), 0) };
            if self.place == (0, 0) {
                return true;
            }
            if must_stop() {
                return false;
            }
        }
    }
}

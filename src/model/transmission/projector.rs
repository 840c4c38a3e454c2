//! The system matrix A, as a geometry supplies it: for each block of voxels, never for each ray.

use std::any::Any;
use std::ops::Range;

use tomostep_base::Result;
use tomostep_base::simd::{Isa, LANES, Lanes};
use tomostep_geometry::{Grid, Scanner};

use super::{
    Binning, Column, FbpFilter, FilterSettings, HessianSamples, Layout, RaysMut, Specification,
    Tile, TileValues,
};

/// The slots in a view group: the piece of a sinogram that one thread writes to.
pub const VIEW_GROUP: usize = LANES;

/// Slices that are projected together: up to 16 in the lanes of a vector, or one on its own.
#[derive(Clone, Debug)]
pub struct SliceGroup {
    pub slices: Range<usize>,
    /// 16, or 1 for a lone slice.
    pub lanes: usize,
    /// The part of a sinogram that holds every ray through these slices, one slot after another.
    /// All groups have the same part, or no two parts meet.
    pub rays: Range<usize>,
    pub rays_per_slot: usize,
}

impl SliceGroup {
    pub fn rays_per_view_group(&self) -> usize {
        VIEW_GROUP * self.rays_per_slot
    }
}

/// The voxels of one tile in one slice group. Their values have a slice in each lane.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// A place in [`Projector::slice_groups`].
    pub group: usize,
    pub tile: &'a Tile,
}

/// What a back projection weighs each ray by.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Weighting {
    /// Its entry of A.
    Adjoint,
    /// What the geometry's [`FbpFilter`] expects.
    Fbp,
}

/// Where a projector may save work by interpolating between neighboring views.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Merging {
    Nowhere,
    InFbp,
    Everywhere,
}

/// No method that takes a block, a voxel or a view allocates. `scratch` has the length that
/// [`Self::scratch_vectors`] asks for, and holds anything.
pub trait Projector: Any + Send + Sync {
    fn specification(&self) -> &Specification;

    fn layout(&self) -> &Layout;

    /// In order of slice.
    fn slice_groups(&self) -> &[SliceGroup];

    fn scratch_vectors(&self) -> usize;

    /// Adds `A values` to `rays`, which are the block's in one view group. Guards may get anything.
    fn project(
        &self,
        block: Block,
        values: &TileValues,
        view_group: usize,
        rays: &mut [f32],
        scratch: &mut [Lanes],
    );

    /// Grows the line integrals of the same rays by `factor A values`; returns the change in their
    /// cost.
    fn grow_rays(
        &self,
        block: Block,
        values: &TileValues,
        factor: f32,
        view_group: usize,
        rays: &mut RaysMut,
        scratch: &mut [Lanes],
    ) -> f64;

    /// Sets `values` to `A' rays[0]`, from all the block's rays; the outermost guards must be 0.
    /// `rays[1]` is another sinogram that the caller will read next, or is empty.
    fn back_project(
        &self,
        block: Block,
        rays: [&[f32]; 2],
        weighting: Weighting,
        values: &mut TileValues,
        scratch: &mut [Lanes],
    );

    /// Adds what a model of the block's Hessian `A' W A` is fitted to, from its rays' weights.
    fn sample_hessian(&self, block: Block, weights: &[f32], samples: &mut HessianSamples);

    /// Adds a voxel's entries of A to an empty column, by their places among its group's rays.
    fn column(&self, voxel: [usize; 3], column: &mut Column);

    /// No column has more entries.
    fn longest_column(&self) -> usize;

    /// A projector for a grid of wider pixels, whose rays each stand for a few of these; `None` if
    /// there can be none.
    fn coarsened(&self, grid: Grid) -> Option<(Binning, Box<dyn Projector>)>;

    /// Follows the projector that this one was coarsened from, which a live scan has moved.
    fn follow(&mut self, finer: &dyn Projector, binning: &Binning);

    /// Takes a view's position from `scanner`, now that it has been measured. It keeps its slot.
    fn take_view(&mut self, scanner: &Scanner, view: usize);

    /// Leaves the other view groups out of back projections. Their rays have no weight, so all else
    /// but [`Self::project`] may skip them too. At first all are chosen.
    fn choose_view_groups(&mut self, chosen: &dyn Fn(usize) -> bool);

    /// Returns the merging that it will use, which is no more. At first it merges nowhere.
    fn allow_merging(&mut self, _merging: Merging) -> Merging {
        Merging::Nowhere
    }

    /// Takes the place of the axis on the detector from `scanner`.
    fn take_axis(&mut self, scanner: &Scanner);

    /// The first half of the geometry's direct inverse. Back projection is the second.
    fn fbp_filter(&self, settings: FilterSettings) -> Result<Box<dyn FbpFilter>>;

    fn fbp_filter_bytes(&self, threads: usize) -> usize;
}

impl dyn Projector {
    pub fn isa(&self) -> Isa {
        self.specification().isa
    }

    pub fn grid(&self) -> &Grid {
        &self.specification().grid
    }

    pub fn views(&self) -> usize {
        self.layout().views()
    }

    pub fn view_groups(&self) -> usize {
        self.views().div_ceil(VIEW_GROUP)
    }

    /// The length of a sinogram.
    pub fn rays(&self) -> usize {
        self.layout().length
    }

    /// Runs of slice groups that share their rays with each other, and with no others.
    pub fn independent_parts(&self) -> impl Iterator<Item = &[SliceGroup]> {
        self.slice_groups().chunk_by(|a, b| a.rays == b.rays)
    }

    /// Whether every slice has rays of its own, so that two can change them at the same time.
    pub fn has_independent_slices(&self) -> bool {
        let groups = self.slice_groups();
        groups.len() == self.grid().slices
            && groups.get(1).is_none_or(|next| next.rays != groups[0].rays)
    }

    pub fn group_of(&self, slice: usize) -> &SliceGroup {
        let groups = self.slice_groups();
        &groups[groups.partition_point(|group| group.slices.end <= slice)]
    }
}

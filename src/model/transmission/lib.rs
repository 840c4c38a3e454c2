//! The transmission model: line integrals through voxels, with no stored matrix.
//!
//! This is the seam between solvers and geometry. A geometry is a [`SystemModel`] and its
//! [`Projector`], which works on one [`Block`] of voxels at a time. All else in this folder is
//! written once, over those two traits.

mod binning;
mod column;
mod column_sum;
mod fbp;
mod hessian;
mod layout;
mod projector;
mod rays;
mod system;
mod target;
mod tile;
mod volume;

pub use binning::Binning;
pub use column::Column;
pub use column_sum::ColumnSum;
pub use fbp::{
    Coverage, FbpFilter, FilterSettings, PaddedRow, Passband, Ramp, extend_and_weigh, smooth_step,
};
pub use hessian::{BlockHessian, HessianSamples, SPAN};
pub use layout::{Band, Layout};
pub use projector::{Block, Merging, Projector, SliceGroup, VIEW_GROUP, Weighting};
pub use rays::{Rays, RaysMut};
pub use system::{Specification, SystemModel};
pub use target::ProjectionTarget;
pub use tile::{Lattice, TILE, TILE_PIXELS, Tile, TileValues, scattered_pixel, set_bits};
pub use volume::VolumeProjector;

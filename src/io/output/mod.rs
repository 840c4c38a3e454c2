//! Files that the library writes.
//!
//! A format only lays its file out, with room for the voxels in one run of bytes. The voxels then
//! go in by plain writes, which any number of processes may do at once, in any order.

pub(crate) mod checkpoint;
pub(crate) mod exchange;
mod format;
mod nexus;
pub(crate) mod partial;
mod reader;
pub(crate) mod snirf;
mod staged;
mod tiff;
mod tree;
mod volume;

pub(crate) use format::lay_out;
pub use reader::Volume;
pub(crate) use reader::check_slices;
pub(crate) use staged::{Staged, cannot_write, destination};
pub(crate) use tree::NewFile;
pub(crate) use volume::{Header, Parameter, VolumeWriter};

//! Files that the library writes.
//!
//! A format only lays its file out, with room for the voxels in one run of bytes. The voxels then
//! go in by plain writes, which any number of processes may do at once, in any order.

pub mod checkpoint;
pub mod exchange;
pub mod findings;
mod format;
mod nexus;
pub mod partial;
mod reader;
pub mod snirf;
mod staged;
mod tiff;
mod tree;
mod volume;

pub use format::lay_out;
pub use reader::{Volume, check_slices};
pub use staged::{Staged, cannot_write, destination};
pub use tree::NewFile;
pub use volume::{Header, Parameter, VolumeWriter};

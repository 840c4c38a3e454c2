//! Files that the library writes.
//!
//! A format of one file only makes its head. The voxels follow it in one run of bytes and go in by
//! plain writes, which any number of processes may do at once, in any order. The head goes in last,
//! so nothing opens a file that is not whole.

pub mod checkpoint;
pub mod exchange;
pub mod findings;
mod folder;
mod format;
mod header;
mod hollow;
mod metaimage;
mod nexus;
mod nrrd;
pub mod partial;
mod reader;
mod record;
mod save;
mod selection;
pub mod snirf;
mod staged;
mod staging;
mod tiff;
mod tree;
mod volume;
mod zarr;

pub use format::{Format, voxel_file};
pub use header::{Header, Parameter};
pub use reader::{Volume, check_slices};
pub use save::{Source, check_output, save};
pub use selection::Selection;
pub use staged::{Staged, cannot_write, destination};
pub use tree::NewFile;
pub use volume::VolumeWriter;

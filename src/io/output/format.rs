//! The choice of a volume's format.

use std::path::Path;

use tomostep_base::Result;

use super::volume::{Header, Offsets};
use super::{cannot_write, nexus, tiff};

/// Writes all but the voxels to `path`, in the format that the name of `output` asks for.
pub fn lay_out(path: &Path, output: &Path, header: &Header) -> Result<Offsets> {
    if tiff::is_named_tiff(output) {
        tiff::lay_out(path, header).map_err(|cause| cannot_write(output, cause))
    } else {
        nexus::lay_out(path, header).map_err(|cause| cannot_write(output, cause))
    }
}

//! The choice of a volume's format, by its name.

use std::path::{Path, PathBuf, is_separator};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Nexus,
    Tiff,
    /// A TIFF file for each slice.
    TiffFolder,
    Nrrd,
    MetaImage,
    Zarr,
}

impl Format {
    pub fn of(path: &Path) -> Self {
        match extension(path).as_str() {
            "zarr" => Self::Zarr,
            _ if path.to_string_lossy().ends_with(is_separator) => Self::TiffFolder,
            "tif" | "tiff" => Self::Tiff,
            "nrrd" | "nhdr" => Self::Nrrd,
            "mha" | "mhd" => Self::MetaImage,
            _ => Self::Nexus,
        }
    }

    pub fn is_folder(self) -> bool {
        matches!(self, Self::TiffFolder | Self::Zarr)
    }
}

/// The file that holds the voxels, if `path` names a head that stands alone.
pub fn voxel_file(path: &Path) -> Option<PathBuf> {
    let is_detached = !Format::of(path).is_folder() && ["nhdr", "mhd"].contains(&&*extension(path));
    is_detached.then(|| path.with_extension("raw"))
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

//! What a volume's file says, and the writing of its voxels.

use std::fmt;
use std::fs::File;
use std::path::{Path, PathBuf};

use tomostep_base::Result;
use tomostep_geometry::Grid;
use tomostep_platform::files::write_at;

use super::cannot_write;

/// Everything in a volume's file but the voxels.
pub struct Header {
    pub grid: Grid,
    /// The z of the first slice, from the detector's middle row.
    pub first_height: f64,
    pub slice_pitch: f64,
    pub unit: Option<String>,
    pub source: Option<PathBuf>,
    pub probe: &'static str,
    pub labeled: bool,
    pub options: Vec<(&'static str, Parameter)>,
    pub results: Vec<(&'static str, Parameter)>,
}

pub enum Parameter {
    Whole(i64),
    Number(f64),
    Text(String),
}

impl fmt::Display for Parameter {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole(number) => write!(out, "{number}"),
            Self::Number(number) => write!(out, "{number:?}"),
            Self::Text(text) => write!(out, "{text}"),
        }
    }
}

/// The bytes at which a file's voxels start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offsets {
    pub image: u64,
    pub labels: Option<u64>,
}

/// Puts slices into a file that has been laid out.
pub struct VolumeWriter {
    file: File,
    /// The name that the file will have, for messages.
    output: PathBuf,
    offsets: Offsets,
    slice_bytes: u64,
}

impl VolumeWriter {
    pub fn open(path: &Path, offsets: Offsets, pixels: usize, output: &Path) -> Result<Self> {
        let file = File::options().write(true).open(path).map_err(|it| cannot_write(output, it))?;
        Ok(Self { file, output: output.to_owned(), offsets, slice_bytes: 4 * pixels as u64 })
    }

    pub fn takes_labels(&self) -> bool {
        self.offsets.labels.is_some()
    }

    pub fn write_image(&self, first_slice: usize, image: &[f32]) -> Result<()> {
        self.write(self.offsets.image, first_slice, image, f32::to_ne_bytes)
    }

    pub fn write_labels(&self, first_slice: usize, labels: &[u32]) -> Result<()> {
        let write = |start| self.write(start, first_slice, labels, u32::to_ne_bytes);
        self.offsets.labels.map_or(Ok(()), write)
    }

    /// Waits until what was written is on the disk.
    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|cause| cannot_write(&self.output, cause))
    }

    fn write<T: Copy>(
        &self,
        start: u64,
        first_slice: usize,
        values: &[T],
        bytes_of: impl Fn(T) -> [u8; 4],
    ) -> Result<()> {
        // Small enough to stay in cache, so the copy costs next to nothing.
        const PIECE: usize = 1 << 16;
        let mut offset = start + first_slice as u64 * self.slice_bytes;
        let mut bytes = Vec::with_capacity(PIECE);
        for piece in values.chunks(PIECE) {
            bytes.clear();
            bytes.extend(piece.iter().map(|value| bytes_of(*value)));
            write_at(&self.file, offset, bytes.as_flattened())
                .map_err(|cause| cannot_write(&self.output, cause))?;
            offset += size_of_val(piece) as u64;
        }
        Ok(())
    }
}

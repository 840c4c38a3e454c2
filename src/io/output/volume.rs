//! A volume as one file: a head, and then its voxels in one run of bytes.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use tomostep_base::Result;
use tomostep_platform::files::write_at;

use super::cannot_write;
use super::header::Encoding;

// HDF5 and the TIFF encoder declare the machine's own byte order.
const _: () = assert!(cfg!(target_endian = "little"));

/// Voxels start on a page, so that they can be memory-mapped.
pub(super) const PAGE: u64 = 4096;
/// The first bytes of a file, by which programs know its format.
const SIGNATURE_BYTES: usize = 8;

/// The bytes at which a file's voxels start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offsets {
    pub image: u64,
    pub labels: Option<u64>,
}

/// All of a file but its voxels.
pub struct Head {
    pub bytes: Vec<u8>,
    pub offsets: Offsets,
}

impl Head {
    /// A head of text, which the voxels follow at once.
    pub(super) fn of_text(text: String) -> Self {
        Self { offsets: Offsets { image: text.len() as u64, labels: None }, bytes: text.into() }
    }

    /// Writes all but the signature.
    pub(super) fn write_unsigned(&self, file: &File) -> io::Result<()> {
        write_at(file, SIGNATURE_BYTES as u64, &self.bytes[SIGNATURE_BYTES..])
    }

    pub(super) fn signature(&self) -> &[u8] {
        &self.bytes[..SIGNATURE_BYTES]
    }
}

/// Puts slices into a file.
pub struct VolumeWriter {
    file: File,
    /// The name that the file will have, for messages.
    output: PathBuf,
    offsets: Offsets,
    pixels: usize,
    encoding: Encoding,
}

impl VolumeWriter {
    pub fn open(path: &Path, offsets: Offsets, pixels: usize, output: &Path) -> Result<Self> {
        let file = File::options().write(true).open(path).map_err(|it| cannot_write(output, it))?;
        Ok(Self { file, output: output.to_owned(), offsets, pixels, encoding: Encoding::FLOATS })
    }

    pub(super) fn encoding(self, encoding: Encoding) -> Self {
        Self { encoding, ..self }
    }

    pub fn takes_labels(&self) -> bool {
        self.offsets.labels.is_some()
    }

    pub fn write_image(&self, first_slice: usize, image: &[f32]) -> Result<()> {
        let before = first_slice * self.pixels * self.encoding.voxel_bytes();
        let encode = |values: &[f32], bytes: &mut _| self.encoding.encode(values, bytes);
        self.write(self.offsets.image + before as u64, image, encode)
    }

    pub fn write_labels(&self, first_slice: usize, labels: &[u32]) -> Result<()> {
        let Some(start) = self.offsets.labels else { return Ok(()) };
        let before = first_slice * self.pixels * size_of::<u32>();
        self.write(start + before as u64, labels, |labels, bytes| {
            bytes.extend(labels.iter().flat_map(|label| label.to_le_bytes()));
        })
    }

    /// Waits until what was written is on the disk.
    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|cause| cannot_write(&self.output, cause))
    }

    /// Makes a file whose voxels are all written into one that opens.
    pub(super) fn finish(self, head: &Head) -> Result<()> {
        let failed = |cause| cannot_write(&self.output, cause);
        head.write_unsigned(&self.file).map_err(failed)?;
        // The long wait for the disk comes first, while nothing would open the file.
        self.sync()?;
        write_at(&self.file, 0, head.signature()).map_err(failed)?;
        self.sync()
    }

    fn write<T>(
        &self,
        mut position: u64,
        values: &[T],
        encode: impl Fn(&[T], &mut Vec<u8>),
    ) -> Result<()> {
        // Small enough to stay in cache, so the copy costs next to nothing.
        const PIECE: usize = 1 << 16;
        let mut bytes = Vec::new();
        for piece in values.chunks(PIECE) {
            bytes.clear();
            encode(piece, &mut bytes);
            write_at(&self.file, position, &bytes).map_err(|it| cannot_write(&self.output, it))?;
            position += bytes.len() as u64;
        }
        Ok(())
    }
}

//! An HDF5 file that is made in memory, without the values of its large datasets.
//!
//! HDF5 cannot let go of a file that it has failed to write, and keeps its descriptor and its space
//! until the process ends. So it is kept away from the disk. The large datasets are left without
//! storage, and their places are then filled in by hand, which the earliest version of the file
//! format allows, since it has no checksums.

use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};

use hdf5::dataset::{AllocTime, FillTime};
use hdf5::{Dataset, File, Group, H5Type, Result};
use hdf5_sys::h5f::H5Fget_file_image;

use super::volume::{Head, Offsets, PAGE};

/// Where a superblock has its version, and where one of version 0 has the file's length.
const SUPERBLOCK_VERSION: usize = 8;
const SUPERBLOCK_LENGTH: usize = 40;
/// How a layout message of version 3 starts, for contiguous storage. The address and size follow.
const CONTIGUOUS: [u8; 2] = [3, 1];
const NO_ADDRESS: [u8; 8] = [0xff; 8];

pub(super) struct Hollow {
    file: File,
    /// For each large dataset: where its layout message is, and the size of its values.
    gaps: Vec<(usize, u64)>,
}

impl Hollow {
    pub fn new() -> Result<Self> {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        // HDF5 tells open files apart by name, and would load one of this name from the disk.
        let name = format!("<memory {}>/", SERIAL.fetch_add(1, Ordering::Relaxed));
        let mut builder = File::with_options();
        builder.with_fapl(|access| access.core_options(1 << 16, false).libver_earliest());
        Ok(Self { file: builder.create(name)?, gaps: Vec::new() })
    }

    /// Adds the image, or after it the labels. Only `describe` may give it attributes, since they
    /// can move its layout message.
    pub fn add<T: H5Type>(
        &mut self,
        group: &Group,
        name: &str,
        shape: [usize; 3],
        describe: impl FnOnce(&Dataset) -> Result<()>,
    ) -> Result<()> {
        let builder = group.new_dataset::<T>().no_chunk().alloc_time(Some(AllocTime::Late));
        describe(&builder.fill_time(FillTime::Never).shape(shape).create(name)?)?;
        let size = (shape.iter().product::<usize>() * size_of::<T>()) as u64;
        let (bytes, message) = (self.bytes()?, empty_layout(size));
        let is_new = |place: &usize| self.gaps.iter().all(|gap| gap.0 != *place);
        let found = (0..bytes.len()).filter(is_new).find(|&at| bytes[at..].starts_with(&message));
        self.gaps.push((found.ok_or(UNEXPECTED)?, size));
        Ok(())
    }

    /// The file's head, for values that start no earlier than `least_start`.
    pub fn into_head(self, least_start: u64) -> Result<Head> {
        let mut bytes = self.bytes()?;
        let mut end = (bytes.len() as u64).next_multiple_of(PAGE).max(least_start);
        let mut starts = Vec::new();
        for &(place, size) in &self.gaps {
            if bytes[SUPERBLOCK_VERSION] != 0 || !bytes[place..].starts_with(&empty_layout(size)) {
                return Err(UNEXPECTED.into());
            }
            let start = end.next_multiple_of(size_of::<u32>() as u64);
            bytes[place + CONTIGUOUS.len()..][..8].copy_from_slice(&start.to_le_bytes());
            starts.push(start);
            end = start + size;
        }
        bytes[SUPERBLOCK_LENGTH..][..8].copy_from_slice(&end.to_le_bytes());
        let image = *starts.first().ok_or(UNEXPECTED)?;
        Ok(Head { bytes, offsets: Offsets { image, labels: starts.get(1).copied() } })
    }

    fn bytes(&self) -> Result<Vec<u8>> {
        self.file.flush()?;
        let copy = |out: *mut u8, room| {
            // SAFETY: the file is open, and `out` is null or has room for that many bytes.
            let length =
                hdf5::sync::sync(|| unsafe { H5Fget_file_image(self.id(), out.cast(), room) });
            usize::try_from(length).map_err(|_| "HDF5 could not copy a file from memory")
        };
        let mut bytes = vec![0; copy(std::ptr::null_mut(), 0)?];
        copy(bytes.as_mut_ptr(), bytes.len())?;
        Ok(bytes)
    }
}

const UNEXPECTED: &str = "HDF5 has laid the file out in an unexpected way";

fn empty_layout(size: u64) -> Vec<u8> {
    [&CONTIGUOUS[..], &NO_ADDRESS, &size.to_le_bytes()].concat()
}

impl Deref for Hollow {
    type Target = File;

    fn deref(&self) -> &File {
        &self.file
    }
}

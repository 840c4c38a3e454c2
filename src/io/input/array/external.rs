//! Datasets whose bytes lie in raw files of their own.
//!
//! HDF5 would look for those in the working folder, and read zeros past their ends.

use tomostep_base::{Result, ensure, error};

use crate::input::disk::{Disk, unreadable};
use crate::input::hdf::Node;

pub(super) struct External {
    /// End to end, they are the dataset's bytes.
    extents: Vec<Extent>,
}

struct Extent {
    disk: Disk,
    /// Its first byte in the dataset, and in the file.
    start: u64,
    position: u64,
    length: u64,
    /// Less than the length while a live writer is still at it.
    written: u64,
}

impl External {
    /// `None` for a dataset that is stored in its own file.
    pub fn open(node: &Node, dataset: &hdf5::Dataset, bytes: u64) -> Result<Option<Self>> {
        let listed = dataset.dcpl().and_then(|creation| creation.get_external());
        let listed = listed.map_err(|cause| node.failure(cause))?;
        if listed.is_empty() {
            return Ok(None);
        }
        let (mut extents, mut start) = (Vec::new(), 0);
        for file in listed {
            let path = node.locate(&file.name);
            node.context().files.borrow_mut().insert(path.clone());
            // A size of 0 stands for no limit.
            let room = if file.size == 0 { u64::MAX } else { file.size as u64 };
            let (position, length) = (file.offset as u64, room.min(bytes - start));
            if length == 0 {
                continue;
            }
            let missing = |cause| {
                error!(File, "the raw data of {node} are missing: {}", unreadable(&path, cause))
            };
            let (found, shown) = (path.metadata().map_err(missing)?, path.display());
            ensure!(found.is_file(), File, "{shown}, the raw data of {node}, is not a file");
            let written = found.len().saturating_sub(position).min(length);
            ensure!(
                written == length || node.context().is_live,
                File,
                "{shown} is cut short: it has {written} of the {length} bytes that {node} keeps there"
            );
            extents.push(Extent {
                disk: node.context().disk(&path)?,
                start,
                position,
                length,
                written,
            });
            start += length;
        }
        ensure!(
            start == bytes,
            File,
            "{node} is damaged: its raw files hold {start} of {bytes} bytes"
        );
        Ok(Some(Self { extents }))
    }

    /// What is yet to be written reads as zeros, and so as blank frames.
    pub fn read(&self, mut start: u64, mut bytes: &mut [u8]) -> Result<()> {
        let first = self.extents.partition_point(|extent| extent.start + extent.length <= start);
        for extent in &self.extents[first..] {
            if bytes.is_empty() {
                break;
            }
            let skipped = start - extent.start;
            let count = (extent.length - skipped).min(bytes.len() as u64);
            let written = extent.written.saturating_sub(skipped).min(count);
            let (piece, rest) = bytes.split_at_mut(count as usize);
            let (stored, blank) = piece.split_at_mut(written as usize);
            extent.disk.read(extent.position.saturating_add(skipped), stored)?;
            blank.fill(0);
            (start, bytes) = (start + count, rest);
        }
        Ok(())
    }
}

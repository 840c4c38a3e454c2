//! A run that release 0.1.0 began, whose volume already has its head, but for the first bytes.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use tomostep_base::Result;
use tomostep_platform::files::write_at;

use super::{Fields, Partial, VOLUME};
use crate::output::{Format, Staged, Volume, cannot_write};

/// More than the tables that HDF5 puts after a run of voxels.
const TRAILING_TABLE_BYTES: u64 = 1 << 20;

impl Partial {
    pub(super) fn header_in_volume(&self, plan: &Fields) -> Result<([usize; 3], Fields)> {
        // The volume itself must never open, so a copy without the voxels gets the first bytes.
        let (length, signature) = (self.number(plan, "bytes")?, self.number(plan, "signature")?);
        let head = 0..self.number(plan, "image-offset")?.min(length);
        let ends = self.number(plan, "labels-offset").into_iter().chain([length]);
        let tails = ends.map(|end| end.saturating_sub(TRAILING_TABLE_BYTES)..end);
        let copy = Staged::new(&self.folder.join(VOLUME), &[])?;
        let write_copy = || {
            let (mut from, mut to) =
                (File::open(self.folder.join(VOLUME))?, File::create(copy.path())?);
            for part in tails.chain([head]) {
                from.seek(SeekFrom::Start(part.start))?;
                to.seek(SeekFrom::Start(part.start))?;
                io::copy(&mut (&from).take(part.end - part.start), &mut to)?;
            }
            write_at(&to, 0, &signature.to_be_bytes())
        };
        write_copy().map_err(|cause| cannot_write(&self.output, cause))?;
        let format =
            if signature.to_be_bytes().starts_with(b"II") { Format::Tiff } else { Format::Nexus };
        let volume = Volume::open_as(copy.path(), format)
            .map_err(|_| self.unusable("its volume is damaged"))?;
        Ok((volume.shape(), volume.record().into_iter().collect()))
    }
}

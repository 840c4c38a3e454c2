//! Replacing a folder only by a complete one, and only if it holds nothing but an earlier output.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tomostep_base::text::printable;
use tomostep_base::{Result, ensure, error};
use tomostep_platform::folders;

use super::staged::in_its_folder;
use super::staging::Staging;
use super::{Format, Volume, cannot_write, tiff, zarr};

/// What file browsers put into any folder that they show.
const BROWSERS_FILES: [&str; 3] = [".DS_Store", "Thumbs.db", "desktop.ini"];

/// The folder that writing to `path` would make or replace.
pub(super) fn destination(path: &Path, inputs: &[PathBuf]) -> Result<PathBuf> {
    let (shown, bare) = (path.display(), path.components().as_path());
    let Ok(folder) = fs::canonicalize(bare) else {
        let name = bare.file_name();
        return in_its_folder(path, name.ok_or_else(|| error!(File, "'{shown}' names no folder"))?);
    };
    ensure!(folder.is_dir(), File, "{shown} is a file, and this output is a folder; name another");
    let is_inside = |other: &Path| other.canonicalize().is_ok_and(|it| it.starts_with(&folder));
    if let Some(input) = inputs.iter().find(|input| is_inside(input)) {
        let input = input.display();
        return Err(error!(
            File,
            "writing {shown} would replace the input {input}; name another output"
        ));
    }
    ensure!(
        !is_inside(Path::new(".")) && !folders::is_mount_point(&folder),
        File,
        "{shown} is the current folder or a disk's own, and cannot be replaced; name a folder in it"
    );
    let is_ours = Volume::open(path).is_ok_and(|volume| !volume.record().is_empty());
    let is_own_name =
        if Format::of(path) == Format::Zarr { zarr::is_own_name } else { tiff::is_slice_name };
    for entry in fs::read_dir(&folder).map_err(|cause| cannot_write(path, cause))? {
        let name = entry.map_err(|cause| cannot_write(path, cause))?.file_name();
        let name = name.to_string_lossy();
        ensure!(
            is_ours && is_own_name(&name) || BROWSERS_FILES.contains(&&*name),
            File,
            "writing {shown} would remove {}, which is no part of an earlier output; name a new or \
             empty folder",
            printable(name)
        );
    }
    Ok(folder)
}

/// A new folder for a destination. It is removed unless it is committed.
pub(super) struct StagedFolder<'a> {
    output: &'a Path,
    temporary: PathBuf,
    staging: Staging,
}

impl<'a> StagedFolder<'a> {
    pub fn new(output: &'a Path, inputs: &[PathBuf]) -> Result<Self> {
        let failed = |cause| cannot_write(output, cause);
        let staging = Staging::beside(&destination(output, inputs)?).map_err(failed)?;
        let temporary = staging.place("new");
        fs::create_dir(&temporary).map_err(failed)?;
        Ok(Self { output, temporary, staging })
    }

    /// Where to write.
    pub fn path(&self) -> &Path {
        &self.temporary
    }

    /// Waits until what was written is on the disk.
    pub fn sync(&self) -> Result<()> {
        sync_files(&self.temporary).map_err(|cause| cannot_write(self.output, cause))
    }

    pub fn commit(self) -> Result<()> {
        // Someone may have put files there in the meantime.
        let destination = destination(self.output, &[])?;
        let moved = match destination.exists() {
            true => folders::replace(&destination, &self.temporary, &self.staging.place("old")),
            false => fs::rename(&self.temporary, &destination),
        };
        moved.map_err(|cause| cannot_write(self.output, cause))
    }
}

fn sync_files(folder: &Path) -> io::Result<()> {
    fs::read_dir(folder)?.try_for_each(|entry| match entry? {
        entry if entry.file_type()?.is_dir() => sync_files(&entry.path()),
        entry => File::options().write(true).open(entry.path())?.sync_data(),
    })
}

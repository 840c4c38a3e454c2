//! Replacing a file only by a complete one, and never an input.

use std::ffi::OsStr;
use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf, is_separator};

use tomostep_base::{Error, Result, ensure, error};
use tomostep_platform::files::are_same;

use super::staging::Staging;

pub fn cannot_write(path: &Path, cause: impl Display) -> Error {
    // HDF5 buries the system's reason among the details of the call that failed.
    let cause = cause.to_string();
    let reason =
        cause.split_once("error message = '").and_then(|(_, rest)| rest.split('\'').next());
    error!(File, "cannot write {}: {}", path.display(), reason.unwrap_or(&cause))
}

/// The file that writing to `path` would make or replace, unless it is one of `inputs`.
pub fn destination(path: &Path, inputs: &[PathBuf]) -> Result<PathBuf> {
    let shown = path.display();
    if let Ok(existing) = fs::metadata(path) {
        ensure!(!existing.is_dir(), File, "{shown} is a folder; name a file to write");
        ensure!(existing.is_file(), File, "{shown} is not a regular file; name another output");
        if let Some(input) = inputs.iter().find(|input| are_same(input, path)) {
            let input = input.display();
            return Err(error!(
                File,
                "writing {shown} would replace the input {input}; name another output"
            ));
        }
        return fs::canonicalize(path).map_err(|cause| cannot_write(path, cause));
    }
    let name = path.file_name().filter(|_| !path.to_string_lossy().ends_with(is_separator));
    in_its_folder(
        path,
        name.ok_or_else(|| error!(File, "'{shown}' does not name a file to write"))?,
    )
}

/// The full path of something that does not exist yet.
pub(super) fn in_its_folder(path: &Path, name: &OsStr) -> Result<PathBuf> {
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let folder = fs::canonicalize(folder).map_err(|cause| {
        cannot_write(path, format_args!("the folder {}: {cause}", folder.display()))
    })?;
    Ok(folder.join(name))
}

/// A new file for a destination. It is removed unless it is committed.
pub struct Staged {
    temporary: PathBuf,
    destination: PathBuf,
    _staging: Staging,
}

impl Staged {
    pub fn new(path: &Path, inputs: &[PathBuf]) -> Result<Self> {
        let destination = destination(path, inputs)?;
        let staging = Staging::beside(&destination).map_err(|cause| cannot_write(path, cause))?;
        let temporary = staging.place("new");
        fs::File::create_new(&temporary).map_err(|cause| cannot_write(path, cause))?;
        Ok(Self { temporary, destination, _staging: staging })
    }

    /// Writes a small file whole.
    pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
        let staged = Self::new(path, &[])?;
        fs::write(staged.path(), bytes).map_err(|cause| cannot_write(path, cause))?;
        staged.commit()
    }

    /// Where to write.
    pub fn path(&self) -> &Path {
        &self.temporary
    }

    pub(super) fn destination(&self) -> &Path {
        &self.destination
    }

    pub fn commit(self) -> Result<()> {
        fs::rename(&self.temporary, &self.destination)
            .map_err(|cause| cannot_write(&self.destination, cause))
    }
}

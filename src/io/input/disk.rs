//! Plain reads of a file, whatever its format.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tomostep_base::{Error, Result, ensure, error};
use tomostep_platform::files::read_at;

/// A file that is read by position, from any thread, with no lock.
#[derive(Clone)]
pub(super) struct Disk {
    pub path: PathBuf,
    /// Without it, the file is opened for each read.
    pub kept: Option<Arc<File>>,
}

impl Disk {
    /// The same file, kept open.
    pub fn opened(&self) -> Result<Self> {
        let file = match &self.kept {
            Some(file) => file.clone(),
            None => {
                Arc::new(File::open(&self.path).map_err(|cause| unreadable(&self.path, cause))?)
            }
        };
        Ok(Self { path: self.path.clone(), kept: Some(file) })
    }

    pub fn read(&self, position: u64, bytes: &mut [u8]) -> Result<()> {
        match &self.kept {
            Some(file) => {
                read_at(file, position, bytes).map_err(|cause| unreadable(&self.path, cause))
            }
            None => self.opened()?.read(position, bytes),
        }
    }
}

pub(super) fn unreadable(path: &Path, cause: std::io::Error) -> Error {
    match cause.kind() {
        ErrorKind::UnexpectedEof => error!(File, "{} is cut short", path.display()),
        ErrorKind::NotFound => error!(File, "{} does not exist", path.display()),
        _ => error!(File, "cannot read {}: {cause}", path.display()),
    }
}

/// Enough of a file to tell its format.
pub(super) fn first_bytes(path: &Path) -> Result<Vec<u8>> {
    let failure = |cause| unreadable(path, cause);
    // Opening a pipe could wait for ever.
    ensure!(path.metadata().map_err(failure)?.is_file(), File, "{} is not a file", path.display());
    let mut start = Vec::new();
    File::open(path).and_then(|file| file.take(16).read_to_end(&mut start)).map_err(failure)?;
    Ok(start)
}

/// A path that still holds when the host has changed its working folder.
pub(super) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

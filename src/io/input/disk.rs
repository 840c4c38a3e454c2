//! Plain reads of a file, whatever its format.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use tomostep_base::parallel::lock;
use tomostep_base::{Error, Result, ensure, error, memory};
use tomostep_platform::files::read_at;

/// A file that is read by position, from any thread.
#[derive(Clone)]
pub(super) struct Disk {
    pub path: PathBuf,
    /// Clones share it. Without it, the file is opened for each read.
    kept: Option<Arc<Mutex<Option<Arc<File>>>>>,
}

impl Disk {
    pub fn new(path: &Path) -> Self {
        Self { path: absolute(path), kept: None }
    }

    /// The same file, kept open.
    pub fn opened(&self) -> Result<Self> {
        Ok(Self { path: self.path.clone(), kept: Some(Arc::new(Mutex::new(Some(self.file()?)))) })
    }

    /// Reads that have begun go on, and the next opens the file again.
    pub fn close(&self) {
        self.kept.iter().for_each(|kept| *lock(kept) = None);
    }

    pub fn read(&self, position: u64, bytes: &mut [u8]) -> Result<()> {
        read_at(&*self.file()?, position, bytes).map_err(|cause| unreadable(&self.path, cause))
    }

    fn file(&self) -> Result<Arc<File>> {
        let open = || File::open(&self.path).map(Arc::new).map_err(|it| unreadable(&self.path, it));
        let Some(kept) = &self.kept else { return open() };
        let mut kept = lock(kept);
        let file = kept.take().map_or_else(open, Ok)?;
        Ok(kept.insert(file).clone())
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
    leading_bytes(path, 16)
}

pub(super) fn leading_bytes(path: &Path, most: u64) -> Result<Vec<u8>> {
    let failure = |cause| unreadable(path, cause);
    let facts = path.metadata().map_err(failure)?;
    // Opening a pipe could wait for ever.
    ensure!(facts.is_file(), File, "{} is not a file", path.display());
    let mut bytes = memory::reserved(facts.len().min(most) as usize)?;
    File::open(path).and_then(|file| file.take(most).read_to_end(&mut bytes)).map_err(failure)?;
    Ok(bytes)
}

/// A path that still holds when the host has changed its working folder.
pub(super) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

//! Replacing a file only by a complete one, and never an input.

use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf, is_separator};
use std::sync::atomic::{AtomicU64, Ordering};

use tomostep_base::{Error, Result, ensure, error};
use tomostep_platform::files::are_same;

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
    let name = name.ok_or_else(|| error!(File, "'{shown}' does not name a file to write"))?;
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let folder = fs::canonicalize(folder).map_err(|cause| {
        cannot_write(path, format_args!("the folder {}: {cause}", folder.display()))
    })?;
    Ok(folder.join(name))
}

/// A new file beside its destination. It is removed unless it is committed.
pub struct Staged {
    temporary: PathBuf,
    destination: PathBuf,
}

impl Staged {
    pub fn new(path: &Path, inputs: &[PathBuf]) -> Result<Self> {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let destination = destination(path, inputs)?;
        loop {
            let serial = SERIAL.fetch_add(1, Ordering::Relaxed);
            let name = format!(".tomostep-{}-{serial}.partial", std::process::id());
            let temporary = destination.with_file_name(name);
            match fs::File::create_new(&temporary) {
                Ok(_) => return Ok(Self { temporary, destination }),
                Err(cause) if cause.kind() == std::io::ErrorKind::AlreadyExists => {}
                Err(cause) => return Err(cannot_write(path, cause)),
            }
        }
    }

    /// Where to write.
    pub fn path(&self) -> &Path {
        &self.temporary
    }

    pub fn commit(self) -> Result<()> {
        fs::rename(&self.temporary, &self.destination)
            .map_err(|cause| cannot_write(&self.destination, cause))
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.temporary);
    }
}

//! Opening HDF5 files without locks, and finding objects in them.

pub(super) mod listing;
mod node;
mod paths;
pub(super) mod raw;
pub(super) mod selection;

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Once};

use hdf5::{MinorErrorCode, OpenMode};
use tomostep_base::{Error, Result, error};

pub(super) use self::node::Node;
use super::cache::Cache;
use super::disk::{Disk, first_bytes};
use super::open_files::OpenFiles;

/// A virtual dataset may have more sources than a process may have open files.
const MOST_KEPT_OPEN: usize = 32;

/// Opens a file for reading without a lock, so that a writer never fails on our account.
pub fn open_hdf5(path: &Path) -> Result<hdf5::File> {
    open(path).map(|(file, _)| file)
}

/// Also tells whether a SWMR writer has the file open, or died with it open.
fn open(path: &Path) -> Result<(hdf5::File, bool)> {
    static FILTERS: Once = Once::new();
    FILTERS.call_once(raw::lend_filters);
    let start = first_bytes(path)?;
    let open_as = |mode| {
        hdf5::File::with_options().with_fapl(|list| list.file_locking(false)).open_as(path, mode)
    };
    let refusal = match open_as(OpenMode::Read) {
        Ok(file) => return Ok((file, false)),
        Err(refusal) => refusal,
    };
    // A SWMR reader does not check the file's length, so it must not stand in for a plain one.
    if (is_marked_swmr(&start) || says(&refusal, "already open"))
        && let Ok(file) = open_as(OpenMode::ReadSWMR)
    {
        return Ok((file, true));
    }
    Err(explain(path, &start, &refusal))
}

/// Whether a superblock of version 3 or later has the flag of a SWMR writer.
fn is_marked_swmr(start: &[u8]) -> bool {
    let after_signature = start.strip_prefix(b"\x89HDF\r\n\x1a\n");
    matches!(after_signature, Some([version, _, _, flags, ..]) if *version >= 3 && flags & 4 != 0)
}

fn says(refusal: &hdf5::Error, words: &str) -> bool {
    refusal.stack().is_some_and(|stack| stack.iter().any(|frame| frame.desc().contains(words)))
}

fn explain(path: &Path, start: &[u8], refusal: &hdf5::Error) -> Error {
    let cause = if start.is_empty() {
        "is empty".to_owned()
    } else if path.to_str().is_none() {
        "cannot be opened as HDF5, since its path is not UTF-8".to_owned()
    } else if start.starts_with(b"MATLAB 5") {
        "is a MATLAB file older than version 7.3, and so not HDF5; save it with -v7.3".to_owned()
    } else if refusal.contains_minor(MinorErrorCode::Truncated) {
        "is cut short (truncated); it may still be being written or copied".to_owned()
    } else if says(refusal, "already open for write") {
        "is open for writing, and not in SWMR mode; if its writer has died, run h5clear -s on it"
            .to_owned()
    } else if says(refusal, "signature not found") {
        "is not an HDF5 file, nor in another format that is read".to_owned()
    } else {
        format!("is damaged or cut short: {refusal}")
    };
    error!(File, "{} {cause}", path.display())
}

/// What one look at a scan has come across.
#[derive(Default)]
pub(super) struct ReadContext {
    /// The scan is being followed, so parts of it may be yet to come.
    pub is_live: bool,
    pub cache: Arc<Cache>,
    pub files: RefCell<BTreeSet<PathBuf>>,
    pub met_writer: Cell<bool>,
    /// A warning of the first linked file that was not where its name says.
    pub guessed_file: OnceCell<String>,
    pub virtual_regions: Cell<usize>,
    /// Of the other scans that flats or darks were taken from.
    pub borrowed: RefCell<OpenFiles>,
    kept_open: RefCell<HashMap<PathBuf, Disk>>,
}

impl ReadContext {
    pub fn new(is_live: bool) -> Self {
        Self { is_live, ..Self::default() }
    }

    fn open(&self, path: &Path) -> Result<hdf5::File> {
        let (file, has_writer) = open(path)?;
        self.met_writer.set(self.met_writer.get() || has_writer);
        self.files.borrow_mut().insert(path.to_owned());
        Ok(file)
    }

    pub fn open_files(&self) -> OpenFiles {
        let disks = self.kept_open.borrow().values().cloned().collect();
        let mut all = OpenFiles { disks, caches: vec![self.cache.clone()] };
        all.extend(self.borrowed.take());
        all
    }

    pub fn disk(&self, path: &Path) -> Result<Disk> {
        let mut kept = self.kept_open.borrow_mut();
        let disk = Disk::new(path);
        if !kept.contains_key(path) && kept.len() < MOST_KEPT_OPEN {
            kept.insert(path.to_owned(), disk.opened()?);
        }
        Ok(kept.get(path).cloned().unwrap_or(disk))
    }
}

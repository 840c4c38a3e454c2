//! The hidden folder in which an output is made, and the removal of those that killed runs left.

use std::fs::{self, DirEntry, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tomostep_platform::machine;

pub(super) const PREFIX: &str = ".tomostep-";
const SUFFIX: &str = ".partial";
const LOCK: &str = "lock";
/// No save takes this long. Another machine's processes cannot be seen, nor always its locks.
const LONGEST_SAVE: Duration = Duration::from_secs(24 * 3600);

/// Removed, with all that is in it, when it is dropped.
pub(super) struct Staging {
    folder: PathBuf,
    lock: Option<File>,
}

impl Staging {
    /// A new folder beside `destination`, so that a rename can put things in their place.
    pub fn beside(destination: &Path) -> io::Result<Self> {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        remove_abandoned(destination.parent().unwrap_or(destination));
        loop {
            let (process, serial) = (std::process::id(), SERIAL.fetch_add(1, Ordering::Relaxed));
            let name = format!("{PREFIX}{}-{process}-{serial}{SUFFIX}", machine_mark());
            let folder = destination.with_file_name(name);
            match fs::create_dir(&folder) {
                Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => continue,
                made => made?,
            }
            let mut staging = Self { folder, lock: None };
            // A file system that has no locks must still work.
            let _ = staging.lock.insert(File::create(staging.place(LOCK))?).try_lock();
            return Ok(staging);
        }
    }

    pub fn place(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        self.lock = None;
        let _ = fs::remove_dir_all(&self.folder);
    }
}

/// Removes a file, or a folder with all that is in it. Links are not followed.
pub(super) fn remove(entry: &DirEntry) -> io::Result<()> {
    match entry.file_type()?.is_dir() {
        true => fs::remove_dir_all(entry.path()),
        false => fs::remove_file(entry.path()),
    }
}

fn machine_mark() -> String {
    let mut checksum = flate2::Crc::new();
    checksum.update(machine::name().as_bytes());
    format!("{:08x}", checksum.sum())
}

fn remove_abandoned(folder: &Path) {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter(is_abandoned).for_each(|entry| drop(remove(&entry)));
}

fn is_abandoned(entry: &DirEntry) -> bool {
    let name = entry.file_name();
    let middle = name.to_str().and_then(|name| name.strip_prefix(PREFIX)?.strip_suffix(SUFFIX));
    let Some(middle) = middle else { return false };
    let is_number = |part: &str| part.parse::<u64>().is_ok();
    let has_died = match middle.split('-').collect::<Vec<_>>()[..] {
        [mark, process, serial] if is_number(process) && is_number(serial) => {
            mark == machine_mark() && process.parse().is_ok_and(|it| !machine::is_running(it))
        }
        // Release 0.1.0 did not name its machine.
        [process, serial] if is_number(process) && is_number(serial) => false,
        _ => return false,
    };
    let age =
        entry.metadata().and_then(|facts| facts.modified()).ok().and_then(|it| it.elapsed().ok());
    // The lock speaks for a process in another container, whose number means nothing here.
    let is_locked = || {
        let lock = File::options().write(true).open(entry.path().join(LOCK));
        lock.is_ok_and(|lock| matches!(lock.try_lock(), Err(TryLockError::WouldBlock)))
    };
    (has_died || age.is_some_and(|age| age > LONGEST_SAVE)) && !is_locked()
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use super::*;

    #[test]
    fn only_what_no_living_run_can_own_is_removed() {
        let folder = tempfile::tempdir().unwrap();
        let leave = |name: &str, days: u32| {
            let path = folder.path().join(format!("{PREFIX}{name}{SUFFIX}"));
            let made = SystemTime::now() - days * 2 * LONGEST_SAVE;
            File::create(&path).unwrap().set_modified(made).unwrap();
            path
        };
        // No system gives a process this number.
        let (here, dead, own) = (machine_mark(), i32::MAX - 3, std::process::id());
        let doomed = [leave(&format!("{here}-{dead}-0"), 0), leave("0-7-0", 1), leave("7-0", 1)];
        let in_container = folder.path().join(format!("{PREFIX}{here}-{dead}-1{SUFFIX}"));
        fs::create_dir(&in_container).unwrap();
        let lock = File::create(in_container.join(LOCK)).unwrap();
        lock.lock().unwrap();
        let kept = [
            leave(&format!("{here}-{own}-99999"), 0),
            leave(&format!("0-{dead}-0"), 0),
            leave("my-notes", 1),
            in_container,
        ];
        let staging = Staging::beside(&folder.path().join("volume.h5")).unwrap();
        assert!(doomed.iter().all(|path| !path.exists()) && kept.iter().all(|path| path.exists()));
        drop(staging);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), kept.len());
    }
}

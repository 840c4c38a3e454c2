//! Putting one folder in the place of another.

use std::path::Path;
use std::{fs, io};

/// Gives `new` the name of `old`, which is left under the name `new` or `spare`. On Linux that is
/// one step; elsewhere the name is without a folder for an instant.
pub fn replace(old: &Path, new: &Path, spare: &Path) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    if exchange(old, new) {
        return Ok(());
    }
    fs::rename(old, spare)?;
    fs::rename(new, old).inspect_err(|_| drop(fs::rename(spare, old)))
}

/// False where the file system cannot.
#[cfg(target_os = "linux")]
fn exchange(one: &Path, other: &Path) -> bool {
    let names =
        [one, other].map(|path| std::ffi::CString::new(path.as_os_str().as_encoded_bytes()));
    let [Ok(one), Ok(other)] = names else { return false };
    let (here, how) = (libc::AT_FDCWD, libc::RENAME_EXCHANGE);
    // SAFETY: both names end in a zero, and outlive the call.
    unsafe {
        libc::syscall(libc::SYS_renameat2, here, one.as_ptr(), here, other.as_ptr(), how) == 0
    }
}

/// Whether a folder, named without links, is the top of a file system, and so cannot be renamed.
pub fn is_mount_point(folder: &Path) -> bool {
    #[cfg(unix)]
    let device =
        |path: &Path| path.metadata().ok().map(|it| std::os::unix::fs::MetadataExt::dev(&it));
    #[cfg(not(unix))]
    let device = |_: &Path| Some(0);
    folder.parent().is_none_or(|parent| device(parent) != device(folder))
}

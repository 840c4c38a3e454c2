//! Reads and writes by position, which threads may do at once, and the names of files.

use std::fs::File;
use std::io;
use std::path::Path;
use std::time::SystemTime;

/// Fills `bytes` from `position` on. Fails with `UnexpectedEof` if the file ends first.
pub fn read_at(file: &File, position: u64, bytes: &mut [u8]) -> io::Result<()> {
    transfer(bytes.len(), io::ErrorKind::UnexpectedEof, |done| {
        read_some(file, &mut bytes[done..], position + done as u64)
    })
}

/// Writes all of `bytes` from `position` on.
pub fn write_at(file: &File, position: u64, bytes: &[u8]) -> io::Result<()> {
    transfer(bytes.len(), io::ErrorKind::WriteZero, |done| {
        write_some(file, &bytes[done..], position + done as u64)
    })
}

/// Whether two paths lead to one file, through links of either kind. False if one cannot be opened.
pub fn are_same(one: &Path, other: &Path) -> bool {
    same_file::is_same_file(one, other).unwrap_or(false)
}

/// What tells whether a file has been written to, or replaced, between two looks.
#[derive(Clone, Debug, PartialEq)]
pub struct Stamp {
    length: u64,
    modified: Option<SystemTime>,
    #[cfg(unix)]
    inode: u64,
}

impl Stamp {
    /// `None` if there is no such file. A folder has none, since any output changes it.
    pub fn of(path: &Path) -> Option<Self> {
        let facts = path.metadata().ok().filter(|facts| !facts.is_dir())?;
        Some(Self {
            length: facts.len(),
            modified: facts.modified().ok(),
            #[cfg(unix)]
            inode: std::os::unix::fs::MetadataExt::ino(&facts),
        })
    }
}

/// The path that a C string names: any bytes on Unix, and UTF-8 elsewhere.
pub fn path_from_bytes(bytes: &[u8]) -> Option<&Path> {
    #[cfg(unix)]
    let name: Option<&std::ffi::OsStr> = Some(std::os::unix::ffi::OsStrExt::from_bytes(bytes));
    #[cfg(not(unix))]
    let name = str::from_utf8(bytes).ok();
    name.map(Path::new)
}

/// Repeats a call that may move only some bytes, and is told how many are done.
fn transfer(
    length: usize,
    if_stuck: io::ErrorKind,
    mut move_some: impl FnMut(usize) -> io::Result<usize>,
) -> io::Result<()> {
    let mut done = 0;
    while done < length {
        match move_some(done) {
            Ok(0) => return Err(if_stuck.into()),
            Ok(count) => done += count,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(cause),
        }
    }
    Ok(())
}

fn read_some(file: &File, bytes: &mut [u8], position: u64) -> io::Result<usize> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::read_at(file, bytes, position);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_read(file, bytes, position);
}

fn write_some(file: &File, bytes: &[u8], position: u64) -> io::Result<usize> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::write_at(file, bytes, position);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_write(file, bytes, position);
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn bytes_go_where_they_are_put_and_a_short_file_is_an_error() {
        let file = tempfile::tempfile().unwrap();
        write_at(&file, 4, b"tail").unwrap();
        write_at(&file, 0, b"he").unwrap();
        let mut bytes = [9; 7];
        read_at(&file, 1, &mut bytes).unwrap();
        assert_eq!(&bytes, b"e\0\0tail");
        assert_eq!(read_at(&file, 2, &mut bytes).unwrap_err().kind(), io::ErrorKind::UnexpectedEof);
    }

    #[test]
    fn a_hard_link_is_the_same_file_and_a_copy_is_not() {
        let folder = tempfile::tempdir().unwrap();
        let [file, link, copy, absent] = ["a", "b", "c", "d"].map(|name| folder.path().join(name));
        fs::write(&file, "counts").unwrap();
        fs::hard_link(&file, &link).unwrap();
        fs::copy(&file, &copy).unwrap();
        assert!(are_same(&file, &link) && !are_same(&file, &copy) && !are_same(&file, &absent));
    }
}

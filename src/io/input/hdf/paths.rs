//! Finding a file that another one names.

use std::path::{Component, Path, PathBuf};

/// Where `name` is, and whether that is a guess. If it is nowhere, where it ought to be.
pub(super) fn locate(naming_file: &Path, name: &Path) -> (PathBuf, bool) {
    let real = naming_file.canonicalize().unwrap_or_else(|_| naming_file.to_owned());
    let folders = [naming_file, &real].map(|path| path.parent().unwrap_or(Path::new("")));
    let beside = |name: &Path| folders.map(|folder| folder.join(name));
    // A writer that ran in a folder above may have spelled the way down to this one.
    let above = folders[1].ancestors().skip(1).map(|ancestor| ancestor.join(name));
    let from_above = above.filter(|path| path.starts_with(folders[1]));
    let moved = name.file_name().into_iter().flat_map(|bare| beside(Path::new(bare)));
    // Many scans have a file of the same bare name, so that alone is never sought elsewhere.
    let has_folder = name.components().filter(|part| *part != Component::CurDir).count() > 1;
    let from_here = has_folder.then(|| name.to_owned());

    let sure = beside(name).into_iter().chain(from_above).map(|path| (path, false));
    let guesses = from_here.into_iter().chain(moved);
    let guesses = guesses.filter(|path| path.canonicalize().is_ok_and(|path| path != real));
    let mut all = sure.chain(guesses.map(|path| (path, name.is_relative())));
    all.find(|(path, _)| path.exists()).unwrap_or_else(|| (folders[0].join(name), false))
}

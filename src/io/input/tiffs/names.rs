//! Finding the files of a TIFF stack, and putting them in order.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error};
use wildmatch::WildMatch;

use crate::input::disk::unreadable;

const FLAT_WORDS: [&str; 10] =
    ["flat", "flats", "flatfield", "white", "whites", "bright", "ob", "openbeam", "ref", "ff"];
const DARK_WORDS: [&str; 7] = ["dark", "darks", "darkfield", "dc", "df", "di", "dk"];

/// The TIFF files of a folder, told apart by the words in their names.
#[derive(Default)]
pub(in crate::input) struct TiffFolder {
    pub flats: Vec<PathBuf>,
    pub darks: Vec<PathBuf>,
    /// The others, by their names with `*` for each number.
    series: BTreeMap<String, Vec<PathBuf>>,
}

impl TiffFolder {
    pub fn read(folder: &Path) -> Result<Self> {
        let is_tiff =
            |name: &str| [".tif", ".tiff"].iter().any(|end| name.to_lowercase().ends_with(end));
        let files = list(folder, is_tiff)?;
        ensure!(!files.is_empty(), Data, "the folder {} has no TIFF files", folder.display());
        let mut sorted = Self::default();
        for file in files {
            let name = name_of(&file).to_lowercase();
            let has = |known: &[&str]| {
                name.split(|c: char| !c.is_alphabetic()).any(|word| known.contains(&word))
            };
            let group = if has(&DARK_WORDS) {
                &mut sorted.darks
            } else if has(&FLAT_WORDS) {
                &mut sorted.flats
            } else {
                let pattern =
                    pieces(&name_of(&file)).into_iter().map(|(text, number)| match number {
                        Some(_) => text + "*",
                        None => text,
                    });
                sorted.series.entry(pattern.collect()).or_default()
            };
            group.push(file);
        }
        Ok(sorted)
    }

    /// The files that are neither flats nor darks, if they are one series.
    pub fn others(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut series = self.series.values();
        if let (Some(only), None) = (series.next(), series.next()) {
            return Ok(only.clone());
        }
        let folder = folder.display();
        ensure!(
            !self.series.is_empty(),
            Data,
            "by their names, {folder} has only flats and darks; name the files by a pattern"
        );
        let spelled =
            self.series.iter().take(8).map(|(name, files)| format!("{name} ({})", files.len()));
        let spelled = spelled.collect::<Vec<_>>().join(", ");
        Err(error!(
            Data,
            "{folder} has several series of TIFF files: {spelled}; name one by its pattern"
        ))
    }
}

pub(in crate::input) fn is_pattern(path: &Path) -> bool {
    name_of(path).contains(['*', '?']) && !path.exists()
}

/// The files that match `*` and `?` in the last part of a path.
pub(in crate::input) fn matching(pattern: &Path) -> Result<Vec<PathBuf>> {
    let wanted = WildMatch::new(&name_of(pattern));
    let files = list(pattern.parent().unwrap_or(Path::new("")), |name| wanted.matches(name))?;
    ensure!(!files.is_empty(), File, "no file matches {}", pattern.display());
    Ok(files)
}

/// A file that is missing from an evenly numbered series would shift every later angle.
pub(in crate::input) fn warn_of_gaps(files: &[PathBuf], warnings: &Warnings) {
    let last_number =
        |file: &PathBuf| pieces(&name_of(file)).iter().rev().find_map(|piece| piece.1);
    let Some(numbers) = files.iter().map(last_number).collect::<Option<Vec<_>>>() else { return };
    let steps: Vec<_> = numbers.windows(2).map(|pair| pair[1].wrapping_sub(pair[0])).collect();
    if let Some(at) = steps.iter().position(|step| Some(step) != steps.iter().min()) {
        let (before, after) = (files[at].display(), name_of(&files[at + 1]));
        warnings.warn(format!("the numbers of the files jump from {before} to {after}"));
    }
}

/// In natural order, where 10 comes after 9. Hidden files are left out.
fn list(folder: &Path, is_wanted: impl Fn(&str) -> bool) -> Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(Path::new(".").join(folder));
    let mut files = Vec::new();
    for entry in entries.map_err(|cause| unreadable(folder, cause))? {
        let path = folder.join(entry.map_err(|cause| unreadable(folder, cause))?.file_name());
        let name = name_of(&path);
        if !name.starts_with('.') && is_wanted(&name) && !path.is_dir() {
            files.push(path);
        }
    }
    files.sort_by_cached_key(|file| (pieces(&name_of(file)), file.clone()));
    Ok(files)
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// A name as stretches of text, each with the number that follows it.
fn pieces(mut name: &str) -> Vec<(String, Option<u128>)> {
    let mut pieces = Vec::new();
    while !name.is_empty() {
        let (text, rest) =
            name.split_at(name.find(|c: char| c.is_ascii_digit()).unwrap_or(name.len()));
        name = rest.trim_start_matches(|c: char| c.is_ascii_digit());
        pieces.push((text.to_owned(), rest[..rest.len() - name.len()].parse().ok()));
    }
    pieces
}

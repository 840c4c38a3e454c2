//! Finding the files of a TIFF stack, and putting them in order.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error};
use wildmatch::WildMatch;

use super::order::{self, Name, UNIT};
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
        for (numbered, file) in files {
            let name = name_of(&file).to_lowercase();
            let has = |known: &[&str]| {
                name.split(|c: char| !c.is_alphabetic()).any(|word| known.contains(&word))
            };
            let group = if has(&DARK_WORDS) {
                &mut sorted.darks
            } else if has(&FLAT_WORDS) {
                &mut sorted.flats
            } else {
                sorted.series.entry(numbered.pattern()).or_default()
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
    Ok(files.into_iter().map(|(_, file)| file).collect())
}

/// A file that is missing from an evenly numbered series would shift every later angle.
pub(in crate::input) fn warn_of_gaps(files: &[PathBuf], warnings: &Warnings) {
    let names = parse_names(files);
    let column = |place: usize| -> Option<Vec<i128>> {
        let numbers: Vec<_> =
            names.iter().map(|name| name.pieces.get(place)?.1).collect::<Option<_>>()?;
        numbers.windows(2).any(|pair| pair[0] != pair[1]).then_some(numbers)
    };
    let places = 0..names.first().map_or(0, |name| name.pieces.len());
    // One even column is enough: the others may be times or measured angles.
    let gaps: Option<Vec<_>> = places.filter_map(column).map(|it| first_gap(&it)).collect();
    if let Some(&at) = gaps.unwrap_or_default().last() {
        let (before, after) = (files[at].display(), name_of(&files[at + 1]));
        warnings.warn(format!("the numbers of the files jump from {before} to {after}"));
    }
}

fn first_gap(numbers: &[i128]) -> Option<usize> {
    let steps: Vec<_> = numbers.windows(2).map(|pair| pair[1].abs_diff(pair[0])).collect();
    let least = *steps.iter().min()?;
    // Decimals are rounded, so their steps differ a little.
    let slack = if numbers.iter().all(|number| number % UNIT == 0) { 0 } else { least / 2 };
    steps.iter().position(|step| step - least > slack)
}

fn parse_names(files: &[PathBuf]) -> Vec<Name> {
    order::parse(&files.iter().map(|file| name_of(file)).collect::<Vec<_>>())
}

/// In the order of the values of their numbers. Hidden files are left out.
fn list(folder: &Path, is_wanted: impl Fn(&str) -> bool) -> Result<Vec<(Name, PathBuf)>> {
    let entries = std::fs::read_dir(Path::new(".").join(folder));
    let mut files = Vec::new();
    for entry in entries.map_err(|cause| unreadable(folder, cause))? {
        let path = folder.join(entry.map_err(|cause| unreadable(folder, cause))?.file_name());
        let name = name_of(&path);
        if !name.starts_with('.') && is_wanted(&name) && !path.is_dir() {
            files.push(path);
        }
    }
    let mut files: Vec<_> = parse_names(&files).into_iter().zip(files).collect();
    files.sort();
    Ok(files)
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

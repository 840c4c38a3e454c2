//! Finding the files of a TIFF stack, and putting them in order.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use tomostep_base::warnings::Warnings;
use tomostep_base::{FindingKind, Result, ensure, error, finding};
use wildmatch::WildMatch;

use super::order::{self, Name, UNIT};
use crate::input::disk::unreadable;

const FLAT_WORDS: [&str; 10] =
    ["flat", "flats", "flatfield", "white", "whites", "bright", "ob", "openbeam", "ref", "ff"];
const DARK_WORDS: [&str; 7] = ["dark", "darks", "darkfield", "dc", "df", "di", "dk"];
pub(in crate::input) const ENDINGS: [&str; 2] = [".tif", ".tiff"];
/// A series is the scan if it has so many files for each of the others.
const FRAMES_TO_A_STRAY: usize = 10;

/// The TIFF files of a folder, told apart by the words in their names.
#[derive(Default)]
pub(in crate::input) struct TiffFolder {
    pub flats: Vec<PathBuf>,
    pub darks: Vec<PathBuf>,
    /// The others, by their names with `*` for each number.
    series: BTreeMap<String, Vec<PathBuf>>,
}

impl TiffFolder {
    /// What the folder itself lacks is looked for in the folders within it.
    pub fn read(folder: &Path) -> Result<Self> {
        let mut sorted = Self::default();
        sorted.add(folder, "")?;
        let mut within = Self::default();
        for (_, inner) in list(folder, |path| path.is_dir())? {
            let name = name_of(&inner);
            let is_wanted = has_word(&name, &DARK_WORDS) || has_word(&name, &FLAT_WORDS);
            if sorted.series.is_empty() || is_wanted {
                // A folder that may not be read is likely to be none of the scan's.
                within.add(&inner, &format!("{name}/")).ok();
            }
        }
        for (own, other) in [(&mut sorted.flats, within.flats), (&mut sorted.darks, within.darks)] {
            if own.is_empty() {
                *own = other;
            }
        }
        sorted.series.append(&mut within.series);
        ensure!(
            !(sorted.series.is_empty() && sorted.flats.is_empty() && sorted.darks.is_empty()),
            Data,
            "the folder {} has no TIFF files",
            folder.display()
        );
        Ok(sorted)
    }

    /// `prefix` counts as a part of each name.
    fn add(&mut self, folder: &Path, prefix: &str) -> Result<()> {
        for (numbered, file) in list(folder, |path| ends_with(path, &ENDINGS))? {
            let name = format!("{prefix}{}", name_of(&file));
            let group = if has_word(&name, &DARK_WORDS) {
                &mut self.darks
            } else if has_word(&name, &FLAT_WORDS) {
                &mut self.flats
            } else {
                self.series.entry(format!("{prefix}{}", numbered.pattern())).or_default()
            };
            group.push(file);
        }
        Ok(())
    }

    pub fn into_series(self) -> impl Iterator<Item = Vec<PathBuf>> {
        self.series.into_values()
    }

    /// The files that are neither flats nor darks, if they are one series but for a few strays.
    pub fn others(&self, folder: &Path, warnings: &Warnings) -> Result<Vec<PathBuf>> {
        let folder = folder.display();
        let Some((name, longest)) = self.series.iter().max_by_key(|(_, files)| files.len()) else {
            return Err(error!(
                Data,
                "by their names, {folder} has only flats and darks; name the files by a pattern"
            ));
        };
        let spell = |but: &str| {
            let series = self.series.iter().filter(|(name, _)| *name != but).take(8);
            let spelled = series.map(|(name, files)| format!("{name} ({})", files.len()));
            spelled.collect::<Vec<_>>().join(", ")
        };
        let strays = self.series.values().map(Vec::len).sum::<usize>() - longest.len();
        if strays * FRAMES_TO_A_STRAY > longest.len() {
            let all = spell("");
            let cause = error!(
                Data,
                "{folder} has several series of TIFF files: {all}; name one by its pattern"
            );
            return Err(cause.about(FindingKind::Layout));
        }
        if strays > 0 {
            warnings.report(finding!(
                Layout,
                "in {folder}, the {} files {name} are read, and not {}",
                longest.len(),
                spell(name)
            ));
        }
        Ok(longest.clone())
    }
}

fn has_word(name: &str, known: &[&str]) -> bool {
    name.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| known.contains(&word))
}

fn ends_with(file: &Path, endings: &[&str]) -> bool {
    endings.iter().any(|end| name_of(file).to_lowercase().ends_with(end)) && !file.is_dir()
}

/// The files with one of some endings, in any letter case.
pub(in crate::input) fn files_ending(folder: &Path, endings: &[&str]) -> Result<Vec<PathBuf>> {
    Ok(list(folder, |path| ends_with(path, endings))?.into_iter().map(|(_, file)| file).collect())
}

pub(in crate::input) fn is_pattern(path: &Path) -> bool {
    name_of(path).contains(['*', '?']) && !path.exists()
}

/// The files that match `*` and `?` in the last part of a path.
pub(in crate::input) fn matching(pattern: &Path) -> Result<Vec<PathBuf>> {
    let wanted = WildMatch::new(&name_of(pattern));
    let files = list(pattern.parent().unwrap_or(Path::new("")), |path| {
        wanted.matches(&name_of(path)) && !path.is_dir()
    })?;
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
        warnings.report(finding!(Views, "the numbers of the files jump from {before} to {after}"));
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
fn list(folder: &Path, is_wanted: impl Fn(&Path) -> bool) -> Result<Vec<(Name, PathBuf)>> {
    let entries = std::fs::read_dir(Path::new(".").join(folder));
    let mut files = Vec::new();
    for entry in entries.map_err(|cause| unreadable(folder, cause))? {
        let path = folder.join(entry.map_err(|cause| unreadable(folder, cause))?.file_name());
        if !name_of(&path).starts_with('.') && is_wanted(&path) {
            files.push(path);
        }
    }
    let mut files: Vec<_> = parse_names(&files).into_iter().zip(files).collect();
    files.sort();
    Ok(files)
}

pub(in crate::input) fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

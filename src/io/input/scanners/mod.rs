//! The files and folders that laboratory scanners write.
//!
//! Public readers disagree on these vendors' signs. So the center, the roll and the direction of
//! rotation are left to be found from the data.

mod cone;
pub(super) mod metaimage;
mod nikon;
mod series;
pub(super) mod settings;
mod skyscan;
#[cfg(test)]
mod tests;
pub(super) mod zeiss;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use tomostep_base::warnings::Warnings;
use tomostep_base::{FindingKind, Result, error};
use tomostep_options::Options;

use self::settings::Settings;
use super::cause::cause_about;
use super::disk::{first_bytes, leading_bytes};
use super::hdf::ReadContext;
use super::layout::FileLayout;
use super::list::text;
use super::tiffs::is_tiff;
use super::tiffs::names::{self, files_ending, name_of};
use super::vectors;

/// Scanners' settings take a few kilobytes.
const MOST_SETTINGS_BYTES: u64 = 1 << 20;
/// Zeiss scanners leave series with these words in their names beside the scan.
const AUXILIARY_WORDS: [&str; 2] = ["drift", "warmup"];

/// A file that describes a scan.
enum ScanFile {
    Nikon(Settings),
    SkyScan(Settings),
    Zeiss,
    MetaImage,
    RtkGeometry,
}

impl ScanFile {
    fn recognize(path: &Path) -> Result<Option<Self>> {
        let start = first_bytes(path)?;
        if zeiss::is_compound_file(&start) {
            return Ok(Some(Self::Zeiss));
        }
        // These may quote a scanner's settings.
        if is_tiff(&start) || start.starts_with(b"\x89HDF") || start.starts_with(b"MATLAB") {
            return Ok(None);
        }
        if metaimage::is_metaimage(path) {
            return Ok(Some(Self::MetaImage));
        }
        let Ok(text) = text::decode(&leading_bytes(path, MOST_SETTINGS_BYTES)?) else {
            return Ok(None);
        };
        let settings = Settings::parse(&text, path.display().to_string());
        Ok(if nikon::describes(&settings) {
            Some(Self::Nikon(settings))
        } else if skyscan::describes(&settings) {
            Some(Self::SkyScan(settings))
        } else {
            vectors::rtk::is_geometry(&text).then_some(Self::RtkGeometry)
        })
    }
}

/// `None` if no scanner wrote this file or folder.
pub(super) fn layout(
    path: &Path,
    options: &Options,
    context: &Rc<ReadContext>,
    warnings: &Warnings,
) -> Result<Option<FileLayout>> {
    if path.is_dir() {
        return scan_in(path)?.map_or(Ok(None), |file| layout(&file, options, context, warnings));
    }
    let Some(file) = ScanFile::recognize(path)? else { return Ok(None) };
    context.files.borrow_mut().insert(path.to_owned());
    let layout = match file {
        ScanFile::Nikon(settings) => nikon::layout(path, settings, options, context, warnings),
        ScanFile::SkyScan(settings) => skyscan::layout(path, &settings, warnings),
        ScanFile::Zeiss => zeiss::layout(path, context, warnings),
        ScanFile::MetaImage => metaimage::layout(path, context),
        ScanFile::RtkGeometry => metaimage::layout_of_geometry(path, context),
    };
    layout.map(Some).map_err(|cause| cause_about(FindingKind::Geometry, cause))
}

/// The file that describes the folder's scan, unless it holds nothing but TIFF frames.
fn scan_in(folder: &Path) -> Result<Option<PathBuf>> {
    let recognized = |ends: &[&str]| -> Result<Vec<PathBuf>> {
        let mut files = files_ending(folder, ends)?;
        files.retain(|file| matches!(ScanFile::recognize(file), Ok(Some(_))));
        Ok(files)
    };
    let scans = recognized(&[".xtekct", ".log", ".txrm"])?;
    let is_auxiliary = |file: &PathBuf| {
        let name = name_of(file).to_lowercase();
        name.ends_with("_rec.log")
            || name.ends_with(".txrm") && AUXILIARY_WORDS.iter().any(|word| name.contains(word))
    };
    let main: Vec<_> = scans.iter().filter(|file| !is_auxiliary(file)).cloned().collect();
    let mut scans = if main.is_empty() { scans } else { main };
    if scans.is_empty() {
        scans = recognized(&[".xml"])?;
    }
    // Beside TIFF frames, a MetaImage is likelier to be their reconstruction.
    if scans.is_empty() && files_ending(folder, &names::ENDINGS)?.is_empty() {
        scans = recognized(&metaimage::ENDINGS)?;
    }
    at_most_one(scans, folder, "scans")
}

fn at_most_one(mut files: Vec<PathBuf>, folder: &Path, what: &str) -> Result<Option<PathBuf>> {
    if files.len() < 2 {
        return Ok(files.pop());
    }
    let names = files.iter().take(8).map(|file| name_of(file)).collect::<Vec<_>>().join(", ");
    let folder = if folder == Path::new("") { Path::new(".") } else { folder };
    Err(error!(Data, "{} has several {what}: {names}; name one", folder.display())
        .about(FindingKind::Layout))
}

fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(Path::new(""))
}

fn stem_of(file: &Path) -> String {
    file.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

/// The file or folder of this name in any letter case, since Windows wrote it.
fn member(folder: &Path, name: &str) -> Option<PathBuf> {
    let entries = std::fs::read_dir(Path::new(".").join(folder)).ok()?.flatten();
    let mut paths = entries.map(|entry| folder.join(entry.file_name()));
    paths.find(|path| name_of(path).to_lowercase() == name.to_lowercase())
}

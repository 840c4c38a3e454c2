//! Lists of numbers in text files, as people, scripts and spreadsheets write them.

mod grid;
mod table;
#[cfg(test)]
mod tests;
pub(super) mod text;

use std::path::Path;

use tomostep_base::{Result, ensure};

pub(super) use self::grid::Grid;
use super::disk::{leading_bytes, unreadable};

const MOST_BYTES: u64 = 64 << 20;

/// Angles, image keys or exposures, as stored.
#[derive(Clone, Debug, Default)]
pub(super) struct List {
    pub values: Vec<f64>,
    pub origin: String,
    pub unit: Option<String>,
    /// A live writer could append to it.
    pub may_grow: bool,
}

impl List {
    pub fn degrees(values: Vec<f64>, origin: String) -> Self {
        Self { values, origin, unit: Some("deg".to_owned()), may_grow: false }
    }

    /// `expected` holds the lengths that would fit the scan.
    pub fn read_text(path: &Path, expected: &[usize]) -> Result<Self> {
        let column = parse_file(path, |text| table::parse(text, expected))?;
        let (origin, unit) = (path.display().to_string(), column.unit.map(String::from));
        Ok(Self { values: column.values, origin, unit, may_grow: false })
    }
}

pub(super) fn read_text(path: &Path) -> Result<String> {
    let (length, origin) =
        (path.metadata().map_err(|cause| unreadable(path, cause))?.len(), path.display());
    ensure!(length <= MOST_BYTES, Data, "{origin} is past the limit of 64 MiB for a list");
    text::decode(&leading_bytes(path, MOST_BYTES)?)
        .map_err(|cause| cause.reworded(format!("{origin}: {cause}")))
}

/// Names the file in any error.
pub(super) fn parse_file<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    parse(&read_text(path)?).map_err(|cause| cause.reworded(format!("{}: {cause}", path.display())))
}

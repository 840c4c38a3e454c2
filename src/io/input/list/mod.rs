//! Lists of numbers in text files, as people, scripts and spreadsheets write them.

mod table;
#[cfg(test)]
mod tests;
mod text;

use std::io::Read;
use std::path::Path;

use tomostep_base::{Error, Result, ensure, memory};

use super::disk::unreadable;

const MOST_BYTES: u64 = 64 << 20;

/// Angles or image keys, as stored.
#[derive(Clone, Debug, Default)]
pub(super) struct List {
    pub values: Vec<f64>,
    pub origin: String,
    pub unit: Option<String>,
    /// A live writer could append to it.
    pub may_grow: bool,
}

impl List {
    /// `expected` holds the lengths that would fit the scan.
    pub fn read_text(path: &Path, expected: &[usize]) -> Result<Self> {
        let failure = |cause| unreadable(path, cause);
        let file = std::fs::File::open(path).map_err(failure)?;
        let (length, origin) =
            (file.metadata().map_err(failure)?.len(), path.display().to_string());
        ensure!(length <= MOST_BYTES, Data, "{origin} is past the limit of 64 MiB for a list");
        let mut bytes = memory::reserved(length as usize)?;
        file.take(MOST_BYTES).read_to_end(&mut bytes).map_err(failure)?;
        let column = text::decode(&bytes)
            .and_then(|text| table::parse(&text, expected))
            .map_err(|cause| Error::new(cause.kind(), format!("{origin}: {cause}")))?;
        let unit = column.unit.map(String::from);
        Ok(Self { values: column.values, origin, unit, may_grow: false })
    }
}

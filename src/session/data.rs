//! The caller's measurements, from a file or from memory.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::configurable::Holder;
use super::{Configurable, Geometry};
use crate::error::{Result, error};
use crate::options::{Key, Options, Scope};
use crate::scan::optical::OpticalScan;
use crate::scan::{Field, Frames, Role, Scan};
use crate::warnings::Warnings;

/// Measurements. A session given empty data takes its views as they are pushed.
#[derive(Clone, Default)]
pub struct Data {
    pub(crate) options: Options,
    pub(crate) warnings: Warnings,
    pub(crate) scan: Scan,
    pub(crate) optical: Option<OpticalScan>,
    /// Every file that is read, the one that was opened first. No output may replace them.
    pub(crate) files: Vec<PathBuf>,
    /// The unit of length, if a file names one.
    pub(crate) unit: Option<String>,
    pub(crate) angles: Vec<f64>,
}

impl Data {
    /// Empty data.
    pub fn new() -> Self {
        Self::default()
    }

    /// Finds a scan in a file, as the options set so far direct.
    pub fn open(&mut self, path: &Path) -> Result<()> {
        (self.scan, self.angles) = crate::io::input::find(path, &self.options)?;
        self.files = vec![path.to_owned()];
        Ok(())
    }

    /// What a file holds, what is missing and which option supplies it, as pairs of label and text.
    pub fn inspect(&self, path: &Path) -> Result<Vec<(String, String)>> {
        let (scan, _) = crate::io::input::find(path, &self.options)?;
        let shape = scan.counts.map(|counts| format!("{:?}", counts.shape()));
        Ok(vec![("counts".to_owned(), shape.unwrap_or_default())])
    }

    /// The geometry that the opened file describes.
    pub fn geometry(&self) -> Result<Geometry> {
        let counts = self.scan.counts.as_ref().ok_or_else(|| error!(State, "no file is open"))?;
        let [_, rows, channels] = counts.shape();
        Geometry::new(&self.angles, rows, channels)
    }

    /// Takes the oldest warning that is waiting.
    pub fn take_warning(&self) -> Option<String> {
        self.warnings.take()
    }

    pub(crate) fn set_frames(&mut self, role: Role, frames: Arc<dyn Frames>) -> Result<()> {
        let field = |frames| Some(Field::Frames { frames, taken_after: None });
        match role {
            Role::Counts => self.scan.counts = Some(frames),
            Role::Flats => self.scan.flats = field(frames),
            Role::Darks => self.scan.darks = field(frames),
            Role::Background => self.scan.background = field(frames),
            Role::LineIntegrals => self.scan.line_integrals = Some(frames),
            Role::Weights => self.scan.weights = Some(frames),
        }
        Ok(())
    }
}

impl Holder for Data {
    const SCOPE: Scope = Scope::Data;

    fn options(&self) -> &Options {
        &self.options
    }

    fn options_mut(&mut self, _: Key) -> Result<&mut Options> {
        Ok(&mut self.options)
    }
}

impl Configurable for Data {}

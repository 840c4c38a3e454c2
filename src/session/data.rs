//! The caller's measurements, from a file or from memory.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::configurable::Holder;
use super::{Configurable, Geometry};
use crate::error::{Result, error};
use crate::options::{Key, Options, Scope};
use crate::scan::optical::OpticalScan;
use crate::scan::{Frames, Role, Scan};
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
}

impl Data {
    /// Empty data.
    pub fn new() -> Self {
        Self::default()
    }

    /// Finds a scan in a file, as the options set so far direct.
    pub fn open(&mut self, path: &Path) -> Result<()> {
        Err(error!(Unsupported, "cannot read {}", path.display()))
    }

    /// What a file holds, what is missing and which option supplies it, as pairs of label and text.
    pub fn inspect(&self, path: &Path) -> Result<Vec<(String, String)>> {
        Err(error!(Unsupported, "cannot read {}", path.display()))
    }

    /// The geometry that the opened file describes.
    pub fn geometry(&self) -> Result<Geometry> {
        Err(error!(State, "no file is open"))
    }

    /// Takes the oldest warning that is waiting.
    pub fn take_warning(&self) -> Option<String> {
        self.warnings.take()
    }

    pub(crate) fn set_frames(&mut self, _role: Role, _frames: Arc<dyn Frames>) -> Result<()> {
        Err(error!(Unsupported, "cannot take frames"))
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

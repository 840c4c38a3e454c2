//! The caller's measurements, from a file or from memory.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, error, finding};
use tomostep_io::input::{self, Found, Measurements, Setup};
use tomostep_options::{Key, Options, Scope};
use tomostep_platform::files::Stamp;
use tomostep_scan::optical::OpticalScan;
use tomostep_scan::{Field, Frames, Role, Scan};

use super::configurable::Holder;
use super::{Configurable, Geometry, recorded};

/// Measurements. A session given empty data takes its views as they are pushed.
#[derive(Clone, Default)]
pub struct Data {
    pub(crate) options: Options,
    pub(crate) warnings: Warnings,
    pub(crate) scan: Scan,
    pub(crate) optical: Option<OpticalScan>,
    /// Every file that is read, the one that was opened first. No output may replace them.
    pub(crate) files: Vec<PathBuf>,
    /// How each was when it was opened; none for a file that is followed.
    stamps: Vec<Option<Stamp>>,
    /// The unit of length, if a file names one.
    pub(crate) unit: Option<String>,
    pub(crate) setup: Option<Setup>,
}

impl Data {
    /// Empty data.
    pub fn new() -> Self {
        Self::default()
    }

    /// Finds a scan in a file, as the options set so far direct, in place of any measurements held.
    /// The path may also be a folder of TIFF files, or a pattern that matches some.
    pub fn open(&mut self, path: &Path) -> Result<()> {
        self.adopt(input::find(path, &self.options, &self.warnings)?);
        self.stamps = self.files.iter().map(|file| Stamp::of(file)).collect();
        Ok(())
    }

    pub(super) fn adopt(&mut self, Found { measurements, files, unit, .. }: Found) {
        (self.scan, self.setup, self.optical) = match measurements {
            Measurements::Transmission(scan, setup) => (scan, Some(*setup), None),
            Measurements::Optical(scan) => (Scan::default(), None, Some(scan)),
        };
        (self.files, self.stamps, self.unit) = (files, Vec::new(), unit);
    }

    /// Warns if a file whose frames are yet to be read is no longer the one that was opened.
    pub(super) fn doubt_changed_files(&self, warnings: &Warnings) {
        let mut files = self.files.iter().zip(&self.stamps).filter(|_| self.optical.is_none());
        // A name that leads nowhere may be relative to a folder that the host has since left.
        let has_changed = |(file, stamp): &(&PathBuf, &Option<Stamp>)| {
            Stamp::of(file).is_some_and(|now| stamp.as_ref().is_some_and(|then| *then != now))
        };
        if let Some((file, _)) = files.find(has_changed) {
            warnings.report(finding!(
                File,
                "{} has changed since it was opened, so the frames may belong to another scan than \
                 the angles and flats; open it again",
                file.display()
            ));
        }
    }

    /// Lets go of the frames.
    pub(super) fn close(&mut self) {
        (self.scan, self.setup) = (self.scan.closed(), None);
    }

    /// What a file holds, what is missing and which option supplies it, as pairs of label and text.
    pub fn inspect(&self, path: &Path) -> Result<Vec<(String, String)>> {
        input::inspect(path, &self.options, &self.warnings)
    }

    /// The geometry that the opened file describes. Fails if the file has no usable angles.
    pub fn geometry(&self) -> Result<Geometry> {
        match (&self.setup, &self.optical) {
            (Some(setup), _) => recorded::geometry(setup, &self.options),
            (None, Some(scan)) if !scan.sources.is_empty() => {
                Geometry::optical(&scan.sources, &scan.detectors)
            }
            _ => Err(error!(State, "no file is open")),
        }
    }

    /// Whether these are measurements of diffuse light.
    #[doc(hidden)]
    pub fn is_optical(&self) -> bool {
        self.optical.is_some()
    }

    /// Takes the oldest warning that is waiting.
    pub fn take_warning(&self) -> Option<String> {
        self.warnings.take()
    }

    /// Calls `listener` with each warning of these data as it arises, on any thread.
    pub fn on_warning(&self, listener: impl Fn(&str) + Send + Sync + 'static) {
        self.on_finding(move |finding| listener(finding.message()));
    }

    /// Counts and line integrals take each other's place.
    pub(crate) fn set_frames(&mut self, role: Role, frames: Arc<dyn Frames>) {
        let field = |frames| Some(Field::Frames { frames, taken_after: None });
        match role {
            Role::Counts => (self.scan.counts, self.scan.line_integrals) = (Some(frames), None),
            Role::Flats => self.scan.flats = field(frames),
            Role::Darks => self.scan.darks = field(frames),
            Role::Background => self.scan.background = field(frames),
            Role::LineIntegrals => {
                (self.scan.line_integrals, self.scan.counts) = (Some(frames), None)
            }
            Role::Weights => self.scan.weights = Some(frames),
            Role::BadPixels => self.scan.bad_pixels = Some(frames),
        }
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

//! Where the known formats keep the parts of a scan.

mod beam;
mod detector;
mod exchange;
mod geometry;
mod length;
mod nexus;
mod records;
mod search;
mod source;

use std::path::{Path, PathBuf};

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, finding};
use tomostep_options::Options;
use tomostep_options::table::COUNTS_FROM;

pub(super) use self::geometry::RecordedGeometry;
pub(super) use self::length::Length;
pub use self::length::millimeters;
pub(super) use self::records::Records;
pub use self::source::ConeBeam;
use super::angles::PlannedRotation;
use super::axes::Flips;
use super::hdf::Node;
use super::place::Place;
use super::tiffs::names::TiffFolder;

/// Something that a file may lack, or have in a broken state.
pub(super) type Part<T> = Result<Option<T>>;

/// The parts of a scan that were found without being told where.
pub(super) struct FileLayout {
    pub format: String,
    pub counts: Part<Place>,
    pub line_integrals: Part<Place>,
    pub weights: Part<Place>,
    pub flats: FieldLocation,
    pub darks: FieldLocation,
    pub background: FieldLocation,
    pub keys: Part<Place>,
    pub angles: Part<Place>,
    pub plan: Option<PlannedRotation>,
    /// No standard says that these datasets are what we take them for.
    pub counts_are_guessed: bool,
    pub angles_are_guessed: bool,
    /// They are line integrals, unless the options speak of flats or darks.
    pub counts_may_be_logged: bool,
    /// The format lets a dataset's attribute change the order of its axes.
    pub heeds_axes: bool,
    pub flips: Flips,
    pub geometry: RecordedGeometry,
    pub records: Records,
}

/// Flats, darks or a background.
pub(super) struct FieldLocation {
    pub frames: Part<Place>,
    /// To use if no frames were taken, and where it is stored.
    pub constant: Option<(f32, String)>,
    /// For each frame, how many views came before it.
    pub taken_after: Option<Vec<usize>>,
}

impl Default for FieldLocation {
    fn default() -> Self {
        Self { frames: Ok(None), constant: None, taken_after: None }
    }
}

impl FileLayout {
    pub fn empty(format: &str) -> Self {
        Self {
            format: format.to_owned(),
            counts: Ok(None),
            line_integrals: Ok(None),
            weights: Ok(None),
            flats: FieldLocation::default(),
            darks: FieldLocation::default(),
            background: FieldLocation::default(),
            keys: Ok(None),
            angles: Ok(None),
            plan: None,
            counts_are_guessed: false,
            angles_are_guessed: false,
            counts_may_be_logged: false,
            heeds_axes: true,
            flips: Flips::default(),
            geometry: RecordedGeometry::default(),
            records: Records::default(),
        }
    }

    pub fn of_folder(path: &Path, options: &Options, warnings: &Warnings) -> Result<Self> {
        let quiet = Warnings::default();
        let warnings = if options.is_set(COUNTS_FROM) { &quiet } else { warnings };
        let folder = TiffFolder::read(path)?;
        let field = |files: Vec<PathBuf>| {
            let frames = Ok((!files.is_empty()).then_some(Place::Tiffs(files)));
            FieldLocation { frames, ..FieldLocation::default() }
        };
        Ok(Self {
            counts: folder.others(path, warnings).map(|files| Some(Place::Tiffs(files))),
            flats: field(folder.flats),
            darks: field(folder.darks),
            ..Self::empty("TIFF")
        })
    }

    /// Looks in the group `entry`, or else in the whole file.
    pub fn find(root: &Node, entry: Option<&str>, warnings: &Warnings) -> Result<Self> {
        let top = entry.map_or_else(|| Ok(root.clone()), |entry| root.require(entry))?;
        let exchange = if entry.is_some() { Some(top.clone()) } else { root.get("exchange")? };
        let entries = nexus::entries(&top, "NXtomo");
        let mut layout = if !nexus::entries(&top, "NXtomoproc").is_empty() && entries.is_empty() {
            let counts = Err(error!(
                Data,
                "{} holds a reconstruction, not a scan",
                root.file_path().display()
            ));
            Self { counts, ..Self::empty("NeXus NXtomoproc") }
        } else if let Some(group) =
            exchange.filter(|group| exchange::holds_scan(group, !entries.is_empty()))
        {
            exchange::layout(&group, warnings)
        } else if let Some(first) = entries.first() {
            if entries.len() > 1 {
                let names: Vec<_> = entries.iter().map(|(name, _)| name.as_str()).collect();
                warnings.report(finding!(
                    Layout,
                    "the file has the scans {}; the first is read, and 'entry' chooses another",
                    names.join(", ")
                ));
            }
            nexus::layout(&first.1, warnings)
        } else {
            search::layout(&top)
        };
        beam::read(entries.first().map_or(&top, |entry| &entry.1), &mut layout.geometry.options);
        if let Some(group) = root.find("geometry")
            && let Some(version) = group.number_attribute("tomostep_scan_version")
        {
            ensure!(
                version == 1.0 || version == 2.0,
                Unsupported,
                "{group} has version {version}; this release reads versions 1 and 2"
            );
            layout.geometry = RecordedGeometry::recorded(&group)?;
        }
        Ok(layout)
    }
}

/// The first of several paths that leads anywhere; failing that, the first broken link.
fn first_of(group: &Node, paths: &[&str]) -> Part<Place> {
    let found = paths.iter().find_map(|path| group.find(path).map(Ok));
    let found = found.or_else(|| paths.iter().find_map(|path| group.get(path).transpose()));
    Ok(found.transpose()?.map(Place::Dataset))
}

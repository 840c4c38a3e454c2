//! The parts of a scan as they are stored: those that the options name, and else the file's own.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, finding};
use tomostep_options::table::*;
use tomostep_options::{Key, Options};
use tomostep_scan::Role;

use super::ancillary::Ancillary;
use super::angles::{self, Angles, PlannedRotation};
use super::axes::{AxisOrder, Flips};
use super::hdf::{Node, ReadContext};
use super::keys::ImageKeys;
use super::layout::{FileLayout, Part, RecordedGeometry};
use super::open_files::OpenFiles;
use super::opener::Opener;
use super::place::Place;
use super::scanners;
use super::stack::{Stack, StoredField};
use super::tiffs::names;

/// Each part fails on its own, so that `inspect` can show the others.
pub(super) struct Contents {
    pub format: String,
    /// Counts or line integrals, with any flats and darks that the keys mark.
    pub frames: Result<Stack>,
    pub role: Role,
    pub keys: Part<ImageKeys>,
    pub flats: Part<StoredField>,
    pub darks: Part<StoredField>,
    pub background: Part<StoredField>,
    pub weights: Part<Stack>,
    /// As listed: one for each frame, or for each view.
    pub angles: Part<Angles>,
    pub angles_may_grow: bool,
    /// An option has named their list.
    angles_are_named: bool,
    pub flips: Flips,
    pub plan: Option<PlannedRotation>,
    pub geometry: RecordedGeometry,
    pub ancillary: Ancillary,
    pub files: Vec<PathBuf>,
    pub open_files: OpenFiles,
    /// A SWMR writer has one of the files open, or died with it open.
    pub has_writer: bool,
}

impl Contents {
    pub fn gather(
        path: &Path,
        options: &Options,
        warnings: &Warnings,
        is_live: bool,
    ) -> Result<Self> {
        check_options(options)?;
        let context = Rc::new(ReadContext::new(is_live));
        let (root, mut layout) = find_layout(path, options, &context, warnings)?;
        let order = options.text(AXES).and_then(AxisOrder::parse);
        let opener = Opener {
            options,
            warnings,
            root,
            context,
            order,
            heeds_axes: layout.heeds_axes,
            flips: layout.flips,
        };

        // Flats and darks go only with counts.
        let names_counts = [COUNTS_FROM, FLATS_FROM, DARKS_FROM, BACKGROUND_FROM]
            .iter()
            .any(|key| options.text(key).is_some_and(|text| !text.eq_ignore_ascii_case("none")));
        if layout.counts_may_be_logged && !names_counts {
            std::mem::swap(&mut layout.counts, &mut layout.line_integrals);
        }
        let has_only_lines =
            matches!((&layout.counts, &layout.line_integrals), (Ok(None), Ok(Some(_)) | Err(_)));
        let (role, key, own) = if options.is_set(LINE_INTEGRALS_FROM)
            || has_only_lines && !options.is_set(COUNTS_FROM)
        {
            (Role::LineIntegrals, LINE_INTEGRALS_FROM, layout.line_integrals)
        } else {
            (Role::Counts, COUNTS_FROM, layout.counts)
        };
        check_roles(role, options)?;
        let main = opener.main(key, role, own, layout.counts_are_guessed);
        let frames = main.as_ref().map_or(0, |(stack, _)| stack.frames());
        let keys = opener.keys(layout.keys, frames);
        let known_keys = keys.as_ref().ok().and_then(Option::as_ref);
        let views = known_keys.map_or(frames, |keys| keys.views.len());
        let ancillary = opener.ancillary(layout.records, main.as_ref().ok(), &[frames, views]);
        let angles = match ancillary.vectors {
            Ok(Some(_)) if !is_live => Ok(None),
            _ => opener.angles(layout.angles, &[frames, views], layout.angles_are_guessed),
        };

        let (counts, lines) = match (&main, role) {
            (Ok(main), Role::Counts) => (Some(main), None),
            (main, _) => (None, main.as_ref().ok()),
        };
        let field = |key, role, own| {
            counts.map_or(Ok(None), |counts| opener.field(key, role, own, counts, known_keys))
        };
        let flats = field(FLATS_FROM, Role::Flats, layout.flats);
        let darks = field(DARKS_FROM, Role::Darks, layout.darks);
        let background = field(BACKGROUND_FROM, Role::Background, layout.background);
        let weights = lines.map_or(Ok(None), |lines| opener.weights(layout.weights, lines));

        if let Some(guess) = opener.context.guessed_file.get() {
            warnings.report(finding!(Layout, "{guess}"));
        }
        let others = opener.context.files.take().into_iter().filter(|file| file != path);
        Ok(Self {
            format: layout.format,
            frames: main.map(|(stack, _)| stack),
            role,
            keys,
            flats,
            darks,
            background,
            weights,
            angles_may_grow: matches!(angles, Ok(Some((_, true)))),
            angles: angles.map(|found| found.map(|(angles, _)| angles)),
            angles_are_named: options.is_set(ANGLES_FROM),
            flips: layout.flips,
            plan: layout.plan,
            geometry: layout.geometry,
            ancillary,
            open_files: opener.context.open_files(),
            files: std::iter::once(path.to_owned()).chain(others).collect(),
            has_writer: opener.context.met_writer.get(),
        })
    }

    /// The angles of the first views of an unfinished scan, from `written` values of their list.
    pub fn view_angles(&self, listed: &Angles, written: usize) -> Vec<f64> {
        let values = &listed.values[..written];
        let Ok(Some(keys)) = &self.keys else { return values.to_vec() };
        let count = listed.values.len();
        let is_per_view = if self.angles_are_named && (keys.may_grow || self.angles_may_grow) {
            // Lengths tell nothing yet. Flats and darks repeat an angle, and views move on.
            values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b)
        } else {
            !self.angles_may_grow && count == keys.views.len()
        };
        if is_per_view {
            return values.to_vec();
        }
        keys.views.iter().map_while(|&frame| values.get(frame).copied()).collect()
    }

    /// Its views, if it is a scan of several angles.
    pub fn rotating_views(&self) -> Option<usize> {
        let (frames, angles) = (self.frames.as_ref().ok()?, self.angles.as_ref().ok()?.as_ref()?);
        let views = self.view_angles(angles, angles.values.len());
        let turns = views.iter().any(|angle| (angle - views[0]).abs() > 10f64.to_radians());
        (turns && views.len() <= frames.frames()).then_some(views.len())
    }
}

/// With the root of the scan's file, if that is HDF5.
fn find_layout(
    path: &Path,
    options: &Options,
    context: &Rc<ReadContext>,
    warnings: &Warnings,
) -> Result<(Option<Node>, FileLayout)> {
    if !names::is_pattern(path)
        && let Some(layout) = scanners::layout(path, options, context, warnings)?
    {
        return Ok((None, layout));
    }
    Ok(match Place::at(path, context)? {
        Place::Folder(path) => (None, FileLayout::of_folder(&path, options, warnings)?),
        tiffs @ Place::Tiffs(_) => {
            (None, FileLayout { counts: Ok(Some(tiffs)), ..FileLayout::empty("TIFF") })
        }
        // Opening anything else as HDF5 tells why it is not.
        _ => {
            let root = Node::root(path, context)?;
            let layout = FileLayout::find(&root, options.text(ENTRY), warnings)?;
            (Some(root), layout)
        }
    })
}

fn check_options(options: &Options) -> Result<()> {
    if let Some(text) = options.text(AXES).filter(|text| AxisOrder::parse(text).is_none()) {
        return Err(error!(
            Argument,
            "'axes' names view, row and channel in the order of storage, such as \
             row,view,channel; not '{text}'"
        ));
    }
    angles::check_options(options)
}

fn check_roles(role: Role, options: &Options) -> Result<()> {
    let (strays, held): (&[Key], _) = match role {
        Role::Counts => (&[WEIGHTS_FROM], "counts"),
        _ => (&[COUNTS_FROM, FLATS_FROM, DARKS_FROM, BACKGROUND_FROM], "line integrals"),
    };
    for key in strays {
        let is_used = options.text(key).is_some_and(|text| !text.eq_ignore_ascii_case("none"));
        ensure!(!is_used, Argument, "'{}' does not go with {held}", key.name());
    }
    Ok(())
}

//! The parts of a scan as they are stored: those that the options name, and else the file's own.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Error, Result, ensure, error};
use tomostep_options::table::*;
use tomostep_options::{Key, Options};
use tomostep_scan::{Field, Role};

use super::angles::{self, Angles, PlannedRotation};
use super::axes::{AxisOrder, Flips};
use super::hdf::{Node, ReadContext};
use super::keys::ImageKeys;
use super::layout::{self, FileLayout, Part, RecordedGeometry};
use super::opener::Opener;
use super::place::Place;
use super::stack::Stack;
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
    pub files: Vec<PathBuf>,
    /// A SWMR writer has one of the files open, or died with it open.
    pub has_writer: bool,
}

/// Flats, darks or a background.
#[derive(Clone)]
pub(super) enum StoredField {
    /// With its origin.
    Constant(f32, String),
    /// With the number of views before each frame, if that is known.
    Frames(Stack, Option<Vec<usize>>),
}

impl StoredField {
    pub fn into_field(self) -> Field {
        match self {
            Self::Constant(value, _) => Field::Constant(value),
            Self::Frames(stack, taken_after) => {
                Field::Frames { frames: Arc::new(stack), taken_after }
            }
        }
    }
}

/// The scan's main stack, and the order of its axes.
type MainStack = (Stack, AxisOrder);

impl Contents {
    pub fn gather(
        path: &Path,
        options: &Options,
        warnings: &Warnings,
        is_live: bool,
    ) -> Result<Self> {
        check_options(options)?;
        let context = Rc::new(ReadContext::new(is_live));
        let (root, layout) = match Place::at(path, &context)? {
            Place::Folder(path) => (None, FileLayout::of_folder(&path)?),
            tiffs @ Place::Tiffs(_) => {
                (None, FileLayout { counts: Ok(Some(tiffs)), ..FileLayout::empty("TIFF") })
            }
            // Opening anything else as HDF5 tells why it is not.
            _ => {
                let root = Node::root(path, &context)?;
                let layout = FileLayout::find(&root, options.text(ENTRY), warnings)?;
                (Some(root), layout)
            }
        };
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
        let angles = opener.angles(layout.angles, &[frames, views], layout.angles_are_guessed);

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
            warnings.warn(guess.clone());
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
    fn rotating_views(&self) -> Option<usize> {
        let (frames, angles) = (self.frames.as_ref().ok()?, self.angles.as_ref().ok()?.as_ref()?);
        let views = self.view_angles(angles, angles.values.len());
        let turns = views.iter().any(|angle| (angle - views[0]).abs() > 10f64.to_radians());
        (turns && views.len() <= frames.frames()).then_some(views.len())
    }
}

impl Opener<'_> {
    fn main(&self, key: Key, role: Role, own: Part<Place>, is_guessed: bool) -> Result<MainStack> {
        let opened = self.place(key, own).and_then(|place| {
            match &place {
                Place::Dataset(node) if is_guessed && !self.options.is_set(key) => {
                    self.warnings.warn(format!(
                        "{node} is taken for the counts, being the only stack of frames; \
                         'counts-from' or 'line-integrals-from' says otherwise"
                    ));
                }
                Place::Tiffs(files) => names::warn_of_gaps(files, self.warnings),
                _ => {}
            }
            self.scan_frames(place, role)
        });
        opened.map_err(|cause| self.remedied(key, cause))
    }

    fn keys(&self, own: Part<Place>, frames: usize) -> Part<ImageKeys> {
        let list = self.list(KEYS_FROM, own, &[frames]);
        let keys = list.and_then(|list| list.as_ref().map(ImageKeys::new).transpose());
        keys.map_err(|cause| self.remedied(KEYS_FROM, cause))
    }

    /// Also tells whether their list may grow.
    fn angles(
        &self,
        own: Part<Place>,
        expected: &[usize],
        is_guessed: bool,
    ) -> Part<(Angles, bool)> {
        if self.options.is_set(ANGLE_RANGE) {
            return Ok(None);
        }
        let is_named = self.options.is_set(ANGLES_FROM);
        let Some(list) = self
            .list(ANGLES_FROM, own, expected)
            .map_err(|cause| self.remedied(ANGLES_FROM, cause))?
        else {
            return Ok(None);
        };
        if is_guessed && !is_named {
            self.warnings.warn(format!(
                "{} is taken for the angles, by its name; 'angles-from' says otherwise",
                list.origin
            ));
        }
        Ok(Some((Angles::listed(&list, self.options, self.warnings)?, list.may_grow)))
    }

    /// From the option, or else the frames that the keys mark, or else the file's own.
    fn field(
        &self,
        key: Key,
        role: Role,
        mut own: layout::FieldLocation,
        (frames, order): &MainStack,
        keys: Option<&ImageKeys>,
    ) -> Part<StoredField> {
        let is_named = self.options.is_set(key);
        if is_named {
            own = layout::FieldLocation::default();
        } else if let Some(marked) = keys.and_then(|keys| marked(frames, keys, role)) {
            return Ok(Some(marked));
        }
        let constant = own.constant.map(|(value, origin)| StoredField::Constant(value, origin));
        let opened = self.place(key, own.frames).and_then(|place| match place {
            Place::None => Ok(constant),
            Place::Constant(value) => {
                Ok(Some(StoredField::Constant(value, format!("'{}'", key.name()))))
            }
            place => {
                let stack = match self.field_at(place, role, frames, order)? {
                    StoredField::Frames(stack, _) => stack,
                    constant => return Ok(Some(constant)),
                };
                // Blank frames mean that none were taken.
                if !is_named && !stack.is_constant() && stack.written()?.is_empty() {
                    return Ok(constant);
                }
                let times = own.taken_after.filter(|times| times.len() == stack.frames());
                Ok(Some(StoredField::Frames(stack, times)))
            }
        });
        opened.map_err(|cause| self.remedied(key, cause))
    }

    fn weights(&self, own: Part<Place>, (frames, order): &MainStack) -> Part<Stack> {
        let opened = self.place(WEIGHTS_FROM, own).and_then(|place| match place {
            Place::None => Ok(None),
            place => match self.field_at(place, Role::Weights, frames, order)? {
                StoredField::Frames(stack, _) => Ok(Some(stack)),
                StoredField::Constant(..) => Ok(None),
            },
        });
        opened.map_err(|cause| self.remedied(WEIGHTS_FROM, cause))
    }

    /// Flats, darks, a background or weights for these frames.
    fn field_at(
        &self,
        place: Place,
        role: Role,
        frames: &Stack,
        order: &AxisOrder,
    ) -> Result<StoredField> {
        let in_scan = match &place {
            Place::File(root) => self.in_another_scan(root, role)?,
            _ => None,
        };
        let stack = match in_scan {
            Some(constant @ StoredField::Constant(..)) => return Ok(constant),
            Some(StoredField::Frames(stack, _)) if stack.frame_shape() == frames.frame_shape() => {
                stack.unflipped(self.flips)
            }
            _ => self.companion(place, role, frames, order)?,
        };
        Ok(StoredField::Frames(stack, None))
    }

    /// A file that is a scan in its own right gives its flats or darks. If it has none, it was
    /// taken for the purpose, and gives its views.
    fn in_another_scan(&self, root: &Node, role: Role) -> Part<StoredField> {
        let (path, quiet) = (root.file_path(), Warnings::default());
        let Ok(other) = Contents::gather(path, &Options::default(), &quiet, false) else {
            return Ok(None);
        };
        self.context.files.borrow_mut().extend(other.files.iter().cloned());
        let frames = |stack| StoredField::Frames(stack, None);
        // Those that it has but that cannot be read are an error, never a reason to take its views.
        let (own, name) = match role {
            Role::Flats => (other.flats.clone()?, "flats"),
            Role::Darks => (other.darks.clone()?, "darks"),
            Role::Background => (other.background.clone()?, "background"),
            _ => return Ok(other.weights?.map(frames)),
        };
        if own.is_some() {
            return Ok(own);
        }
        if let Some(views) = other.rotating_views() {
            self.warnings.warn(format!(
                "{} has no {name} of its own, so its {views} views are taken for them, though \
                 their angles differ",
                path.display()
            ));
        }
        Ok(match (other.frames, other.keys) {
            (Ok(all), Ok(Some(keys))) if all.frames() == keys.frames => {
                Some(frames(all.select(&keys.views)))
            }
            _ => None,
        })
    }

    /// Adds to an error the option that led to it, or that mends it.
    fn remedied(&self, key: Key, cause: Error) -> Error {
        let (name, part) = (key.name(), key.name().trim_end_matches("-from").replace('-', " "));
        let message = if self.options.is_set(key) {
            format!("'{name}': {cause}")
        } else {
            format!("{cause}; supply the {part} with '{name}'")
        };
        Error::new(cause.kind(), message)
    }
}

/// The flats or darks that keys mark in a stack, if there are any.
fn marked(frames: &Stack, keys: &ImageKeys, role: Role) -> Option<StoredField> {
    let mut picked = match role {
        Role::Flats => keys.flats.clone(),
        Role::Darks => keys.darks.clone(),
        _ => return None,
    };
    picked.retain(|&frame| frame < frames.frames());
    let times = keys.views_before(&picked);
    (!picked.is_empty()).then(|| StoredField::Frames(frames.select(&picked), Some(times)))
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

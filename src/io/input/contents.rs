//! The parts of a scan as they are stored: those that the options name, and else the file's own.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use super::angles::{self, Angles, Plan};
use super::axes::Order;
use super::hdf::{Node, Visit};
use super::keys::Keys;
use super::layout::{self, Layout, Scanner, Slot};
use super::list::List;
use super::opener::Opener;
use super::place::Place;
use super::stack::Stack;
use super::tiffs::names::{self, Folder};
use crate::error::{Error, Result, ensure, error};
use crate::options::table::*;
use crate::options::{Key, Options};
use crate::scan::{Field, Role};
use crate::warnings::Warnings;

/// Each part fails on its own, so that `inspect` can show the others.
pub(super) struct Contents {
    pub format: String,
    /// Counts or line integrals, with any flats and darks that the keys mark.
    pub frames: Result<Stack>,
    pub role: Role,
    pub keys: Slot<Keys>,
    pub flats: Slot<Reference>,
    pub darks: Slot<Reference>,
    pub background: Slot<Reference>,
    pub weights: Slot<Stack>,
    /// As listed: one for each frame, or for each view.
    pub angles: Slot<Angles>,
    pub angles_may_grow: bool,
    pub plan: Option<Plan>,
    pub scanner: Scanner,
    pub files: Vec<PathBuf>,
    /// A SWMR writer has one of the files open, or died with it open.
    pub has_writer: bool,
}

/// Flats, darks or a background.
#[derive(Clone)]
pub(super) enum Reference {
    /// With its origin.
    Constant(f32, String),
    /// With the number of views before each frame, if that is known.
    Frames(Stack, Option<Vec<usize>>),
}

impl Reference {
    pub fn into_field(self) -> Field {
        match self {
            Self::Constant(value, _) => Field::Constant(value),
            Self::Frames(stack, taken_after) => {
                Field::Frames { frames: Arc::new(stack), taken_after }
            }
        }
    }
}

impl Contents {
    pub fn gather(
        path: &Path,
        options: &Options,
        warnings: &Warnings,
        is_live: bool,
    ) -> Result<Self> {
        check_options(options)?;
        let visit = Rc::new(Visit::new(is_live));
        let (mut root, mut folder, mut files) = (None, Folder::default(), Ok(Vec::new()));
        let mut layout = Layout::empty("TIFF");
        match Place::at(path, &visit)? {
            Place::Folder(path) => {
                folder = Folder::read(&path)?;
                files = folder.others(&path);
            }
            Place::Tiffs(found) => files = Ok(found),
            // Opening anything else as HDF5 tells why it is not.
            _ => {
                let found = root.insert(Node::root(path, &visit)?);
                layout = Layout::find(found, options.text(ENTRY), warnings)?;
            }
        }
        let order = options.text(AXES).and_then(Order::parse);
        let opener = Opener {
            options,
            warnings,
            root,
            visit: visit.clone(),
            order,
            heeds_axes: layout.heeds_axes,
        };

        let has_lines = !options.is_set(COUNTS_FROM)
            && matches!((&layout.counts, &layout.line_integrals), (Ok(None), Ok(Some(_)) | Err(_)));
        let (role, key, own) = if options.is_set(LINE_INTEGRALS_FROM) || has_lines {
            (Role::LineIntegrals, LINE_INTEGRALS_FROM, layout.line_integrals)
        } else {
            (Role::Counts, COUNTS_FROM, layout.counts)
        };
        check_roles(role, options)?;
        let own = if opener.root.is_some() { datasets(own) } else { files.map(Place::Tiffs) };
        let place = opener.place(key, own);
        if let Ok(Place::Dataset(node)) = &place
            && layout.counts_are_guessed
            && !options.is_set(key)
        {
            warnings.warn(format!("{node} is taken for the counts, being the only stack of frames; 'counts-from' or 'line-integrals-from' says otherwise"));
        }
        if let Ok(Place::Tiffs(files)) = &place {
            names::warn_of_gaps(files, warnings);
        }
        let opened =
            place.and_then(|place| opener.scan_frames(place, role)).map_err(remedied(key, options));
        let frames = opened.clone().map(|(stack, _)| stack);

        let count = frames.as_ref().map_or(0, Stack::frames);
        let keys = opener.list(KEYS_FROM, layout.keys, &[count]);
        let keys = keys
            .and_then(|list| list.as_ref().map(Keys::new).transpose())
            .map_err(remedied(KEYS_FROM, options));
        let known_keys = keys.as_ref().ok().and_then(Option::as_ref);

        let reference = |key, role_of_part, own: layout::Reference, tiffs: Vec<PathBuf>| {
            let (Ok((frames, order)), Role::Counts) = (&opened, role) else { return Ok(None) };
            let marked = known_keys
                .filter(|_| !options.is_set(key))
                .and_then(|keys| marked(frames, keys, role_of_part));
            if marked.is_some() {
                return Ok(marked);
            }
            let own_place =
                if tiffs.is_empty() { datasets(own.frames) } else { Ok(Place::Tiffs(tiffs)) };
            let found = opener.place(key, own_place).and_then(|place| match place {
                Place::None => Ok(None),
                Place::Constant(value) => {
                    Ok(Some(Reference::Constant(value, format!("'{}'", key.name))))
                }
                place => {
                    let stack = opener.companion(place, role_of_part, frames, order)?;
                    let times = own
                        .taken_after
                        .filter(|times| times.len() == stack.frames() && !options.is_set(key));
                    Ok(Some(Reference::Frames(stack, times)))
                }
            });
            let found = found.map_err(remedied(key, options))?;
            if options.is_set(key) { Ok(found) } else { or_constant(found, own.constant) }
        };
        let flats = reference(FLATS_FROM, Role::Flats, layout.flats, folder.flats);
        let darks = reference(DARKS_FROM, Role::Darks, layout.darks, folder.darks);
        let background =
            reference(BACKGROUND_FROM, Role::Background, layout.background, Vec::new());
        let weights = match (&opened, role) {
            (Ok((frames, order)), Role::LineIntegrals) => {
                opener.place(WEIGHTS_FROM, datasets(layout.weights)).and_then(|place| match place {
                    Place::None => Ok(None),
                    place => opener.companion(place, Role::Weights, frames, order).map(Some),
                })
            }
            _ => Ok(None),
        };

        let listed = if options.is_set(ANGLE_RANGE) {
            Ok(None)
        } else {
            opener.list(
                ANGLES_FROM,
                layout.angles,
                &[count, known_keys.map_or(count, |keys| keys.views.len())],
            )
        };
        let listed = listed
            .map_err(|cause| Error::new(cause.kind(), format!("{cause}; {}", angles::REMEDY)));
        let list = listed.as_ref().ok().and_then(Option::as_ref);
        if let Some(List { origin, .. }) =
            list.filter(|_| layout.angles_are_guessed && !options.is_set(ANGLES_FROM))
        {
            warnings.warn(format!(
                "{origin} is taken for the angles, by its name; 'angles-from' says otherwise"
            ));
        }
        let angles_may_grow = list.is_some_and(|list| list.may_grow);
        let angles = listed
            .and_then(|list| list.map(|list| Angles::listed(&list, options, warnings)).transpose());

        let others = visit.files.take().into_iter().filter(|file| file != path);
        Ok(Self {
            format: layout.format,
            frames,
            role,
            keys,
            flats,
            darks,
            background,
            weights: weights.map_err(remedied(WEIGHTS_FROM, options)),
            angles,
            angles_may_grow,
            plan: layout.plan,
            scanner: layout.scanner,
            files: std::iter::once(path.to_owned()).chain(others).collect(),
            has_writer: visit.met_writer.get(),
        })
    }
}

pub(super) fn datasets(slot: Slot<Node>) -> Result<Place> {
    Ok(slot?.map_or(Place::None, Place::Dataset))
}

/// The flats or darks that keys mark in a stack, if there are any.
pub(super) fn marked(frames: &Stack, keys: &Keys, role: Role) -> Option<Reference> {
    let mut picked = match role {
        Role::Flats => keys.flats.clone(),
        Role::Darks => keys.darks.clone(),
        _ => return None,
    };
    picked.retain(|&frame| frame < frames.frames());
    (!picked.is_empty())
        .then(|| Reference::Frames(frames.select(&picked), Some(keys.views_before(&picked))))
}

/// Blank frames mean that none were taken, and that the file's constant holds.
fn or_constant(found: Option<Reference>, constant: Option<(f32, String)>) -> Slot<Reference> {
    let constant = constant.map(|(value, origin)| Reference::Constant(value, origin));
    Ok(match &found {
        None => constant,
        Some(Reference::Frames(stack, _))
            if !stack.is_constant() && stack.written()?.is_empty() =>
        {
            constant
        }
        Some(_) => found,
    })
}

/// Adds to an error the option that mends it, or that led to it.
fn remedied(key: Key, options: &Options) -> impl Fn(Error) -> Error {
    let (name, is_set) = (key.name, options.is_set(key));
    let part = name.trim_end_matches("-from").replace('-', " ");
    move |cause| {
        let message = if is_set {
            format!("'{name}': {cause}")
        } else {
            format!("{cause}; '{name}' says where the {part} are")
        };
        Error::new(cause.kind(), message.replace("background are", "background is"))
    }
}

fn check_options(options: &Options) -> Result<()> {
    if let Some(text) = options.text(AXES).filter(|text| Order::parse(text).is_none()) {
        return Err(error!(
            Argument,
            "'axes' names view, row and channel in the order of storage, such as row,view,channel; not '{text}'"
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
        ensure!(!is_used, Argument, "'{}' does not go with {held}", key.name);
    }
    Ok(())
}

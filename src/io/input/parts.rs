//! Opening the frames, keys, angles, flats, darks and weights of a scan.

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, finding};
use tomostep_options::table::{ANGLE_RANGE, ANGLES_FROM, KEYS_FROM, WEIGHTS_FROM};
use tomostep_options::{Key, Options};
use tomostep_scan::Role;

use super::angles::Angles;
use super::axes::AxisOrder;
use super::contents::Contents;
use super::hdf::Node;
use super::keys::ImageKeys;
use super::layout::{self, Part};
use super::opener::Opener;
use super::place::Place;
use super::stack::{MainStack, Stack, StoredField};
use super::tiffs::names;

impl Opener<'_> {
    pub fn main(
        &self,
        key: Key,
        role: Role,
        own: Part<Place>,
        is_guessed: bool,
    ) -> Result<MainStack> {
        let opened = self.place(key, own).and_then(|place| {
            match &place {
                Place::Dataset(node) if is_guessed && !self.options.is_set(key) => {
                    self.warnings.report(finding!(
                        Layout,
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

    pub fn keys(&self, own: Part<Place>, frames: usize) -> Part<ImageKeys> {
        let list = self.list(KEYS_FROM, own, &[frames]);
        let keys = list.and_then(|list| list.as_ref().map(ImageKeys::new).transpose());
        keys.map_err(|cause| self.remedied(KEYS_FROM, cause))
    }

    /// Also tells whether their list may grow.
    pub fn angles(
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
            self.warnings.report(finding!(
                Angles,
                "{} is taken for the angles, by its name; 'angles-from' says otherwise",
                list.origin
            ));
        }
        Ok(Some((Angles::listed(&list, self.options, self.warnings)?, list.may_grow)))
    }

    /// From the option, or else the frames that the keys mark, or else the file's own.
    pub fn field(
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

    pub fn weights(&self, own: Part<Place>, (frames, order): &MainStack) -> Part<Stack> {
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
        self.context.borrowed.borrow_mut().extend(other.open_files.clone());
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
            self.warnings.report(finding!(
                Flats,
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

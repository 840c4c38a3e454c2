//! Opening a place as frames or as a list.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Error, FindingKind, Result, ensure, error, finding};
use tomostep_geometry::check_scan_shape;
use tomostep_options::table::*;
use tomostep_options::{Key, Options};
use tomostep_scan::{Frames, Role};

use super::array::Array;
use super::axes::{AxisOrder, Flips, scans_in, spell_shape};
use super::cause::cause_about;
use super::hdf::{Node, ReadContext, listing};
use super::layout::{FileLayout, Part};
use super::list::List;
use super::place::{Place, choose_one};
use super::stack::Stack;
use super::tiffs::names::TiffFolder;

pub(super) struct Opener<'a> {
    pub options: &'a Options,
    pub warnings: &'a Warnings,
    /// Of the scan's own file, if that is HDF5.
    pub root: Option<Node>,
    pub context: Rc<ReadContext>,
    /// As the option gives it.
    pub order: Option<AxisOrder>,
    pub heeds_axes: bool,
    pub flips: Flips,
}

impl Opener<'_> {
    /// The place that an option names, or else the file's own.
    pub fn place(&self, key: Key, own: Part<Place>) -> Result<Place> {
        match self.options.text(key) {
            Some(text) => Place::named(text, self.root.as_ref(), &self.context),
            None => Ok(own?.unwrap_or(Place::None)),
        }
    }

    /// The scan's main stack, and the order that its flats and darks are likeliest to have.
    pub fn scan_frames(&self, place: Place, role: Role) -> Result<(Stack, AxisOrder)> {
        let is_tiff = matches!(place, Place::Tiffs(_));
        let (array, mut declared) = self.array(place, role)?;
        let has_angles = self.options.is_set(ANGLE_RANGE) || self.options.is_set(ANGLES_FROM);
        if is_tiff && has_angles && self.order.is_none() && matches!(array.shape[..], [1, (2..), _])
        {
            self.warnings.report(finding!(
                Axes,
                "{} has one page, which is taken for a sinogram with a view in each row; 'axes' \
                 says otherwise",
                array.origin
            ));
            declared = Some(AxisOrder::usual(2));
        }
        let order =
            self.order.clone().or(declared).unwrap_or_else(|| AxisOrder::usual(array.shape.len()));
        let (origin, shape) = (array.origin.clone(), spell_shape(&array.shape));
        let (scans, scan) = (scans_in(&array.shape), self.options.count(SCAN_INDEX));
        let index = scan.unwrap_or(0);
        ensure!(
            index < scans,
            Argument,
            "'scan-index' is {index} and counts from 0, but {origin} has the shape {shape}"
        );
        let axes = order.fit(&array.shape, scan).ok_or_else(|| {
            match order.fit(&array.shape, Some(0)) {
            Some(_) => error!(
                Data,
                "{origin} has the shape {shape}, which does not fit the axes; if it holds {scans} \
                 scans, 'scan-index' chooses one"
            )
            .about(FindingKind::Layout)
            .offer(SCAN_INDEX.name(), 0),
            None => error!(
                Data,
                "{origin} has the shape {shape}, which does not fit the axes; 'axes' names them"
            )
            .about(FindingKind::Axes),
        }
        })?;
        let stack = Stack::new(Arc::new(array), axes).unflipped(self.flips);
        let [frames, rows, channels] = stack.shape();
        // A file that is being written may have no frames yet.
        check_scan_shape([frames.max(1), rows, channels])
            .map_err(|cause| error!(Data, "{origin} has the shape {shape}, but {cause}"))?;
        Ok((stack, order))
    }

    /// Flats, darks, a background or weights, in whichever likely order fits the scan's frames.
    pub fn companion(
        &self,
        place: Place,
        role: Role,
        scan: &Stack,
        order: &AxisOrder,
    ) -> Result<Stack> {
        let (array, declared) = match place {
            Place::Constant(value) => {
                (Array::constant(value, scan.shape()), Some(AxisOrder::usual(3)))
            }
            place => self.array(place, role)?,
        };
        // In Data Exchange, no attribute means the usual order, whatever the counts have.
        let usual = self.order.is_none().then(|| AxisOrder::usual(3));
        let array = Arc::new(array);
        let orders = declared.into_iter().chain(usual).chain(order.companions());
        let mut stacks = orders
            .filter_map(|order| order.fit(&array.shape, self.options.count(SCAN_INDEX)))
            .map(|axes| Stack::new(array.clone(), axes).unflipped(self.flips));
        stacks.find(|stack| stack.frame_shape() == scan.frame_shape()).ok_or_else(|| {
            let (shape, frame) = (spell_shape(&array.shape), spell_shape(&scan.frame_shape()));
            error!(
                Data,
                "{} has the shape {shape}, but the scan's frames are {frame}", array.origin
            )
        })
    }

    /// With the order of axes that it declares.
    fn array(&self, place: Place, role: Role) -> Result<(Array, Option<AxisOrder>)> {
        let node = match place {
            Place::Dataset(node) => node,
            Place::File(root) => {
                let layout = FileLayout::find(&root, None, &Warnings::default())?;
                let lines =
                    layout.line_integrals.ok().flatten().filter(|_| role == Role::LineIntegrals);
                let found = lines
                    .or(layout.counts.ok().flatten())
                    .and_then(Place::into_dataset)
                    .or_else(|| listing::only_frames(&root));
                found.ok_or_else(|| choose_one(&root))?
            }
            Place::Folder(path) => {
                let folder = TiffFolder::read(&path)?;
                return self.tiffs(match role {
                    Role::Flats if !folder.flats.is_empty() => folder.flats,
                    Role::Darks if !folder.darks.is_empty() => folder.darks,
                    _ => folder.others(&path, self.warnings)?,
                });
            }
            Place::Tiffs(files) => return self.tiffs(files),
            Place::Array(array) => return Ok((*array, None)),
            Place::Text(path) => Node::root(&path, &self.context)?,
            Place::None | Place::Constant(_) | Place::List(_) => {
                return Err(error!(Data, "there are no frames to read"));
            }
        };
        let attribute = node.attribute("axes").filter(|_| self.heeds_axes);
        let declared = attribute.as_deref().and_then(AxisOrder::parse);
        if let (Some(text), None, None) = (attribute, &declared, &self.order) {
            self.warnings.report(finding!(
                Axes,
                "the axes '{text}' of {node} are not understood and are ignored; 'axes' sets \
                 their order"
            ));
        }
        Ok((Array::open(&node)?, declared))
    }

    fn tiffs(&self, files: Vec<PathBuf>) -> Result<(Array, Option<AxisOrder>)> {
        let array = Array::tiffs(&files, self.warnings);
        self.context.files.borrow_mut().extend(files);
        Ok((array?, None))
    }

    /// Angles, keys or exposures. `expected` holds the lengths that would fit the scan.
    pub fn list(&self, key: Key, own: Part<Place>, expected: &[usize]) -> Part<List> {
        let node = match self.place(key, own)? {
            Place::None => return Ok(None),
            Place::List(list) => return Ok(Some(list)),
            Place::Dataset(node) => node,
            Place::File(root) => {
                let layout = FileLayout::find(&root, None, &Warnings::default())?;
                let known = match key.key() {
                    key if key == KEYS_FROM.key() => layout.keys,
                    key if key == ANGLES_FROM.key() => layout.angles,
                    _ => Ok(None),
                };
                known?
                    .and_then(Place::into_dataset)
                    .or_else(|| listing::only_list(&root))
                    .ok_or_else(|| choose_one(&root))?
            }
            Place::Text(path) => {
                self.context.files.borrow_mut().insert(path.clone());
                return List::read_text(&path, expected).map(Some);
            }
            _ => {
                return Err(error!(
                    Argument,
                    "'{}' must name a dataset or a text file",
                    key.name()
                ));
            }
        };
        let values = match (self.options.count(SCAN_INDEX), node.shape().as_deref()) {
            (Some(scan), Some(&[scans @ (2..), length @ (2..)])) if scan < scans => {
                node.grid()?.values[scan * length..][..length].to_vec()
            }
            // An unwritten key is a view, but an unwritten angle is not 0.
            _ if key.key() == KEYS_FROM.key() => node.numbers()?,
            _ => node.stored_numbers()?,
        };
        Ok(Some(List {
            values,
            origin: node.to_string(),
            unit: node.unit(),
            may_grow: node.most_shape()?.contains(&None),
        }))
    }

    /// Adds to an error the option that led to it, or that mends it.
    pub fn remedied(&self, key: Key, cause: Error) -> Error {
        let (name, part) = (key.name(), key.name().trim_end_matches("-from").replace('-', " "));
        let cause = cause_about(subject(key), cause);
        if self.options.is_set(key) {
            cause.reworded(format!("'{name}': {cause}"))
        } else if cause.finding().options().next().is_some() {
            cause
        } else {
            cause.reworded(format!("{cause}; supply the {part} with '{name}'"))
        }
    }
}

/// What a fault in the part that an option names is about.
fn subject(key: Key) -> FindingKind {
    let subjects = [
        (ANGLES_FROM, FindingKind::Angles),
        (FLATS_FROM, FindingKind::Flats),
        (DARKS_FROM, FindingKind::Darks),
        (WEIGHTS_FROM, FindingKind::Weights),
        (BAD_PIXELS_FROM, FindingKind::Pixels),
        (EXPOSURES_FROM, FindingKind::Air),
        (SHIFTS_FROM, FindingKind::Shifts),
        (VECTORS_FROM, FindingKind::Geometry),
    ];
    let found = subjects.into_iter().find(|(other, _)| other.key() == key.key());
    found.map_or(FindingKind::Layout, |(_, kind)| kind)
}

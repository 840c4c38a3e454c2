//! What goes with a scan's frames: bad pixels, exposures, shifts and a geometry for each view.
//! An option names each, or else the file has its own.

use std::ops::Range;
use std::sync::Arc;

use tomostep_base::{Error, Result, error, finding};
use tomostep_options::Key;
use tomostep_options::table::{BAD_PIXELS_FROM, EXPOSURES_FROM, SHIFTS_FROM, VECTORS_FROM};
use tomostep_scan::{Frames, Role};

use super::array::Array;
use super::hdf::Node;
use super::layout::{Part, Records};
use super::list::{Grid, List};
use super::opener::Opener;
use super::place::Place;
use super::shifts::{Convention, RecordedShifts};
use super::stack::{MainStack, Stack};
use super::vectors::Vectors;

/// In NeXus, the higher bits of a mask are remarks, and no reason to reject a pixel.
const NEXUS_FAULT_BITS: i64 = 0xffff;

/// Lists are as stored: for each frame, or for each view.
pub(super) struct Ancillary {
    pub bad_pixels: Part<BadPixels>,
    pub saturation: Option<f32>,
    pub exposures: Part<List>,
    pub exposures_are_named: bool,
    pub shifts: Part<RecordedShifts>,
    pub vectors: Part<Vectors>,
    pub direction_is_unknown: bool,
    pub axis_offset: Option<f64>,
    pub facts: Vec<(&'static str, String)>,
}

impl Opener<'_> {
    /// `lengths` are those of a list that would fit the scan.
    pub fn ancillary(
        &self,
        own: Records,
        main: Option<&MainStack>,
        lengths: &[usize],
    ) -> Ancillary {
        let bad_pixels = main.map_or(Ok(None), |main| self.bad_pixels(own.pixel_mask, main));
        let exposures = self.list(EXPOSURES_FROM, Ok(own.exposures.map(Place::List)), lengths);
        let vectors = self.place(VECTORS_FROM, own.vectors.map(|file| file.map(Place::Text)));
        let vectors = vectors.and_then(|place| match place {
            Place::None => Ok(None),
            place => {
                let panel = main.and_then(|(frames, _)| frames.panel());
                Vectors::read(place, panel, &self.context).map(Some)
            }
        });
        Ancillary {
            bad_pixels: bad_pixels.map_err(|cause| self.dispensable(BAD_PIXELS_FROM, cause)),
            saturation: own.saturation,
            exposures: exposures.map_err(|cause| self.remedied(EXPOSURES_FROM, cause)),
            exposures_are_named: self.options.is_set(EXPOSURES_FROM),
            shifts: self.shifts(own.shifts).map_err(|cause| self.dispensable(SHIFTS_FROM, cause)),
            vectors: vectors.map_err(|cause| self.remedied(VECTORS_FROM, cause)),
            direction_is_unknown: own.direction_is_unknown,
            axis_offset: own.axis_offset,
            facts: own.facts,
        }
    }

    /// A fault in a part that the scan can do without.
    fn dispensable(&self, key: Key, cause: Error) -> Error {
        let cause = self.remedied(key, cause);
        if self.options.is_set(key) { cause } else { cause.offer(key.name(), "none") }
    }

    fn bad_pixels(&self, own: Option<Node>, (frames, order): &MainStack) -> Part<BadPixels> {
        let place = self.place(BAD_PIXELS_FROM, Ok(own.map(Place::Dataset)))?;
        let has_remarks =
            matches!(&place, Place::Dataset(node) if node.name().ends_with("/pixel_mask"));
        let place = match place {
            Place::None => return Ok(None),
            Place::Constant(_) => return Err(error!(Argument, "a map of pixels is no constant")),
            Place::Dataset(node) => match Array::truth_values(&node)? {
                Some(array) => Place::Array(array.into()),
                None => Place::Dataset(node),
            },
            place => place,
        };
        let map = self.companion(place, Role::BadPixels, frames, order).and_then(|map| {
            match map.frames() {
                1 => Ok(map),
                count => Err(error!(Data, "{} has {count} frames, not one map", map.origin())),
            }
        });
        match map {
            Err(cause) if !self.options.is_set(BAD_PIXELS_FROM) => {
                self.warnings.report(finding!(Pixels, "{cause}, so the mask is not applied"));
                Ok(None)
            }
            map => Ok(Some(BadPixels { map: map?, has_remarks })),
        }
    }

    fn shifts(&self, own: Part<RecordedShifts>) -> Part<RecordedShifts> {
        if !self.options.is_set(SHIFTS_FROM) {
            let own = own?;
            self.context.files.borrow_mut().extend(own.as_ref().and_then(|it| it.file.clone()));
            return Ok(own.filter(|shifts| !shifts.are_none()));
        }
        let (series, origin) = match self.place(SHIFTS_FROM, Ok(None))? {
            Place::None => return Ok(None),
            place => place.table(Grid::shifts, &self.context)?,
        };
        Ok(Some(RecordedShifts { origin, file: None, series, convention: Convention::Known }))
    }
}

/// One frame, which reads as 1 at the pixels that are to get no weight, and as 0 elsewhere.
#[derive(Clone)]
pub(super) struct BadPixels {
    pub map: Stack,
    has_remarks: bool,
}

impl BadPixels {
    pub fn shared(self) -> Arc<dyn Frames> {
        Arc::new(self)
    }
}

impl Frames for BadPixels {
    fn shape(&self) -> [usize; 3] {
        self.map.shape()
    }

    fn saturation(&self) -> Option<f32> {
        None
    }

    fn cached_bytes(&self) -> usize {
        self.map.cached_bytes()
    }

    fn read(&self, frames: Range<usize>, rows: Range<usize>, out: &mut [f32]) -> Result<()> {
        self.map.read(frames, rows, out)?;
        // A sparse map may store only the chunks that mark something.
        let is_bad = |value: f32| match self.has_remarks {
            true => value as i64 & NEXUS_FAULT_BITS != 0,
            false => value.abs() > 0.0,
        };
        out.iter_mut().for_each(|value| *value = is_bad(*value).into());
        Ok(())
    }
}

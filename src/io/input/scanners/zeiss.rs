//! Zeiss Xradia's `.txrm` series and `.xrm` images, which hold frames and settings alike.

use std::path::Path;
use std::sync::Arc;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, finding};
use tomostep_geometry::check_scan_shape;

use super::cone::Cone;
use crate::input::array::Array;
use crate::input::compound::{CompoundFile, FrameStreams};
use crate::input::hdf::ReadContext;
use crate::input::layout::{FieldLocation, FileLayout, Part, RecordedGeometry, Records};
use crate::input::list::List;
use crate::input::number::{Class, NumberType};
use crate::input::place::Place;
use crate::input::shifts::{Convention, RecordedShifts};

const IMAGES_IN_A_STORAGE: usize = 100;
/// Values of `XrayGeometry` and of `AcquisitionMode`.
const CONE_BEAM: u32 = 1;
const PROJECTION_SERIES: u32 = 0;
/// Distances that differ by less than this share are taken for one.
const DISTANCE_TOLERANCE: f64 = 1e-3;

pub(in crate::input) fn is_compound_file(first_bytes: &[u8]) -> bool {
    first_bytes.starts_with(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
}

/// The images of a file, without its reference.
pub(in crate::input) fn frames(path: &Path, context: &ReadContext) -> Result<Array> {
    Xradia::open(path, context)?.images()
}

pub(super) fn layout(
    path: &Path,
    context: &ReadContext,
    warnings: &Warnings,
) -> Result<FileLayout> {
    let scan = Xradia::open(path, context)?;
    let file = &scan.file;
    let mut axis_offset = file.floats("ReconSettings/CenterShift")?.first().copied();
    axis_offset.take_if(|offset| !offset.is_finite());
    Ok(FileLayout {
        counts: scan.images().map(|array| Some(Place::Array(array.into()))),
        flats: FieldLocation { frames: scan.references(), ..FieldLocation::default() },
        angles: scan.angles().map(|list| Some(Place::List(list))),
        geometry: scan.geometry(warnings)?,
        records: Records {
            direction_is_unknown: true,
            axis_offset,
            shifts: scan.shifts(),
            ..Records::default()
        },
        ..FileLayout::empty("Zeiss Xradia")
    })
}

struct Xradia {
    file: Arc<CompoundFile>,
    origin: String,
    shape: [usize; 3],
}

impl Xradia {
    fn open(path: &Path, context: &ReadContext) -> Result<Self> {
        let (file, origin) = (CompoundFile::open(path, context)?, path.display().to_string());
        let length = |name| {
            let absent = || error!(Data, "{origin} has no ImageInfo/{name}, and is no Zeiss scan");
            Ok(file.integer(&format!("ImageInfo/{name}"))?.ok_or_else(absent)? as usize)
        };
        let shape = [length("NoOfImages")?, length("ImageHeight")?, length("ImageWidth")?];
        check_scan_shape(shape).map_err(|cause| error!(Data, "{origin}: {cause}"))?;
        Ok(Self { file: Arc::new(file), origin, shape })
    }

    fn images(&self) -> Result<Array> {
        let name = |n: usize| format!("ImageData{}/Image{n}", n.div_ceil(IMAGES_IN_A_STORAGE));
        let (origin, views) = (&self.origin, self.shape[0]);
        let beyond = name(views + 1);
        ensure!(
            self.file.length(&beyond).is_none(),
            Data,
            "{origin} has NoOfImages={views}, but also {beyond}"
        );
        let names = (1..=views).map(name).collect();
        self.array(origin.clone(), names, self.number_type("ImageInfo")?)
    }

    fn references(&self) -> Part<Place> {
        let is_divided = self.file.integer("ImageInfo/OriginalDataRefCorrected")? == Some(1)
            && self.number_type("ImageInfo")?.class == Class::Float;
        let is_stored = |name: &String| self.file.length(name).is_some_and(|length| length > 0);
        let several = (1..).map(|n| format!("MultiReferenceData/Image{n}")).take_while(is_stored);
        let (storage, names) = match several.collect::<Vec<_>>() {
            names if !names.is_empty() => ("MultiReferenceData", names),
            _ => ("ReferenceData", vec!["ReferenceData/Image".to_owned()]),
        };
        if is_divided || !is_stored(&names[0]) {
            return Ok(None);
        }
        let has_type = |it: &&str| self.file.length(&format!("{it}/DataType")).is_some();
        let typed = [storage, "ReferenceData"].into_iter().find(has_type).unwrap_or("ImageInfo");
        let array =
            self.array(format!("{}:{storage}", self.origin), names, self.number_type(typed)?);
        Ok(Some(Place::Array(array?.into())))
    }

    fn array(&self, origin: String, names: Vec<String>, number: NumberType) -> Result<Array> {
        let shape @ [_, rows, channels] = [names.len(), self.shape[1], self.shape[2]];
        let streams = FrameStreams::new(&self.file, names.into_iter(), [rows, channels], number)?;
        Ok(Array::streams(origin, shape, number, streams))
    }

    fn number_type(&self, storage: &str) -> Result<NumberType> {
        let (class, bits) = match self.file.integer(&format!("{storage}/DataType"))? {
            Some(5) => (Class::Unsigned, 16),
            Some(10) => (Class::Float, 32),
            other => {
                return Err(error!(
                    Unsupported,
                    "{} has {storage}/DataType={}; 5 (uint16) and 10 (float32) are read",
                    self.origin,
                    other.map_or("nothing".to_owned(), |code| code.to_string())
                ));
            }
        };
        Ok(NumberType { class, bits, big_endian: false })
    }

    /// Such lists may have room for more images than the file has.
    fn of_each_view(&self, name: &str) -> Result<Vec<f64>> {
        let mut values = self.file.floats(name)?;
        values.truncate(self.shape[0]);
        Ok(values)
    }

    fn angles(&self) -> Result<List> {
        let mode = self.file.integer("ImageInfo/AcquisitionMode")?.unwrap_or(PROJECTION_SERIES);
        ensure!(
            mode == PROJECTION_SERIES,
            Data,
            "{} has AcquisitionMode={mode}, and so is no series of projections",
            self.origin
        );
        let origin = format!("{}:ImageInfo/Angles", self.origin);
        Ok(List::degrees(self.of_each_view("ImageInfo/Angles")?, origin))
    }

    fn geometry(&self, warnings: &Warnings) -> Result<RecordedGeometry> {
        let origin = &self.origin;
        let first = |name: &str| {
            let values = self.of_each_view(&format!("ImageInfo/{name}"))?;
            let first = values.first().ok_or_else(|| error!(Data, "{origin} has no {name}"))?.abs();
            // Images that were never taken have zeros.
            let differs =
                |it: &&f64| **it != 0.0 && (it.abs() - first).abs() > DISTANCE_TOLERANCE * first;
            if let Some(other) = values.iter().find(differs) {
                let [first, other] = [first as f32, other.abs() as f32];
                warnings.report(finding!(
                    Geometry,
                    "in {origin}, {name} goes from {first} to {other}; the first is used"
                ));
            }
            Ok(first)
        };
        let at_axis = first("PixelSize")? / 1000.0;
        if self.file.integer("ImageInfo/XrayGeometry")?.is_some_and(|beam| beam != CONE_BEAM) {
            return RecordedGeometry::with_pitch([at_axis; 2], origin);
        }
        let source_distance = first("StoRADistance")?;
        ensure!(source_distance > 0.0, Data, "{origin} has StoRADistance={source_distance}");
        let detector_distance = source_distance + first("DtoRADistance")?;
        let pitch = [at_axis * detector_distance / source_distance; 2];
        Cone { source_distance, detector_distance, pitch, center_row: None, inclination: 0.0 }
            .recorded(origin)
    }

    /// The file lists corrections: how far to move each image.
    fn shifts(&self) -> Part<RecordedShifts> {
        let series = |name| -> Result<Vec<f64>> {
            let corrections = self.of_each_view(name)?;
            Ok(match corrections.is_empty() {
                true => vec![0.0; self.shape[0]],
                false => corrections.iter().map(|pixels| -pixels).collect(),
            })
        };
        Ok(Some(RecordedShifts {
            origin: format!("{}:Alignment", self.origin),
            file: None,
            series: vec![series("Alignment/X-Shifts")?, series("Alignment/Y-Shifts")?],
            convention: Convention::Known,
        }))
    }
}

//! Bruker SkyScan's `.log`, with TIFF frames beside it.

use std::path::Path;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, finding};

use super::cone::{Cone, even_angles};
use super::series::{self, FrameSize};
use super::settings::Settings;
use super::{folder_of, member, stem_of};
use crate::input::layout::{FieldLocation, FileLayout, Records};
use crate::input::list::text::number;
use crate::input::list::{self, Grid, List};
use crate::input::place::Place;
use crate::input::shifts::{Convention, RecordedShifts};

const SOURCE_DISTANCE: &str = "Object to Source (mm)";
const DETECTOR_DISTANCE: &str = "Camera to Source (mm)";
const CAMERA_PIXEL: &str = "Camera Pixel Size (um)";
const IMAGE_PIXEL: &str = "Image Pixel Size (um)";
const VIEWS: &str = "Number Of Files";
const SIZE_KEYS: [&str; 2] = ["Number Of Rows", "Number Of Columns"];
/// In real logs, the two pixel sizes agree within half of this share.
const PITCH_TOLERANCE: f64 = 0.02;

pub(super) fn describes(settings: &Settings) -> bool {
    let scanner = settings.text("Scanner").unwrap_or_default().to_lowercase();
    scanner.contains("skyscan") || settings.text(SOURCE_DISTANCE).is_some()
}

pub(super) fn layout(path: &Path, settings: &Settings, warnings: &Warnings) -> Result<FileLayout> {
    let (origin, folder) = (&settings.origin, folder_of(path));
    let prefixes: Vec<_> = settings
        .text("Filename Prefix")
        .map(String::from)
        .into_iter()
        .chain([stem_of(path)])
        .collect();
    let digits = settings.count("Filename Index Length")?;
    let frames = series::find(folder, &prefixes, digits, settings.count(VIEWS)?);
    let size = FrameSize::check(settings, SIZE_KEYS, &frames, warnings)?;

    let source_distance = settings.required(SOURCE_DISTANCE, Settings::positive)?;
    let detector_distance = settings.required(DETECTOR_DISTANCE, Settings::positive)?;
    let binning = binning(settings)?;
    let pitch = pitch(settings, binning, detector_distance / source_distance, warnings)?;
    let line = settings.number("Optical Axis (line)")?.zip(size.stated_rows());
    let cone = Cone {
        source_distance,
        detector_distance,
        pitch: pitch.map(|pitch| pitch * size.binning()),
        center_row: line.and_then(|(line, rows)| size.row_at(line - rows as f64 / 2.0)),
        inclination: 0.0,
    };

    let is_corrected = !settings.is("Flat Field Correction", "OFF");
    let white = settings.positive("Reference Intensity")?.filter(|_| is_corrected);
    let drift = prefixes.iter().find_map(|prefix| {
        let names = [prefix.as_str(), prefix.trim_end_matches('_')];
        names.iter().find_map(|name| member(folder, &format!("{name}_TS.csv")))
    });
    let pixel = binning.map(|factor| factor * size.binning());
    Ok(FileLayout {
        counts: frames.map(|files| Some(Place::Tiffs(files))),
        flats: FieldLocation {
            constant: white.map(|level| (level as f32, format!("Reference Intensity in {origin}"))),
            ..FieldLocation::default()
        },
        angles: angles(settings).map(|list| Some(Place::List(list))),
        geometry: cone.recorded(origin)?,
        records: Records {
            direction_is_unknown: true,
            axis_offset: settings.number("Postalignment")?.map(|pixels| pixels / size.binning()),
            shifts: drift.map(|file| shifts(&file, pixel)).transpose(),
            facts: size.facts(white),
            ..Records::default()
        },
        ..FileLayout::empty("Bruker SkyScan")
    })
}

/// Along a row and along a column, from a text such as `2x2`.
fn binning(settings: &Settings) -> Result<[f64; 2]> {
    let text = settings.text("Camera binning").unwrap_or("1");
    let (across, down) = text.split_once(['x', 'X', '×']).unwrap_or((text, text));
    let factor = |text| number(text).filter(|&factor| factor >= 1.0);
    factor(across).zip(factor(down)).map(Into::into).ok_or_else(|| {
        error!(Data, "in {}, Camera binning={text:.40} is not like 2x2", settings.origin)
    })
}

/// In millimeters.
fn pitch(
    settings: &Settings,
    binning: [f64; 2],
    magnification: f64,
    warnings: &Warnings,
) -> Result<[f64; 2]> {
    let at_object = settings.positive(IMAGE_PIXEL)?;
    let camera = match (settings.positive(CAMERA_PIXEL)?, at_object) {
        (None, Some(size)) => size * magnification / binning[0],
        _ => settings.required(CAMERA_PIXEL, Settings::positive)?,
    };
    let implied = camera * binning[0] / magnification;
    if let Some(size) = at_object.filter(|size| (size / implied - 1.0).abs() > PITCH_TOLERANCE) {
        warnings.report(finding!(
            Geometry,
            "{} has {IMAGE_PIXEL}={size}, but {CAMERA_PIXEL}={camera}, the binning and the \
             distances give {}; the camera's is used, and 'channel-size' says otherwise",
            settings.origin,
            implied as f32
        ));
    }
    Ok(binning.map(|factor| camera * factor / 1000.0))
}

fn angles(settings: &Settings) -> Result<List> {
    let origin = &settings.origin;
    let trajectory = settings.text("Scanning Trajectory").unwrap_or_default();
    ensure!(
        !["spiral", "helical"].iter().any(|word| trajectory.to_lowercase().contains(word)),
        Unsupported,
        "{origin} has Scanning Trajectory={trajectory:.40}, whose rise is not read; set 'feed'"
    );
    let views = settings.required(VIEWS, Settings::count)?;
    let step = settings.required("Rotation Step (deg)", Settings::number)?;
    even_angles(0.0, step, views, format!("{origin} ({VIEWS}={views})"))
}

/// The file lists corrections, in the camera's own pixels, of which ours hold `pixel`.
fn shifts(path: &Path, pixel: [f64; 2]) -> Result<RecordedShifts> {
    let mut series = list::parse_file(path, |text| Grid::parse(text)?.shifts())?;
    for (shifts, pixel) in series.iter_mut().zip(pixel) {
        shifts.iter_mut().for_each(|shift| *shift /= -pixel);
    }
    Ok(RecordedShifts {
        origin: path.display().to_string(),
        file: Some(path.to_owned()),
        series,
        convention: Convention::Likely,
    })
}

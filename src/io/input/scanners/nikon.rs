//! Nikon's `.xtekct` settings, with TIFF frames beside them.

use std::path::{Path, PathBuf};

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, error, finding};
use tomostep_options::Options;
use tomostep_options::table::{ANGLE_RANGE, ANGLES_FROM};

use super::cone::{Cone, even_angles};
use super::series::{self, FrameSize};
use super::settings::Settings;
use super::{folder_of, member, stem_of};
use crate::input::hdf::ReadContext;
use crate::input::layout::{FieldLocation, FileLayout, Records, millimeters};
use crate::input::list::List;
use crate::input::place::Place;

const SECTION: &str = "XTekCT";
const SIZE_KEYS: [&str; 2] = ["DetectorPixelsY", "DetectorPixelsX"];

pub(super) fn describes(settings: &Settings) -> bool {
    settings.has_section(SECTION)
}

pub(super) fn layout(
    path: &Path,
    settings: Settings,
    options: &Options,
    context: &ReadContext,
    warnings: &Warnings,
) -> Result<FileLayout> {
    let settings = settings.only_in(SECTION);
    let origin = &settings.origin;
    let frames = frames(path, &settings, warnings);
    let size = FrameSize::check(&settings, SIZE_KEYS, &frames, warnings)?;

    let unit = settings.text("Units").unwrap_or("mm");
    let scale = millimeters(unit)
        .ok_or_else(|| error!(Data, "in {origin}, Units={unit:.40} is no known length"))?;
    let length = |key| Ok(scale * settings.required(key, Settings::positive)?);
    let offset = |key| -> Result<f64> { Ok(scale * settings.number(key)?.unwrap_or(0.0)) };
    let channel_size = length("DetectorPixelSizeX")?;
    let row_size = settings.positive("DetectorPixelSizeY")?.map_or(channel_size, |it| scale * it);
    let tilt = settings.number("ObjectTilt")?.unwrap_or(0.0);
    // Frames are stored from the top down, so our z points down and Nikon's up.
    let cone = Cone {
        source_distance: length("SrcToObject")?,
        detector_distance: length("SrcToDetector")?,
        pitch: [channel_size, row_size].map(|pitch| pitch * size.binning()),
        center_row: size.row_at(offset("DetectorOffsetY")? / row_size),
        inclination: -tilt,
    };
    if tilt != 0.0 {
        warnings.report(finding!(
            Geometry,
            "ObjectTilt={tilt} in {origin} is taken as 'inclination' {}, but its sign is \
             unconfirmed; try the other if the image is blurred",
            -tilt
        ));
    }
    let at_detector = match settings.number("ObjectOffsetX")? {
        Some(at_object) => scale * at_object * cone.detector_distance / cone.source_distance,
        None => (offset("CentreOfRotationTop")? + offset("CentreOfRotationBottom")?) / 2.0,
    };
    let axis_offset = (at_detector - offset("DetectorOffsetX")?) / cone.pitch[0];

    let angles = angles(&settings);
    let names = [format!("{}.ang", stem_of(path)), format!("{}_ctdata.txt", stem_of(path))];
    let lists = names.iter().map(String::as_str).chain(["_ctdata.txt"]);
    for list in lists.filter_map(|name| member(folder_of(path), name)) {
        if let Ok(angles) = &angles
            && !options.is_set(ANGLES_FROM)
            && !options.is_set(ANGLE_RANGE)
        {
            warn_of_other_angles(&list, angles, warnings);
        }
        context.files.borrow_mut().insert(list);
    }
    let white = settings.positive("WhiteLevel")?;
    Ok(FileLayout {
        counts: frames.map(|files| Some(Place::Tiffs(files))),
        flats: FieldLocation {
            constant: white.map(|level| (level as f32, format!("WhiteLevel in {origin}"))),
            ..FieldLocation::default()
        },
        angles: angles.map(|list| Some(Place::List(list))),
        geometry: cone.recorded(origin)?,
        records: Records {
            direction_is_unknown: true,
            axis_offset: Some(axis_offset),
            facts: size.facts(white),
            ..Records::default()
        },
        ..FileLayout::empty("Nikon")
    })
}

fn frames(path: &Path, settings: &Settings, warnings: &Warnings) -> Result<Vec<PathBuf>> {
    let beside = folder_of(path);
    // Of a path on the scanner's own computer, only the end can still hold.
    let name = settings.text("InputFolderName");
    let last = name.and_then(|name| name.rsplit(['\\', '/']).find(|part| !part.is_empty()));
    let relative = name.map(|name| beside.join(name.replace('\\', "/"))).filter(|it| it.is_dir());
    let folder = relative.or_else(|| member(beside, last?).filter(|folder| folder.is_dir()));

    let separator = settings.text("InputSeparator").unwrap_or("_");
    let names = ["InputName", "Name"].into_iter().filter_map(|key| settings.text(key));
    let prefixes: Vec<_> =
        names.map(String::from).chain([stem_of(path)]).map(|name| name + separator).collect();
    let views = settings.count("Projections")?;
    let mut files = series::find(folder.as_deref().unwrap_or(beside), &prefixes, None, views)?;
    if views == Some(files.len() - 1) {
        let count = files.len();
        warnings.report(finding!(
            Views,
            "{} has Projections={}, but there are {count} frames; the last, {}, is left out",
            settings.origin,
            count - 1,
            files[count - 1].display()
        ));
        files.pop();
    }
    Ok(files)
}

fn angles(settings: &Settings) -> Result<List> {
    let views = settings.required("Projections", Settings::count)?;
    even_angles(
        settings.number("InitialAngle")?.unwrap_or(0.0),
        settings.required("AngularStep", Settings::number)?,
        views,
        format!("{} (Projections={views})", settings.origin),
    )
}

/// The lists beside the settings are known to be unreliable, so they are only a check. They may
/// start elsewhere, run the other way and have one angle more.
fn warn_of_other_angles(path: &Path, even: &List, warnings: &Warnings) {
    let Ok(listed) = List::read_text(path, &[]) else { return };
    let (listed, even_angles) = (&listed.values, &even.values);
    let [first, second, ..] = even_angles[..] else { return };
    let follows = |sign: f64| {
        listed.iter().zip(even_angles).all(|(angle, even)| {
            let apart = sign * (angle - listed[0]) - (even - first);
            ((apart + 180.0).rem_euclid(360.0) - 180.0).abs() <= (second - first).abs() / 2.0
        })
    };
    if listed.len().abs_diff(even_angles.len()) > 1 || !follows(1.0) && !follows(-1.0) {
        let doubt = finding!(
            Angles,
            "the {} angles in {} are not the even steps of {}, which are used; 'angles-from' \
             takes the list instead",
            listed.len(),
            path.display(),
            even.origin
        );
        let fits = listed.len() == even_angles.len();
        warnings.report(match fits {
            true => doubt.offer("angles-from", path.display()).offer("angle-unit", "deg"),
            false => doubt,
        });
    }
}

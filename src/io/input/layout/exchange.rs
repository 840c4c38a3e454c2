//! The Data Exchange format of the APS.

use tomostep_base::error;
use tomostep_base::warnings::Warnings;

use super::geometry::motions;
use super::{FieldLocation, FileLayout, RecordedGeometry, Records, first_of};
use crate::input::angles::PlannedRotation;
use crate::input::hdf::Node;

const MOST_FRAMES: usize = 1 << 20;
const PIXEL_SIZES: [&str; 3] = [
    "/measurement/instrument/detection_system/objective/resolution",
    "/measurement/instrument/detector/actual_pixel_size_x",
    "/measurement/instrument/detector/x_actual_pixel_size",
];

/// Where the file has an NXtomo entry too, that wins over frames that have no angles here.
pub(super) fn holds_scan(group: &Node, has_rival: bool) -> bool {
    let is_dataset =
        |name| group.has(name) && group.find(name).is_none_or(|node| node.members().is_empty());
    let has_views = is_dataset("data") || is_dataset("line_integrals");
    if has_rival {
        return has_views && group.has("theta");
    }
    // The views may be elsewhere or yet to come, and flats must not be mistaken for them.
    has_views || group.name() == "/exchange" || is_dataset("data_white")
}

pub(super) fn layout(group: &Node, warnings: &Warnings) -> FileLayout {
    let shifts = Ok(motions(group, &["data_shift_x", "data_shift_y"], None));
    let dataset = |name: &str| first_of(group, &[name]);
    // areaDetector logs the dataset to which each frame went.
    let log = group.find("/defaults/HDF5FrameLocation").map_or_else(Vec::new, |node| node.texts());
    let field = |suffix: &str, kind: &str| {
        let frames = dataset(&format!("data_{suffix}"));
        let settings = format!("/process/acquisition/{kind}_fields/{kind}_field");
        let value = group.find(&format!("{settings}_value"));
        let constant = value.and_then(|node| Some((node.number_at(".")? as f32, node.to_string())));
        let taken_after =
            logged_times(&log, suffix).or_else(|| times_from_angles(group, suffix)).or_else(|| {
                times_from_mode(group, suffix, &group.text_at(&format!("{settings}_mode"))?)
            });
        FieldLocation { frames, constant: constant.filter(|(value, _)| *value > 0.0), taken_after }
    };
    FileLayout {
        counts: if group.has("data") || group.has("line_integrals") {
            dataset("data")
        } else {
            Err(error!(Data, "{group}/data is missing"))
        },
        line_integrals: dataset("line_integrals"),
        weights: dataset("weights"),
        flats: field("white", "flat"),
        darks: field("dark", "dark"),
        background: FieldLocation {
            frames: dataset("data_background"),
            ..FieldLocation::default()
        },
        angles: dataset("theta"),
        plan: plan(group, &log),
        geometry: RecordedGeometry::with_pixel_size(group, &PIXEL_SIZES, warnings),
        records: Records { shifts, ..Records::default() },
        ..FileLayout::empty("Data Exchange")
    }
}

fn is_view(location: &str) -> bool {
    location.ends_with("/data")
}

fn logged_times(log: &[String], suffix: &str) -> Option<Vec<usize>> {
    let (mut views, mut times) = (0, Vec::new());
    for location in log {
        views += usize::from(is_view(location));
        times.extend(location.ends_with(suffix).then_some(views));
    }
    Some(times).filter(|times| !times.is_empty())
}

/// In a steady rotation, the angle at which a frame was taken tells when.
fn times_from_angles(group: &Node, suffix: &str) -> Option<Vec<usize>> {
    let taken_at = group.find(&format!("theta_{suffix}"))?.numbers().ok()?;
    let angles = group.find("theta")?.numbers().ok()?;
    let direction = (angles.last()? - angles.first()?).signum();
    let before = |at: f64| angles.partition_point(|angle| angle * direction < at * direction);
    let is_steady = angles.is_sorted_by(|a, b| a * direction <= b * direction);
    let times: Vec<_> = taken_at.into_iter().map(before).collect();
    (is_steady && times.is_sorted()).then_some(times)
}

/// The mode "Both" takes as many frames after the scan as before it.
fn times_from_mode(group: &Node, suffix: &str, mode: &str) -> Option<Vec<usize>> {
    let count = |name: &str| {
        group.find(name)?.shape()?.first().copied().filter(|&count| count <= MOST_FRAMES)
    };
    let (frames, views) = (count(&format!("data_{suffix}"))?, count("data")?);
    let time = |frame| if frame < frames / 2 { 0 } else { views };
    (mode == "Both" && frames % 2 == 0).then(|| (0..frames).map(time).collect())
}

fn plan(group: &Node, log: &[String]) -> Option<PlannedRotation> {
    let rotation = group.find("/process/acquisition/rotation")?;
    let [start, step, views] =
        ["rotation_start", "rotation_step", "num_angles"].map(|name| rotation.number_at(name));
    let ids = group.find("/defaults/NDArrayUniqueId").and_then(|node| node.numbers().ok());
    let kept = ids.filter(|ids| ids.len() == log.len()).and_then(|ids| {
        let ids: Vec<_> =
            ids.iter().zip(log).filter(|(_, to)| is_view(to)).map(|(id, _)| *id).collect();
        let first = *ids.first()?;
        ids.is_sorted_by(|a, b| a < b).then(|| ids.iter().map(|id| (id - first) as usize).collect())
    });
    Some(PlannedRotation {
        start: start?.to_radians(),
        step: step.filter(|step| *step != 0.0)?.to_radians(),
        views: views.filter(|&views| views <= MOST_FRAMES as f64)? as usize,
        kept,
        origin: rotation.to_string(),
    })
}

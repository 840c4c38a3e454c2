//! The NXtomo application definition of NeXus.

use tomostep_base::warnings::Warnings;
use tomostep_options::table::{CHANNEL_SIZE, ROW_SIZE};

use super::geometry::motions;
use super::source::Distances;
use super::{FileLayout, RecordedGeometry, Records, detector, first_of};
use crate::input::hdf::Node;

/// Links can make a small file seem to have any number.
const MOST_GROUPS: usize = 1 << 16;
const FRAMES: [&str; 2] = ["instrument/detector/data", "data/data"];
/// The ESRF's own key comes first, since only it tells alignment frames from views.
const KEYS: [&str; 4] = [
    "instrument/detector/image_key_control",
    "data/image_key_control",
    "instrument/detector/image_key",
    "data/image_key",
];
const ANGLES: [&str; 2] = ["sample/rotation_angle", "data/rotation_angle"];
/// The size at the sample, then the camera's.
const PIXEL_SIZES: [&str; 2] = ["sample/x_pixel_size", "instrument/detector/x_pixel_size"];
const TRANSLATIONS: [&str; 3] =
    ["sample/x_translation", "sample/y_translation", "sample/z_translation"];
const CENTERS: [&str; 2] = [
    "instrument/detector/x_rotation_axis_pixel_position",
    "instrument/detector/estimated_cor_from_motor",
];

/// The entries and subentries that follow a definition, with their paths from `top`.
pub(super) fn entries(top: &Node, definition: &str) -> Vec<(String, Node)> {
    let mut level = vec![(top.name().trim_end_matches('/').to_owned(), top.clone())];
    let follows = |node: &Node| {
        let named = node.text_at("definition").or_else(|| node.attribute("definition"));
        named.is_some_and(|named| named.eq_ignore_ascii_case(definition))
    };
    for _ in 0..2 {
        if level.iter().any(|(_, node)| follows(node)) {
            break;
        }
        level = level
            .iter()
            .flat_map(|(path, node)| {
                let groups = node.groups().into_iter();
                groups.map(move |(name, group)| (format!("{path}/{name}"), group))
            })
            .take(MOST_GROUPS)
            .collect();
    }
    level.retain(|(_, node)| follows(node));
    level
}

pub(super) fn layout(entry: &Node, warnings: &Warnings) -> FileLayout {
    let values = KEYS.iter().find_map(|path| entry.find(path)?.numbers().ok()).unwrap_or_default();
    let center_hint =
        CENTERS.iter().filter_map(|path| entry.number_at(path)).find(|at| at.is_finite());
    let mut geometry = RecordedGeometry::with_pixel_size(entry, &PIXEL_SIZES, warnings);
    let size = geometry.options.number(CHANNEL_SIZE);
    if let Some((size, ratio)) = size.zip(detector::oblong_pixels(entry)) {
        // A size that is out of range is no size.
        geometry.options.set_number(ROW_SIZE, size * ratio).ok();
    }
    let at_sample = entry.find(PIXEL_SIZES[0]).is_some_and(|it| it.to_string() == geometry.origin);
    let distances = Distances::read(entry, at_sample);
    let pixel = size.unwrap_or(1.0) * distances.share_at_sample();
    let records = Records {
        pixel_mask: entry.find("instrument/detector/pixel_mask"),
        saturation: detector::saturation(entry),
        exposures: detector::exposures(entry, &values, warnings),
        shifts: Ok(motions(entry, &TRANSLATIONS, Some(pixel))),
        ..Records::default()
    };
    FileLayout {
        records,
        counts: first_of(entry, &FRAMES),
        keys: first_of(entry, &KEYS),
        angles: first_of(entry, &ANGLES),
        // The definition labels frames as (x, y), but instruments store rows first.
        heeds_axes: false,
        flips: detector::flips(entry, warnings),
        geometry: RecordedGeometry { center_hint, distances, ..geometry },
        ..FileLayout::empty(&format!("NeXus NXtomo, in {}", entry.name()))
    }
}

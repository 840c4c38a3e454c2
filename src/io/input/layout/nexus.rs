//! The NXtomo application definition of NeXus.

use tomostep_base::warnings::Warnings;

use super::geometry::warn_of_shifts;
use super::source::Distances;
use super::{FileLayout, RecordedGeometry, detector, first_of};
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
    let is_view = |frame| values.get(frame).is_none_or(|&key| key == 0.0);
    let translations = ["sample/x_translation", "sample/y_translation", "sample/z_translation"];
    warn_of_shifts(entry, &translations, is_view, warnings);
    let center_hint =
        CENTERS.iter().filter_map(|path| entry.number_at(path)).find(|at| at.is_finite());
    detector::warn_of_exposures(entry, &values, warnings);
    detector::warn_of_oblong_pixels(entry, warnings);
    let geometry = RecordedGeometry::with_pixel_size(entry, &PIXEL_SIZES, warnings);
    let at_sample = entry.find(PIXEL_SIZES[0]).is_some_and(|it| it.to_string() == geometry.origin);
    let distances = Distances::read(entry, at_sample);
    FileLayout {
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

//! What NXtomo records of the detector: its flips, its exposures and the shape of its pixels.

use tomostep_base::warnings::Warnings;

use super::length::Length;
use crate::input::axes::Flips;
use crate::input::hdf::Node;

/// Recorded values that differ by less than this share are taken for one.
const TOLERANCE: f64 = 0.01;

/// From half turns among the transformations, or else from the older `x_flipped` and `y_flipped`.
pub(super) fn flips(entry: &Node, warnings: &Warnings) -> Flips {
    let Some(detector) = entry.find("instrument/detector") else { return Flips::default() };
    let members = detector.find("transformations").map_or_else(Vec::new, |group| {
        group.members().iter().filter_map(|name| group.find(name)).collect()
    });
    let is_rotation =
        |node: &&Node| node.attribute("transformation_type").is_some_and(|it| it == "rotation");
    let rotations: Vec<_> = members.iter().filter(is_rotation).collect();
    if rotations.is_empty() {
        return Flips {
            rows: flag(&detector, "y_flipped"),
            channels: flag(&detector, "x_flipped"),
        };
    }
    let mut flips = Flips::default();
    for node in rotations {
        let in_radians = node.unit().is_some_and(|unit| unit.to_lowercase().starts_with("rad"));
        let angle = node.number_at(".").unwrap_or(f64::NAN);
        let degrees = if in_radians { angle.to_degrees() } else { angle };
        let is_near =
            |wanted: f64| ((degrees - wanted + 180.0).rem_euclid(360.0) - 180.0).abs() < 1e-3;
        let axis = node.numbers_attribute("vector").map(|vector| vector.map(|it| it.abs() > 1e-6));
        match axis {
            _ if is_near(0.0) => {}
            // x runs along a row, y up the frame and z with the beam.
            Some([x, y, z]) if is_near(180.0) && u8::from(x) + u8::from(y) + u8::from(z) == 1 => {
                flips.rows ^= x || z;
                flips.channels ^= y || z;
            }
            _ => warnings.warn(format!(
                "{node} turns the detector by {} degrees, which is no flip and is not applied",
                degrees as f32
            )),
        }
    }
    flips
}

/// h5py stores a truth value as an enumeration, and others as a number or a word.
fn flag(group: &Node, name: &str) -> bool {
    let truth = || {
        let dataset =
            group.find(name)?.dataset().ok().filter(|it| it.shape().iter().all(|&n| n == 1))?;
        dataset.read_raw::<bool>().ok()?.first().copied()
    };
    let number = group.number_at(name).map(|number| number == 1.0);
    let word = || group.text_at(name).map(|word| word.eq_ignore_ascii_case("true"));
    number.or_else(truth).or_else(word).unwrap_or(false)
}

/// `keys` holds the image key of each frame.
pub(super) fn warn_of_exposures(entry: &Node, keys: &[f64], warnings: &Warnings) {
    let Some(node) = entry.find("instrument/detector/count_time") else { return };
    let times = node.numbers().ok().filter(|times| times.len() == keys.len()).unwrap_or_default();
    let bounds = |kind: f64| {
        let all = times.iter().zip(keys).filter(|&(&time, &key)| key == kind && time > 0.0);
        all.map(|(&time, _)| (time, time)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
    };
    let spell = |(least, most): (f64, f64)| match least == most {
        true => format!("{}", least as f32),
        false => format!("{} to {}", least as f32, most as f32),
    };
    let Some(views) = bounds(0.0) else { return };
    for (name, found) in [("flats", bounds(1.0)), ("darks", bounds(2.0))] {
        if let Some(found) = found
            && views.1.max(found.1) > (1.0 + TOLERANCE) * views.0.min(found.0)
        {
            warnings.warn(format!(
                "by {node}, the views were exposed for {} and the {name} for {}; frames are not \
                 scaled by their exposures",
                spell(views),
                spell(found)
            ));
        }
    }
}

pub(super) fn warn_of_oblong_pixels(entry: &Node, warnings: &Warnings) {
    let sizes = |group: &str| {
        let [x, y] = ["x", "y"].map(|axis| entry.find(&format!("{group}/{axis}_pixel_size")));
        Some((Length::read(&y.clone()?)?.over(&Length::read(&x?)?)?, y?))
    };
    if let Some((ratio, node)) = sizes("sample").or_else(|| sizes("instrument/detector"))
        && (ratio - 1.0).abs() > TOLERANCE
    {
        warnings.warn(format!(
            "{node} is {} times x_pixel_size, and is not applied: the volume's z takes the \
             detector's pixels for square",
            ratio as f32
        ));
    }
}

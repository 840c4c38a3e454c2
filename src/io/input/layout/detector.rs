//! What NXtomo records of the detector: its flips, its exposures and the shape of its pixels.

use tomostep_base::finding;
use tomostep_base::warnings::Warnings;

use super::length::Length;
use crate::input::axes::Flips;
use crate::input::hdf::Node;
use crate::input::list::List;

/// Recorded values that differ by less than this share are taken for one.
const TOLERANCE: f64 = 0.01;
/// Image keys.
const VIEW: f64 = 0.0;
const FLAT: f64 = 1.0;
const DARK: f64 = 2.0;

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
            _ => warnings.report(finding!(
                Geometry,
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

pub(super) fn saturation(entry: &Node) -> Option<f32> {
    let level = entry.number_at("instrument/detector/saturation_value")?;
    (level.is_finite() && level > 0.0).then_some(level as f32)
}

/// The light of each frame, by its exposure time and the beam's monitor. `keys` holds the image key
/// of each frame.
pub(super) fn exposures(entry: &Node, keys: &[f64], warnings: &Warnings) -> Option<List> {
    let mean = |list: &List, kind: f64| {
        let all = list.values.iter().zip(keys).filter(|&(&value, &key)| key == kind && value > 0.0);
        let (sum, count) = all.fold((0.0, 0.0), |(sum, count), (it, _)| (sum + it, count + 1.0));
        sum / count
    };
    let read = |path| {
        let node = entry.find(path)?;
        let list =
            List { values: node.numbers().ok()?, origin: node.to_string(), ..List::default() };
        (list.values.len() == keys.len() && mean(&list, VIEW).is_finite()).then_some(list)
    };
    let (times, monitor) = (read("instrument/detector/count_time"), read("control/data"));
    if let Some(times) = &times
        && (mean(times, DARK) / mean(times, VIEW) - 1.0).abs() > TOLERANCE
    {
        warnings.report(finding!(
            Darks,
            "by {}, the views were exposed for {} and the darks for {}; darks are not scaled",
            times.origin,
            mean(times, VIEW) as f32,
            mean(times, DARK) as f32
        ));
    }
    let (Some(times), Some(monitor)) = (&times, &monitor) else { return times.or(monitor) };
    // NeXus has a monitor integrate over the exposure, but some writers store a rate or a current.
    let product = |power: i32| {
        let values =
            monitor.values.iter().zip(&times.values).map(|(it, time)| it * time.powi(power));
        let origin = format!("{} and {}", monitor.origin, times.origin);
        List { values: values.collect(), origin, ..List::default() }
    };
    let spread = |list: &List| {
        let lit = list.values.iter().zip(keys).filter(|&(_, key)| [VIEW, FLAT].contains(key));
        let level = mean(list, VIEW);
        lit.map(|(value, _)| (value / level).ln().abs()).filter(|it| it.is_finite()).sum::<f64>()
    };
    let is_integrated = spread(&product(-1)) < spread(monitor);
    Some(if is_integrated { monitor.clone() } else { product(1) })
}

/// A pixel's height over its width, if they differ.
pub(super) fn oblong_pixels(entry: &Node) -> Option<f64> {
    let ratio = |group: &str| {
        let [x, y] = ["x", "y"].map(|axis| entry.find(&format!("{group}/{axis}_pixel_size")));
        Length::read(&y?)?.over(&Length::read(&x?)?)
    };
    let found = ratio("sample").or_else(|| ratio("instrument/detector"));
    // Sizes may be stored in single precision.
    found.filter(|ratio| (ratio - 1.0).abs() > 1e-6)
}

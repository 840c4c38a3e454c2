//! What a file says about the scanner's geometry.

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, error, finding};
use tomostep_options::table::{CHANNEL_SIZE, ROW_SIZE};
use tomostep_options::{OptionInfo, Options, Scope};

use super::length::{Length, millimeters};
use super::source::{ConeBeam, Distances};
use crate::input::hdf::Node;
use crate::input::shifts::{Convention, RecordedShifts};

#[derive(Clone, Default)]
pub(in crate::input) struct RecordedGeometry {
    /// Options of the geometry.
    pub options: Options,
    /// The unit of their lengths.
    pub unit: Option<String>,
    pub origin: String,
    /// Too unreliable to use: formats disagree on where it counts from.
    pub center_hint: Option<f64>,
    pub distances: Distances,
    /// The options were measured on the frames as they are stored, and must follow a flip.
    pub follows_flips: bool,
}

impl RecordedGeometry {
    /// From a group that has a text attribute for each option, as `tomostep simulate` writes it.
    pub fn recorded(group: &Node) -> Result<Self> {
        let mut options = Options::default();
        for key in OptionInfo::all().filter(|key| key.scope() == Scope::Geometry) {
            let number = || group.number_attribute(key.name()).map(|number| number.to_string());
            if let Some(text) = group.attribute(key.name()).or_else(number) {
                options
                    .set_text(key, &text)
                    .map_err(|cause| error!(Data, "in {group}, {cause}"))?;
            }
        }
        Ok(Self {
            options,
            unit: group.attribute("units"),
            origin: group.to_string(),
            ..Self::default()
        })
    }

    /// From the distances between channels and between rows, in millimeters.
    pub fn with_pitch([channel, row]: [f64; 2], origin: &str) -> Result<Self> {
        let mut options = Options::default();
        let sizes = [(CHANNEL_SIZE, channel), (ROW_SIZE, row)];
        for (key, size) in sizes.into_iter().take(if row == channel { 1 } else { 2 }) {
            options.set_number(key, size).map_err(|cause| error!(Data, "by {origin}, {cause}"))?;
        }
        let (unit, origin) = (Some("mm".to_owned()), origin.to_owned());
        Ok(Self { options, unit, origin, ..Self::default() })
    }

    /// From the first usable pixel size among some paths, converted to millimeters.
    pub fn with_pixel_size(group: &Node, paths: &[&str], warnings: &Warnings) -> Self {
        for node in paths.iter().filter_map(|path| group.find(path)) {
            let mut options = Options::default();
            let is_usable = |size: &Length| options.set_number(CHANNEL_SIZE, size.value).is_ok();
            let Some(size) = Length::read(&node).filter(is_usable) else {
                warnings.report(finding!(
                    Geometry,
                    "the pixel size in {node} is not a positive number and is ignored; \
                     'channel-size' sets it"
                ));
                continue;
            };
            if !size.is_in_millimeters {
                warnings.report(finding!(
                    Geometry,
                    "the pixel size in {node} has no known unit; the image is attenuation per \
                     whatever unit it is"
                ));
            }
            return Self {
                options,
                unit: size.is_in_millimeters.then(|| "mm".to_owned()),
                origin: size.origin,
                ..Self::default()
            };
        }
        Self::default()
    }

    /// The point source that the distances describe, if it is near enough to matter.
    pub fn cone(&self, channels: usize) -> Option<ConeBeam> {
        let size = self.options.number(CHANNEL_SIZE).map(|value| Length {
            value,
            is_in_millimeters: self.unit.is_some(),
            origin: self.origin.clone(),
        });
        self.distances.cone(size.as_ref(), channels)
    }
}

/// Motions during the scan, from the lists at some paths. `pixel` is the size of one at the sample,
/// or `None` for lists that count pixels.
pub(super) fn motions(group: &Node, paths: &[&str], pixel: Option<f64>) -> Option<RecordedShifts> {
    let (mut series, mut names) = (Vec::new(), Vec::new());
    for node in paths.iter().filter_map(|path| group.find(path)) {
        let unit = node.unit().as_deref().and_then(millimeters).unwrap_or(1.0);
        let scale = pixel.map_or(1.0, |size| unit / size);
        let values: Vec<_> =
            node.numbers().unwrap_or_default().iter().map(|it| it * scale).collect();
        if values.iter().filter(|it| it.is_finite()).any(|value| *value != values[0]) {
            series.push(values);
            names.push(node.to_string());
        }
    }
    let (origin, convention) = (names.join(" and "), Convention::Unknown);
    (!series.is_empty()).then_some(RecordedShifts { origin, file: None, series, convention })
}

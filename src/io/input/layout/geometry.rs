//! What a file says about the scanner's geometry.

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, error};
use tomostep_options::table::CHANNEL_SIZE;
use tomostep_options::{OptionInfo, Options, Scope};

use super::length::Length;
use super::source::{ConeBeam, Distances};
use crate::input::hdf::Node;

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

    /// From the first usable pixel size among some paths, converted to millimeters.
    pub fn with_pixel_size(group: &Node, paths: &[&str], warnings: &Warnings) -> Self {
        for node in paths.iter().filter_map(|path| group.find(path)) {
            let mut options = Options::default();
            let is_usable = |size: &Length| options.set_number(CHANNEL_SIZE, size.value).is_ok();
            let Some(size) = Length::read(&node).filter(is_usable) else {
                warnings.warn(format!(
                    "the pixel size in {node} is not a positive number and is ignored; \
                     'channel-size' sets it"
                ));
                continue;
            };
            if !size.is_in_millimeters {
                warnings.warn(format!(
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

/// Warns of motions during the scan that the file records and the model lacks.
pub(super) fn warn_of_shifts(
    group: &Node,
    paths: &[&str],
    views: impl Fn(usize) -> bool,
    warnings: &Warnings,
) {
    for node in paths.iter().filter_map(|path| group.find(path)) {
        let all = node.numbers().unwrap_or_default().into_iter().enumerate();
        let shifts: Vec<_> =
            all.filter(|&(frame, shift)| views(frame) && shift.is_finite()).collect();
        if shifts.windows(2).any(|pair| pair[0].1 != pair[1].1) {
            warnings.warn(format!(
                "the shifts in {node} differ from view to view, and are not applied"
            ));
        }
    }
}

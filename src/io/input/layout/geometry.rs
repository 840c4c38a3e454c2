//! What a file says about the scanner's geometry.

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, error};
use tomostep_options::table::CHANNEL_SIZE;
use tomostep_options::{OptionInfo, Options, Scope};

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
            center_hint: None,
        })
    }

    /// From the first usable pixel size among some paths, converted to millimeters.
    pub fn with_pixel_size(group: &Node, paths: &[&str], warnings: &Warnings) -> Self {
        for node in paths.iter().filter_map(|path| group.find(path)) {
            let size = node.number_at(".");
            // At the APS, the unit may be named only in a description.
            let described =
                node.attribute("NDAttrDescription").filter(|text| text.contains("micron"));
            let unit = node.attribute("units").or(described.map(|_| "um".to_owned()));
            let scale = unit.as_deref().and_then(millimeters);
            let mut options = Options::default();
            if size.is_none_or(|size| {
                options.set_number(CHANNEL_SIZE, size * scale.unwrap_or(1.0)).is_err()
            }) {
                warnings.warn(format!(
                    "the pixel size in {node} is not a positive number and is ignored; \
                     'channel-size' sets it"
                ));
                continue;
            }
            if scale.is_none() {
                warnings.warn(format!(
                    "the pixel size in {node} has no known unit; the image is attenuation per \
                     whatever unit it is"
                ));
            }
            return Self {
                options,
                unit: scale.map(|_| "mm".to_owned()),
                origin: node.to_string(),
                center_hint: None,
            };
        }
        Self::default()
    }
}

fn millimeters(unit: &str) -> Option<f64> {
    let unit = unit.to_lowercase().replace("metre", "meter");
    Some(match unit.trim_end_matches('s') {
        "m" | "meter" => 1e3,
        "cm" | "centimeter" => 10.0,
        "mm" | "millimeter" => 1.0,
        "um" | "µm" | "μm" | "micron" | "micrometer" => 1e-3,
        "nm" | "nanometer" => 1e-6,
        _ => return None,
    })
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

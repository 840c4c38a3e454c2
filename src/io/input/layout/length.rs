//! Lengths that a file records, with their units.

use crate::input::hdf::Node;

/// In millimeters, if its unit is known.
#[derive(Clone)]
pub(in crate::input) struct Length {
    pub value: f64,
    pub is_in_millimeters: bool,
    pub origin: String,
}

impl Length {
    pub fn read_signed(node: &Node) -> Option<Self> {
        let value = node.number_at(".").filter(|value| value.is_finite())?;
        // At the APS, the unit may be named only in a description.
        let described = node.attribute("NDAttrDescription").filter(|text| text.contains("micron"));
        let scale =
            node.unit().or(described.map(|_| "um".to_owned())).as_deref().and_then(millimeters);
        let value = value * scale.unwrap_or(1.0);
        Some(Self { value, is_in_millimeters: scale.is_some(), origin: node.to_string() })
    }

    pub fn read(node: &Node) -> Option<Self> {
        Self::read_signed(node).filter(|length| length.value > 0.0)
    }

    pub fn abs(self) -> Self {
        Self { value: self.value.abs(), ..self }
    }

    /// Two lengths without a unit are taken to share one.
    pub fn over(&self, other: &Self) -> Option<f64> {
        (self.is_in_millimeters == other.is_in_millimeters).then(|| self.value / other.value)
    }
}

/// How many there are in a unit.
pub fn millimeters(unit: &str) -> Option<f64> {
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

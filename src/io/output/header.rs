//! What a volume's file says, other than its voxels.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use tomostep_geometry::Grid;

use super::selection::Window;

pub(super) const VERSION: u32 = 1;
pub(super) const VERSION_NAME: &str = "tomostep_volume_version";

#[derive(Clone)]
pub struct Header {
    pub grid: Grid,
    pub unit: Option<String>,
    pub source: Option<PathBuf>,
    pub is_optical: bool,
    pub labeled: bool,
    pub options: Vec<(&'static str, Parameter)>,
    pub results: Vec<(&'static str, Parameter)>,
    /// The caller's own names and texts.
    pub metadata: BTreeMap<String, String>,
}

#[derive(Clone)]
pub enum Parameter {
    Whole(i64),
    Number(f64),
    Text(String),
}

impl fmt::Display for Parameter {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole(number) => write!(out, "{number}"),
            Self::Number(number) => write!(out, "{number:?}"),
            Self::Text(text) => write!(out, "{text}"),
        }
    }
}

impl Header {
    /// The unit of length in metres, if it is a known one.
    pub fn metres(&self) -> Option<f64> {
        match self.unit.as_deref()? {
            "m" => Some(1.0),
            "cm" => Some(1e-2),
            "mm" => Some(1e-3),
            "um" => Some(1e-6),
            "nm" => Some(1e-9),
            _ => None,
        }
    }

    /// The voxels' sides and the first one's middle, each as (x, y, z). They are in units of
    /// `metres` if the volume's own unit is known, and otherwise in that.
    pub(super) fn placement(&self, metres: f64) -> [[f64; 3]; 2] {
        let factor = self.metres().map_or(1.0, |own| own / metres);
        let Grid { pixel_size, slice_size, origin: [x, y], bottom, .. } = self.grid;
        // Rounding drops the noise that the change of unit puts in the last digits.
        let convert = |length: f64| format!("{:.12e}", length * factor).parse().unwrap_or(length);
        [[pixel_size, pixel_size, slice_size], [x, y, bottom]].map(|lengths| lengths.map(convert))
    }
}

/// How the voxels are stored and first shown.
#[derive(Clone, Copy)]
pub(super) struct Encoding {
    /// `None` for 32-bit floats.
    pub levels: Option<Window>,
    /// The stored values that a viewer should show as black and white.
    pub shown: [f64; 2],
}

impl Encoding {
    pub const FLOATS: Self = Self { levels: None, shown: [0.0, 1.0] };

    pub fn voxel_bytes(&self) -> usize {
        if self.levels.is_some() { 2 } else { 4 }
    }

    /// Appends the bytes of some values.
    pub fn encode(&self, values: &[f32], bytes: &mut Vec<u8>) {
        match self.levels {
            Some(window) => {
                bytes.extend(values.iter().flat_map(|&it| window.level(it).to_le_bytes()))
            }
            None => bytes.extend(values.iter().flat_map(|value| value.to_le_bytes())),
        }
    }
}

//! What a file records beside its frames, angles and geometry.

use std::path::PathBuf;

use super::Part;
use crate::input::hdf::Node;
use crate::input::list::List;
use crate::input::shifts::RecordedShifts;

pub(in crate::input) struct Records {
    /// NeXus's `pixel_mask`.
    pub pixel_mask: Option<Node>,
    pub saturation: Option<f32>,
    /// For each frame, a measure of the light that it was exposed to.
    pub exposures: Option<List>,
    pub shifts: Part<RecordedShifts>,
    /// A file with a geometry for each view.
    pub vectors: Part<PathBuf>,
    /// The angles may have either sign.
    pub direction_is_unknown: bool,
    /// In channels from the panel's middle, to either side.
    pub axis_offset: Option<f64>,
    /// More lines for `inspect`.
    pub facts: Vec<(&'static str, String)>,
}

impl Default for Records {
    fn default() -> Self {
        Self {
            pixel_mask: None,
            saturation: None,
            exposures: None,
            shifts: Ok(None),
            vectors: Ok(None),
            direction_is_unknown: false,
            axis_offset: None,
            facts: Vec::new(),
        }
    }
}

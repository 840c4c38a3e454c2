//! Measurements: counts, flats and darks, their corrections, and what they say of the scanner.

mod frames;
pub(crate) mod optical;

use std::sync::Arc;

pub(crate) use frames::{Frames, Role};

/// A transmission scan: where its frames are, and what its source says about the scanner.
#[derive(Clone, Default)]
pub(crate) struct Scan {
    pub counts: Option<Arc<dyn Frames>>,
    pub flats: Option<Field>,
    pub darks: Option<Field>,
    pub background: Option<Field>,
    /// In place of counts.
    pub line_integrals: Option<Arc<dyn Frames>>,
    pub weights: Option<Arc<dyn Frames>>,
}

/// Flats, darks or a background.
#[derive(Clone)]
pub(crate) enum Field {
    Constant(f32),
    Frames {
        frames: Arc<dyn Frames>,
        /// For each frame, how many views were taken before it, if that is known.
        taken_after: Option<Vec<usize>>,
    },
}

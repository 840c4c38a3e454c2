//! One pushed frame, and what the scanner knows of it.

use tomostep_geometry::Pose;

use super::Samples;

/// A frame of the whole detector, before any binning. Plain [`Samples`] convert into one.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    pub(super) samples: Samples<'a>,
    pub(super) row_stride: Option<usize>,
    pub(super) exposure: Option<f64>,
}

impl<'a> From<Samples<'a>> for Frame<'a> {
    fn from(samples: Samples<'a>) -> Self {
        Self { samples, row_stride: None, exposure: None }
    }
}

impl Frame<'_> {
    /// The rows start this many samples apart, as in a padded buffer or a part of a larger frame.
    #[must_use]
    pub fn with_row_stride(self, samples: usize) -> Self {
        Self { row_stride: Some(samples), ..self }
    }

    /// The exposure time or monitor count, in one unit for views and flats. A flat without one has
    /// 1, and a view without one has the flat's. Darks ignore it.
    #[must_use]
    pub fn with_exposure(self, exposure: f64) -> Self {
        Self { exposure: Some(exposure), ..self }
    }
}

/// Where a view was measured.
#[derive(Clone, Copy, Debug)]
pub enum Position {
    Angle(f64),
    Pose(Pose),
}

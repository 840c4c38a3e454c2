//! Stacks of detector frames, wherever they are kept.

use std::ops::Range;

use crate::error::Result;

/// A (frame, row, channel) stack that is read in pieces.
pub(crate) trait Frames: Send + Sync {
    fn shape(&self) -> [usize; 3];

    /// The value at which the stored type saturates, if it does.
    fn saturation(&self) -> Option<f32>;

    /// Fills `out`, in C order, with every channel of some rows of some frames.
    fn read(&self, frames: Range<usize>, rows: Range<usize>, out: &mut [f32]) -> Result<()>;
}

/// What a stack of frames measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Counts,
    Flats,
    Darks,
    /// Counts from scatter or randoms, in one frame or in one for each view.
    Background,
    LineIntegrals,
    /// The inverse variances of line integrals.
    Weights,
}

//! Stacks of detector frames, wherever they are kept.

use std::ops::Range;

use tomostep_base::Result;
use tomostep_base::memory::filled;

/// The most that all the stacks of a scan keep between reads.
pub const MOST_CACHED_BYTES: usize = 64 << 20;

/// A (frame, row, channel) stack that is read in pieces.
pub trait Frames: Send + Sync {
    fn shape(&self) -> [usize; 3];

    /// The value at which the stored type saturates, if it does.
    fn saturation(&self) -> Option<f32>;

    /// What reading may keep of it, were there no [`MOST_CACHED_BYTES`].
    fn cached_bytes(&self) -> usize {
        0
    }

    /// Fills `out`, in C order, with every channel of some rows of some frames.
    fn read(&self, frames: Range<usize>, rows: Range<usize>, out: &mut [f32]) -> Result<()>;

    /// Like [`Self::read`], for ascending rows that need not be adjacent.
    fn read_rows(&self, frames: Range<usize>, rows: &[usize], out: &mut [f32]) -> Result<()> {
        // A few frames at a time, so that a source that decodes whole frames still has them.
        const BATCH_PIXELS: usize = 1 << 22;
        let [_, height, channels] = self.shape();
        let batch = (BATCH_PIXELS / (height * channels)).clamp(1, frames.len().max(1));
        let mut sinogram = filled(batch * channels, 0.0)?;
        let frame = rows.len() * channels;
        for (first, out) in frames.step_by(batch).zip(out.chunks_mut(batch * frame)) {
            let count = out.len() / frame;
            for (index, &row) in rows.iter().enumerate() {
                self.read(first..first + count, row..row + 1, &mut sinogram[..count * channels])?;
                let places = out.chunks_exact_mut(channels).skip(index).step_by(rows.len());
                for (place, line) in places.zip(sinogram.chunks_exact(channels)) {
                    place.copy_from_slice(line);
                }
            }
        }
        Ok(())
    }
}

/// Makes saturated values NaN.
pub(super) fn mask_saturated(values: &mut [f32], saturation: Option<f32>) {
    if let Some(saturation) = saturation {
        values.iter_mut().filter(|value| **value >= saturation).for_each(|value| *value = f32::NAN);
    }
}

/// What is left of frames that have been read and let go.
pub(super) struct Closed(pub [usize; 3]);

impl Frames for Closed {
    fn shape(&self) -> [usize; 3] {
        self.0
    }

    fn saturation(&self) -> Option<f32> {
        None
    }

    fn read(&self, _: Range<usize>, _: Range<usize>, _: &mut [f32]) -> Result<()> {
        Err(tomostep_base::error!(State, "the scan was closed when the session was prepared"))
    }
}

/// Frames held in memory.
pub(super) struct Stack {
    pub shape: [usize; 3],
    pub saturation: Option<f32>,
    pub values: Vec<f32>,
}

impl Stack {
    /// Some rows of every frame.
    pub fn excerpt(frames: &dyn Frames, rows: &[usize]) -> Result<Self> {
        let [count, _, channels] = frames.shape();
        let mut values = filled(count * rows.len() * channels, 0.0)?;
        frames.read_rows(0..count, rows, &mut values)?;
        Ok(Self { shape: [count, rows.len(), channels], saturation: frames.saturation(), values })
    }

    pub fn frame(&self, index: usize) -> &[f32] {
        let pixels = self.shape[1] * self.shape[2];
        &self.values[index * pixels..][..pixels]
    }
}

impl Frames for Stack {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn saturation(&self) -> Option<f32> {
        self.saturation
    }

    fn read(&self, frames: Range<usize>, rows: Range<usize>, out: &mut [f32]) -> Result<()> {
        let pixels = rows.start * self.shape[2]..rows.end * self.shape[2];
        for (index, place) in frames.zip(out.chunks_exact_mut(pixels.len())) {
            place.copy_from_slice(&self.frame(index)[pixels.clone()]);
        }
        Ok(())
    }
}

/// What a stack of frames measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Counts,
    Flats,
    Darks,
    /// Counts from scatter or randoms, in one frame or in one for each view.
    Background,
    LineIntegrals,
    /// The inverse variances of line integrals.
    Weights,
    /// One frame, which is not 0 at the pixels that are to get no weight.
    BadPixels,
}

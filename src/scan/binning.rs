//! Summing neighboring detector pixels.

use std::ops::Range;
use std::sync::Arc;

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_options::Options;
use tomostep_options::table::BIN;

use crate::frames::{Frames, Role};
use crate::transmission::{Field, Scan};

/// How a detector's pixels are grouped. Rows and channels left over at the end are dropped.
#[derive(Clone, Copy, Debug)]
pub struct Binning {
    /// The (rows, channels) before binning.
    pub detector: [usize; 2],
    /// The (rows, channels) of one bin.
    pub bin: [usize; 2],
}

impl Binning {
    pub fn new(detector: [usize; 2], options: &Options) -> Self {
        let factor = options.value(BIN) as usize;
        Self { detector, bin: detector.map(|length| factor.min(length).max(1)) }
    }

    /// The (rows, channels) after binning.
    pub fn shape(&self) -> [usize; 2] {
        [self.detector[0] / self.bin[0], self.detector[1] / self.bin[1]]
    }

    /// The binning of a frame of this many pixels to the same shape. A binned shape does not tell
    /// how many rows and channels were left over; `None` unless just one answer fits.
    pub fn fitting(&self, pixels: usize) -> Option<Self> {
        let ([rows, channels], [height, width]) = (self.detector, self.bin);
        let heights = if rows == height { 1 } else { rows }..rows + height;
        let mut fits = heights
            .map(|rows| [rows, pixels / rows])
            .filter(|[rows, across]| rows * across == pixels && across / width == channels / width);
        let detector = fits.next().filter(|_| fits.next().is_none())?;
        Some(Self { detector, bin: [height.min(detector[0]), width] })
    }

    pub fn area(&self) -> usize {
        self.bin[0] * self.bin[1]
    }

    /// Sums whole rows of bins. A bin that holds a saturated pixel becomes NaN.
    fn sum(&self, pixels: &[f32], saturation: f32, out: &mut [f32]) {
        let bin_rows = pixels.chunks_exact(self.bin[0] * self.detector[1]);
        for (bin_row, sums) in bin_rows.zip(out.chunks_exact_mut(self.shape()[1])) {
            sums.fill(0.0);
            for line in bin_row.chunks_exact(self.detector[1]) {
                for (sum, bin) in sums.iter_mut().zip(line.chunks_exact(self.bin[1])) {
                    let usable = |&value| if value < saturation { value } else { f32::NAN };
                    *sum += bin.iter().map(usable).sum::<f32>();
                }
            }
        }
    }
}

struct Binned {
    frames: Arc<dyn Frames>,
    binning: Binning,
    /// Line integrals are averaged, where counts and weights add up.
    averaged: bool,
}

impl Binned {
    /// Bins `frames`, a few at a time; `read` fetches their unbinned rows.
    fn gather(
        &self,
        frames: Range<usize>,
        out: &mut [f32],
        read: impl Fn(Range<usize>, &mut [f32]) -> Result<()>,
    ) -> Result<()> {
        const BATCH_PIXELS: usize = 1 << 22;
        let Binning { detector, bin } = self.binning;
        let binned = out.len() / frames.len().max(1);
        let unbinned = binned / self.binning.shape()[1] * bin[0] * detector[1];
        let batch = (BATCH_PIXELS / unbinned.max(1)).clamp(1, frames.len().max(1));
        let mut pixels = filled(batch * unbinned, 0.0)?;
        let saturation = self.frames.saturation().unwrap_or(f32::INFINITY);
        for (first, sums) in frames.step_by(batch).zip(out.chunks_mut(batch * binned.max(1))) {
            let count = sums.len() / binned;
            read(first..first + count, &mut pixels[..count * unbinned])?;
            self.binning.sum(&pixels[..count * unbinned], saturation, sums);
        }
        if self.averaged {
            out.iter_mut().for_each(|sum| *sum /= self.binning.area() as f32);
        }
        Ok(())
    }
}

impl Frames for Binned {
    fn shape(&self) -> [usize; 3] {
        let [rows, channels] = self.binning.shape();
        [self.frames.shape()[0], rows, channels]
    }

    fn saturation(&self) -> Option<f32> {
        None
    }

    fn read(&self, frames: Range<usize>, rows: Range<usize>, out: &mut [f32]) -> Result<()> {
        let rows = rows.start * self.binning.bin[0]..rows.end * self.binning.bin[0];
        self.gather(frames, out, |frames, pixels| self.frames.read(frames, rows.clone(), pixels))
    }

    fn read_rows(&self, frames: Range<usize>, rows: &[usize], out: &mut [f32]) -> Result<()> {
        let height = self.binning.bin[0];
        let rows: Vec<_> = rows.iter().flat_map(|row| row * height..(row + 1) * height).collect();
        self.gather(frames, out, |frames, pixels| self.frames.read_rows(frames, &rows, pixels))
    }
}

impl Scan {
    /// The (views, rows, channels) after binning; `None` if there are no measurements yet.
    pub fn shape(&self, options: &Options) -> Option<[usize; 3]> {
        let [views, rows, channels] = self.measurements().ok()?.shape();
        let [rows, channels] = Binning::new([rows, channels], options).shape();
        Some([views, rows, channels])
    }

    /// The scan as it is described, and as the binned detector sees it.
    pub(super) fn binned(&self, options: &Options) -> Result<Self> {
        self.check_shapes()?;
        let [_, rows, channels] = self.measurements()?.shape();
        let binning = Binning::new([rows, channels], options);
        let scan = self.as_described(options)?;
        if binning.area() == 1 {
            return Ok(scan);
        }
        let mut scan = scan.map(|frames, role| {
            let averaged = role == Role::LineIntegrals;
            Ok(Arc::new(Binned { frames: Arc::clone(frames), binning, averaged }))
        })?;
        for field in [&mut scan.flats, &mut scan.darks, &mut scan.background] {
            if let Some(Field::Constant(level)) = field {
                *level *= binning.area() as f32;
            }
        }
        Ok(scan)
    }
}

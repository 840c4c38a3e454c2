//! The part of a volume that is saved, and the values that 16 bits span.

use std::ops::Range;

use tomostep_base::{Result, ensure, error};
use tomostep_geometry::Grid;
use tomostep_options::table::{BITS, CROP_COLUMNS, CROP_ROWS, CROP_SLICES, WINDOW};
use tomostep_options::{Key, Options};

#[derive(Clone, Debug)]
pub struct Selection {
    /// The (slices, rows, columns) of the volume that is solved.
    pub whole: [usize; 3],
    pub crop: [Range<usize>; 3],
    pub has_16_bits: bool,
    /// If it was given.
    pub window: Option<[f64; 2]>,
}

impl Selection {
    /// What the options ask for, of a volume of this shape.
    pub fn new(options: &Options, whole: [usize; 3]) -> Result<Self> {
        let window = match *options.numbers(WINDOW) {
            [] => None,
            [low, high] if (low as f32) < high as f32 && ((high - low) as f32).is_finite() => {
                Some([low, high])
            }
            _ => {
                let given = options.display(WINDOW);
                return Err(error!(Argument, "'window' must be LOW,HIGH, rising, not '{given}'"));
            }
        };
        let crop = [
            side(options, CROP_SLICES, whole[0])?,
            side(options, CROP_ROWS, whole[1])?,
            side(options, CROP_COLUMNS, whole[2])?,
        ];
        let has_16_bits = options.count(BITS).map_or(window.is_some(), |bits| bits == 16);
        Ok(Self { whole, crop, has_16_bits, window })
    }

    pub fn shape(&self) -> [usize; 3] {
        self.crop.each_ref().map(Range::len)
    }

    /// Whether every voxel is saved as it is.
    pub(super) fn is_plain(&self) -> bool {
        !self.has_16_bits && self.shape() == self.whole
    }

    /// The grid of what is saved, in which each voxel keeps its place.
    pub fn grid(&self, whole: Grid) -> Grid {
        let [slices, rows, columns] = self.shape();
        let [slice, row, column] = self.crop.each_ref().map(|side| side.start as f64);
        let (origin, bottom) = (whole.position(row, column), whole.height(slice));
        Grid { slices, rows, columns, origin, bottom, ..whole }
    }

    /// Moves the saved part of a whole slice to its front, and returns that.
    pub fn cut<'a, T: Copy>(&self, slice: &'a mut [T]) -> &'a mut [T] {
        let [_, rows, columns] = &self.crop;
        if rows.len() * columns.len() < slice.len() {
            for (place, row) in rows.clone().enumerate() {
                let start = row * self.whole[2] + columns.start;
                slice.copy_within(start..start + columns.len(), place * columns.len());
            }
        }
        &mut slice[..rows.len() * columns.len()]
    }
}

fn side(options: &Options, key: Key, length: usize) -> Result<Range<usize>> {
    let asked = options.range(key).unwrap_or(0..length);
    let end = if asked.end == usize::MAX { length } else { asked.end };
    ensure!(
        asked.start < end && end <= length,
        Argument,
        "'{}' is {}, but the volume has {length} {}",
        key.name(),
        options.display(key),
        key.name().trim_start_matches("crop-")
    );
    Ok(asked.start..end)
}

/// The meaning of 16-bit levels: a value is `offset + scale * level`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Window {
    pub offset: f64,
    pub scale: f64,
}

impl Window {
    pub const TOP: f64 = u16::MAX as f64;

    pub fn spanning([low, high]: [f64; 2]) -> Self {
        Self { offset: low, scale: if high > low { (high - low) / Self::TOP } else { 1.0 } }
    }

    pub fn level(self, value: f32) -> u16 {
        // The cast saturates.
        ((f64::from(value) - self.offset) / self.scale + 0.5) as u16
    }

    pub fn value(self, level: f64) -> f32 {
        (self.offset + self.scale * level) as f32
    }
}

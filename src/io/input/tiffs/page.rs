//! One frame of a TIFF file: where its pixels are, and reading part of them.

use ndarray::{ArrayView2, ArrayViewMut2, Axis, s};
use tomostep_base::{Result, error, memory};

use super::description::Calibration;
use super::segment::Encoding;
use crate::input::disk::Disk;
use crate::input::uncompressed::Uncompressed;

pub(super) struct Page {
    /// Its place in its file.
    pub index: usize,
    /// Rows and columns as stored.
    pub stored_size: [usize; 2],
    pub encoding: Encoding,
    pub orientation: Orientation,
    pub calibration: Calibration,
    pub pixels: Pixels,
}

pub(super) enum Pixels {
    /// Plain numbers in one piece, from this position on.
    Contiguous(u64),
    /// Strips or tiles of so many rows and columns, in C order.
    Segments([usize; 2], Vec<Segment>),
}

#[derive(Clone, Copy)]
pub(super) struct Segment {
    pub position: u64,
    pub bytes: u64,
}

impl Segment {
    /// A sparse file marks those that were never written with zeros.
    pub fn is_written(&self) -> bool {
        self.position != 0 && self.bytes != 0
    }
}

/// How to get from the upright frame to the stored one: reverse its axes, then swap them.
#[derive(Clone, Copy)]
pub(super) struct Orientation {
    reversed: [bool; 2],
    is_transposed: bool,
}

impl Orientation {
    /// From the tag's value. Like libtiff, this takes one that is not defined for upright.
    pub fn new(code: u32) -> Self {
        let reversed = [matches!(code, 3 | 4 | 7 | 8), matches!(code, 2 | 3 | 6 | 7)];
        Self { reversed, is_transposed: (5..=8).contains(&code) }
    }

    fn swapped(self, [first, second]: [usize; 2]) -> [usize; 2] {
        if self.is_transposed { [second, first] } else { [first, second] }
    }
}

impl Page {
    /// Rows and columns of the upright frame.
    pub fn size(&self) -> [usize; 2] {
        self.orientation.swapped(self.stored_size)
    }

    /// The rows and columns that are decoded together.
    pub fn segment_size(&self) -> [usize; 2] {
        match self.pixels {
            Pixels::Contiguous(_) => [1; 2],
            Pixels::Segments(size, _) => self.orientation.swapped(size),
        }
    }

    pub fn is_written(&self) -> bool {
        match &self.pixels {
            Pixels::Contiguous(_) => true,
            Pixels::Segments(_, segments) => segments.iter().any(Segment::is_written),
        }
    }

    /// Fills `out` with the stored values of the upright frame, from `origin` on.
    pub fn read(
        &self,
        disk: &Disk,
        mut origin: [usize; 2],
        mut out: ArrayViewMut2<'_, f32>,
    ) -> Result<()> {
        for axis in (0..2).filter(|&axis| self.orientation.reversed[axis]) {
            origin[axis] = self.size()[axis] - origin[axis] - out.len_of(Axis(axis));
            out.invert_axis(Axis(axis));
        }
        if self.orientation.is_transposed {
            out.swap_axes(0, 1);
        }
        let origin = self.orientation.swapped(origin);
        let number = self.encoding.number;
        match &self.pixels {
            Pixels::Contiguous(position) => {
                let convert = number.converter().ok_or_else(|| error!(Internal, "{number}"))?;
                let pixels = Uncompressed::new(&self.stored_size, number.bytes(), convert);
                pixels.read(disk, *position, &origin, out.into_dyn())
            }
            Pixels::Segments(size, segments) => {
                self.read_segments(&disk.opened()?, *size, segments, origin, out)
            }
        }
    }

    /// Decodes only the strips or tiles that overlap the box.
    fn read_segments(
        &self,
        disk: &Disk,
        [height, width]: [usize; 2],
        segments: &[Segment],
        [top, left]: [usize; 2],
        mut out: ArrayViewMut2<'_, f32>,
    ) -> Result<()> {
        let (bottom, right) = (top + out.nrows(), left + out.ncols());
        let across = self.stored_size[1].div_ceil(width);
        for y in (top / height * height..bottom).step_by(height) {
            for x in (left / width * width..right).step_by(width) {
                let (rows, columns) =
                    (top.max(y)..bottom.min(y + height), left.max(x)..right.min(x + width));
                let mut place = out.slice_mut(s![
                    rows.start - top..rows.end - top,
                    columns.start - left..columns.end - left
                ]);
                let segment = segments[y / height * across + x / width];
                if !segment.is_written() {
                    place.fill(f32::NAN);
                    continue;
                }
                let size = (height.min(self.stored_size[0] - y), width);
                let values = self.decode(disk, segment, size)?;
                let values = ArrayView2::from_shape(size, &values)
                    .map_err(|cause| error!(Internal, "{cause}"))?;
                place.assign(
                    &values.slice(s![
                        rows.start - y..rows.end - y,
                        columns.start - x..columns.end - x
                    ]),
                );
            }
        }
        Ok(())
    }

    fn decode(&self, disk: &Disk, segment: Segment, size: (usize, usize)) -> Result<Vec<f32>> {
        let mut stored = memory::filled(segment.bytes as usize, 0)?;
        disk.read(segment.position, &mut stored)?;
        self.encoding.decode(stored, size.0, size.1).map_err(|cause| {
            let (index, path) = (self.index, disk.path.display());
            cause.reworded(format!("cannot read page {index} of {path}: {cause}"))
        })
    }
}

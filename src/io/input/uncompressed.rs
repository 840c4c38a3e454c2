//! Copying part of an uncompressed block of numbers, from memory or straight from a file.

use ndarray::{ArrayViewMutD, Axis};
use tomostep_base::Result;

use super::disk::Disk;
use super::number::Converter;
use super::tasks::share_out;

/// One read is small enough to be converted while it is still in the processor's cache.
const MOST_READ: usize = 96 << 10;
/// Reading through a gap this long costs about as much as another system call.
const MOST_GAP: usize = 4 << 10;

/// Fills a buffer with a block's bytes from some offset on.
type Fetch<'a> = &'a (dyn Fn(u64, &mut [u8]) -> Result<()> + Sync);

/// How the numbers of a block, in C order, lie in its bytes.
#[derive(Clone)]
pub(super) struct Uncompressed {
    strides: Vec<usize>,
    element: usize,
    convert: Converter,
}

impl Uncompressed {
    pub fn new(shape: &[usize], element: usize, convert: Converter) -> Self {
        let stride = |axis: usize| element * shape[axis + 1..].iter().product::<usize>();
        Self { strides: (0..shape.len()).map(stride).collect(), element, convert }
    }

    /// Fills `out` with the part that starts at the index `origin`.
    pub fn copy(&self, bytes: &[u8], origin: &[usize], out: ArrayViewMutD<'_, f32>) {
        let (strides, out) = self.squeezed(out);
        self.scatter(&bytes[self.offset(origin)..], &strides, out);
    }

    /// The same for a block at `position` in a file, of which little else is read.
    pub fn read(
        &self,
        disk: &Disk,
        position: u64,
        origin: &[usize],
        out: ArrayViewMutD<'_, f32>,
    ) -> Result<()> {
        let disk = disk.opened()?;
        self.read_with(
            &|start, bytes| disk.read(position.saturating_add(start), bytes),
            origin,
            out,
        )
    }

    pub fn read_with(
        &self,
        fetch: Fetch<'_>,
        origin: &[usize],
        out: ArrayViewMutD<'_, f32>,
    ) -> Result<()> {
        let (strides, out) = self.squeezed(out);
        self.read_from(fetch, self.offset(origin) as u64, &strides, out)
    }

    fn offset(&self, index: &[usize]) -> usize {
        index.iter().zip(&self.strides).map(|(index, stride)| index * stride).sum()
    }

    /// Drops the axes of length 1, so that the innermost loop is a long one.
    fn squeezed<'a>(
        &self,
        mut out: ArrayViewMutD<'a, f32>,
    ) -> (Vec<usize>, ArrayViewMutD<'a, f32>) {
        let mut strides = self.strides.clone();
        for axis in (0..strides.len()).rev() {
            if out.len_of(Axis(axis)) == 1 {
                strides.remove(axis);
                out = out.remove_axis(Axis(axis));
            }
        }
        (strides, out)
    }

    fn read_from(
        &self,
        fetch: Fetch<'_>,
        start: u64,
        strides: &[usize],
        out: ArrayViewMutD<'_, f32>,
    ) -> Result<()> {
        let (mut span, mut dense) = (self.element, true);
        for (&length, &stride) in out.shape().iter().zip(strides).rev() {
            dense &= length == 1 || stride - span <= MOST_GAP;
            span += (length - 1) * stride;
        }
        match out.shape().iter().position(|&length| length > 1) {
            Some(axis) if !dense || span > MOST_READ => {
                let half = out.len_of(Axis(axis)) / 2;
                let (first, second) = out.split_at(Axis(axis), half);
                let middle = start.saturating_add((half * strides[axis]) as u64);
                share_out(vec![(start, first), (middle, second)], |(start, part)| {
                    self.read_from(fetch, start, strides, part)
                })
            }
            _ => {
                let mut bytes = vec![0; span];
                fetch(start, &mut bytes)?;
                self.scatter(&bytes, strides, out);
                Ok(())
            }
        }
    }

    fn scatter(&self, bytes: &[u8], strides: &[usize], mut out: ArrayViewMutD<'_, f32>) {
        let mut packed = self.element;
        let is_packed = out.shape().iter().zip(strides).rev().all(|(&length, &stride)| {
            let follows = length == 1 || stride == packed;
            packed *= length;
            follows
        });
        if let (true, Some(run)) = (is_packed, out.as_slice_mut()) {
            (self.convert)(bytes, run);
        } else if let &[stride] = strides {
            let mut lane = out.into_dimensionality::<ndarray::Ix1>().expect("one stride, one axis");
            for (out, stored) in lane.iter_mut().zip(bytes.chunks(stride)) {
                (self.convert)(stored, std::slice::from_mut(out));
            }
        } else {
            for (index, part) in out.outer_iter_mut().enumerate() {
                self.scatter(&bytes[index * strides[0]..], &strides[1..], part);
            }
        }
    }
}

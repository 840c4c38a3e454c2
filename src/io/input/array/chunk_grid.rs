//! Which chunks of a dataset were written, and where they are.

use ndarray::{ArrayViewMutD, Axis};
use tomostep_base::{Result, ensure, memory};

use crate::input::codec::MOST_CHUNK_BYTES;
use crate::input::hdf::{Node, raw};

const MOST_CHUNKS: usize = 1 << 25;

/// Only `number` is known of the chunks that HDF5 does not list truly.
#[derive(Default)]
pub(super) struct ChunkLocation {
    /// Its place in the grid, in C order.
    pub number: usize,
    pub position: u64,
    pub size: u64,
    pub skipped_filters: u32,
}

/// A box of a dataset: its first index, and where its values go.
pub(super) type Target<'a> = (Vec<usize>, ArrayViewMutD<'a, f32>);

pub(super) struct ChunkGrid {
    pub chunk_shape: Vec<usize>,
    pub knows_positions: bool,
    /// The number of chunks along each axis.
    counts: Vec<usize>,
    /// In order of number.
    pub written: Vec<ChunkLocation>,
}

impl ChunkGrid {
    /// Refuses chunks that are too many to list or too large to decode.
    pub fn new(
        node: &Node,
        dataset: &hdf5::Dataset,
        shape: &[usize],
        filtered: bool,
    ) -> Result<Self> {
        let failure = |cause| node.failure(cause);
        let chunk_shape = dataset.chunk().unwrap_or_default();
        let sound = chunk_shape.len() == shape.len() && !chunk_shape.contains(&0);
        ensure!(sound, File, "{node} is damaged: its chunks have the shape {chunk_shape:?}");
        let counts: Vec<_> =
            shape.iter().zip(&chunk_shape).map(|(all, one)| all.div_ceil(*one)).collect();
        let count = counts.iter().copied().fold(1, usize::saturating_mul);
        ensure!(
            count <= MOST_CHUNKS,
            File,
            "{node} has {count} chunks; the limit is {MOST_CHUNKS}"
        );
        let element = dataset.dtype().map_err(failure)?.size();
        let bytes = chunk_shape.iter().copied().fold(element, usize::saturating_mul);
        let most = if filtered { MOST_CHUNK_BYTES } else { 1 << 48 };
        ensure!(
            bytes <= most,
            File,
            "{node} has chunks of {}; the limit is {}",
            memory::describe(bytes as u64),
            memory::describe(most as u64)
        );
        let knows_positions = raw::lists_chunks_truly(dataset, &node.most_shape()?);
        let mut grid = Self { chunk_shape, knows_positions, counts, written: Vec::new() };
        grid.written =
            if knows_positions { grid.list(dataset, shape) } else { grid.probe(dataset, count) }
                .map_err(failure)?;
        Ok(grid)
    }

    fn list(&self, dataset: &hdf5::Dataset, shape: &[usize]) -> hdf5::Result<Vec<ChunkLocation>> {
        let mut written = Vec::new();
        dataset.chunks_visit(|chunk| {
            let index: Vec<usize> = chunk.offset.iter().map(|&index| index as usize).collect();
            // A live writer may have stored chunks beyond the shape that we saw.
            if index.iter().zip(shape).all(|(index, length)| index < length) {
                if written.try_reserve(1).is_err() {
                    return -1;
                }
                written.push(ChunkLocation {
                    number: self.number(&index),
                    position: chunk.addr,
                    size: chunk.size,
                    skipped_filters: chunk.filter_mask,
                });
            }
            0
        })?;
        written.sort_unstable_by_key(|chunk| chunk.number);
        Ok(written)
    }

    /// Asks for one chunk after another, until all that the file has are found.
    fn probe(&self, dataset: &hdf5::Dataset, count: usize) -> hdf5::Result<Vec<ChunkLocation>> {
        let stored = dataset.num_chunks().unwrap_or(count).min(count);
        let mut written = Vec::new();
        written.try_reserve(stored).map_err(|_| "its chunks are too many for the memory")?;
        let is_written = |&number: &usize| raw::has_chunk(dataset, &self.first_index(number));
        let location = |number| ChunkLocation { number, ..ChunkLocation::default() };
        written.extend((0..count).filter(is_written).take(stored).map(location));
        Ok(written)
    }

    /// The number of the chunk that holds an element.
    fn number(&self, index: &[usize]) -> usize {
        let axes = index.iter().zip(&self.chunk_shape).zip(&self.counts);
        axes.fold(0, |number, ((index, chunk), count)| number * count + index / chunk)
    }

    fn first_index(&self, mut number: usize) -> Vec<u64> {
        let mut index = vec![0; self.counts.len()];
        for axis in (0..index.len()).rev() {
            index[axis] = (number % self.counts[axis] * self.chunk_shape[axis]) as u64;
            number /= self.counts[axis];
        }
        index
    }

    /// The chunk that holds an element, if it was written.
    pub fn find(&self, index: &[usize]) -> Option<&ChunkLocation> {
        let found = self.written.binary_search_by_key(&self.number(index), |chunk| chunk.number);
        found.ok().map(|at| &self.written[at])
    }

    /// Marks the indices along an axis at which any chunk is stored.
    pub fn mark_stored(&self, axis: usize, marks: &mut [bool]) {
        let inner: usize = self.counts[axis + 1..].iter().product();
        let mut layers: Vec<_> = marks.chunks_mut(self.chunk_shape[axis]).collect();
        for chunk in &self.written {
            layers[chunk.number / inner % self.counts[axis]].fill(true);
        }
    }

    /// Cuts a box in two between chunks, or gives it back if it lies within one.
    pub fn halve<'a>(&self, (origin, out): Target<'a>) -> (Target<'a>, Option<Target<'a>>) {
        for (axis, &chunk) in self.chunk_shape.iter().enumerate() {
            let (start, end) = (origin[axis], origin[axis] + out.len_of(Axis(axis)));
            let (first, last) = (start / chunk, (end - 1) / chunk);
            if first < last {
                let mut middle = origin.clone();
                middle[axis] = (first + last).div_ceil(2) * chunk;
                let (before, after) = out.split_at(Axis(axis), middle[axis] - start);
                return ((origin, before), Some((middle, after)));
            }
        }
        ((origin, out), None)
    }

    /// Puts NaN where HDF5 has put the fill value for want of a chunk.
    pub fn mask_unwritten(&self, target: Target<'_>) {
        if self.written.len() == self.counts.iter().product::<usize>() {
            return;
        }
        match self.halve(target) {
            (first, Some(second)) => {
                [first, second].into_iter().for_each(|it| self.mask_unwritten(it))
            }
            ((origin, mut out), None) if self.find(&origin).is_none() => out.fill(f32::NAN),
            _ => {}
        }
    }
}

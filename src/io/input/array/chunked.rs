//! Chunked datasets. HDF5 says once where the chunks are; reading and decoding go without it.

use std::sync::Arc;

use ndarray::{ArrayViewMutD, Axis};
use tomostep_base::{Error, Result, ensure, error, memory};

use crate::input::cache::Cache;
use crate::input::codec::{Filter, MOST_CHUNK_BYTES, decode_chunk, most_decoded};
use crate::input::disk::Disk;
use crate::input::hdf::Node;
use crate::input::number::Converter;
use crate::input::tasks::share_out;
use crate::input::uncompressed::Uncompressed;

const MOST_CHUNKS: usize = 1 << 25;

/// Where one chunk is.
struct ChunkLocation {
    /// Its place in the grid of chunks, in C order.
    number: usize,
    position: u64,
    size: u64,
    skipped_filters: u32,
}

pub(super) struct Chunked {
    name: String,
    disk: Disk,
    uncompressed: Uncompressed,
    chunk_shape: Vec<usize>,
    chunk_bytes: usize,
    grid: Vec<usize>,
    pipeline: Vec<Filter>,
    /// In order of number. Chunks that were never written are absent.
    stored: Vec<ChunkLocation>,
    cache: Arc<Cache>,
    dataset_id: usize,
}

/// Refuses chunks that are too many to list or too large to decode.
pub(super) fn check_chunks(
    node: &Node,
    shape: &[usize],
    chunk_shape: &[usize],
    element: usize,
    filtered: bool,
) -> Result<()> {
    let sound = chunk_shape.len() == shape.len() && !chunk_shape.contains(&0);
    ensure!(sound, File, "{node} is damaged: its chunks have the shape {chunk_shape:?}");
    let along = shape.iter().zip(chunk_shape).map(|(length, chunk)| length.div_ceil(*chunk));
    let count = along.fold(1, usize::saturating_mul);
    ensure!(count <= MOST_CHUNKS, File, "{node} has {count} chunks; the limit is {MOST_CHUNKS}");
    let bytes = chunk_shape.iter().copied().fold(element, usize::saturating_mul);
    let most = if filtered { MOST_CHUNK_BYTES } else { 1 << 48 };
    ensure!(
        bytes <= most,
        File,
        "{node} has chunks of {}; the limit is {}",
        memory::describe(bytes as u64),
        memory::describe(most as u64)
    );
    Ok(())
}

impl Chunked {
    pub fn new(
        node: &Node,
        dataset: &hdf5::Dataset,
        shape: &[usize],
        chunk_shape: Vec<usize>,
        pipeline: Vec<Filter>,
        (element, convert): (usize, Converter),
    ) -> Result<Self> {
        let cache = node.context().cache.clone();
        let mut chunked = Self {
            name: node.to_string(),
            disk: node.disk()?,
            uncompressed: Uncompressed::new(&chunk_shape, element, convert),
            chunk_bytes: element * chunk_shape.iter().product::<usize>(),
            grid: shape.iter().zip(&chunk_shape).map(|(all, one)| all.div_ceil(*one)).collect(),
            chunk_shape,
            pipeline,
            stored: Vec::new(),
            dataset_id: cache.new_dataset_id(),
            cache,
        };
        let mut stored = Vec::new();
        let listed = dataset.chunks_visit(|chunk| {
            let index: Vec<usize> = chunk.offset.iter().map(|&index| index as usize).collect();
            // A live writer may have stored chunks beyond the shape that we saw.
            if index.iter().zip(shape).all(|(index, length)| index < length) {
                if stored.try_reserve(1).is_err() {
                    return -1;
                }
                stored.push(ChunkLocation {
                    number: chunked.number(&index),
                    position: chunk.addr,
                    size: chunk.size,
                    skipped_filters: chunk.filter_mask,
                });
            }
            0
        });
        listed.map_err(|cause| node.failure(cause))?;
        stored.sort_unstable_by_key(|chunk| chunk.number);
        chunked.stored = stored;
        Ok(chunked)
    }

    pub fn chunk_length(&self, axis: usize) -> usize {
        if self.pipeline.is_empty() { 1 } else { self.chunk_shape[axis] }
    }

    /// What the cache would take to keep every chunk that needs decoding.
    pub fn cached_bytes(&self) -> usize {
        if self.pipeline.is_empty() {
            0
        } else {
            self.stored.len() * Cache::cost(most_decoded(self.chunk_bytes))
        }
    }

    pub fn is_empty(&self) -> bool {
        self.stored.is_empty()
    }

    /// The number of the chunk that holds an element.
    fn number(&self, index: &[usize]) -> usize {
        let axes = index.iter().zip(&self.chunk_shape).zip(&self.grid);
        axes.fold(0, |number, ((index, chunk), grid)| number * grid + index / chunk)
    }

    /// Marks the indices along an axis at which any chunk is stored.
    pub fn mark_stored(&self, axis: usize, marks: &mut [bool]) {
        let inner: usize = self.grid[axis + 1..].iter().product();
        let mut layers: Vec<_> = marks.chunks_mut(self.chunk_shape[axis]).collect();
        for chunk in &self.stored {
            layers[chunk.number / inner % self.grid[axis]].fill(true);
        }
    }

    pub fn read(&self, origin: Vec<usize>, out: ArrayViewMutD<'_, f32>) -> Result<()> {
        for (axis, &chunk) in self.chunk_shape.iter().enumerate() {
            let (start, end) = (origin[axis], origin[axis] + out.len_of(Axis(axis)));
            let (first, last) = (start / chunk, (end - 1) / chunk);
            if first < last {
                let mut middle = origin.clone();
                middle[axis] = (first + last).div_ceil(2) * chunk;
                let (before, after) = out.split_at(Axis(axis), middle[axis] - start);
                let halves = vec![(origin, before), (middle, after)];
                return share_out(halves, |(origin, half)| self.read(origin, half));
            }
        }
        self.read_within_chunk(&origin, out)
    }

    fn read_within_chunk(&self, origin: &[usize], mut out: ArrayViewMutD<'_, f32>) -> Result<()> {
        let number = self.number(origin);
        let Ok(found) = self.stored.binary_search_by_key(&number, |chunk| chunk.number) else {
            out.fill(f32::NAN);
            return Ok(());
        };
        let chunk = &self.stored[found];
        let within: Vec<_> = origin.iter().zip(&self.chunk_shape).map(|(at, n)| at % n).collect();
        if self.pipeline.is_empty() {
            return self.uncompressed.read(&self.disk, chunk.position, &within, out);
        }
        let key = (self.dataset_id, number);
        let bytes = match self.cache.get(key) {
            Some(bytes) => bytes,
            None => Arc::new(self.decode(chunk).map_err(|cause| {
                let message =
                    format!("cannot read the chunk at {origin:?} of {}: {cause}", self.name);
                Error::new(cause.kind(), message)
            })?),
        };
        let is_whole = out.shape() == self.chunk_shape;
        self.uncompressed.copy(&bytes, &within, out);
        if !is_whole {
            self.cache.keep(key, bytes);
        }
        Ok(())
    }

    fn decode(&self, chunk: &ChunkLocation) -> Result<Vec<u8>> {
        if chunk.size > 2 * self.chunk_bytes as u64 + (1 << 16) {
            return Err(error!(File, "its stored size of {} bytes is damaged", chunk.size));
        }
        let mut bytes = memory::filled(chunk.size as usize, 0)?;
        self.disk.read(chunk.position, &mut bytes)?;
        decode_chunk(&self.pipeline, chunk.skipped_filters, bytes, self.chunk_bytes)
    }
}

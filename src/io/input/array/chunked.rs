//! Chunked datasets. HDF5 says once where the chunks are; reading and decoding go without it.

use std::sync::Arc;

use ndarray::ArrayViewMutD;
use tomostep_base::{Result, error, memory};

use super::chunk_grid::{ChunkGrid, ChunkLocation, Target};
use crate::input::cache::Cache;
use crate::input::codec::{Filter, decode_chunk, most_decoded};
use crate::input::disk::Disk;
use crate::input::hdf::Node;
use crate::input::number::Converter;
use crate::input::tasks::share_out;
use crate::input::uncompressed::Uncompressed;

pub(super) struct Chunked {
    name: String,
    disk: Disk,
    pub grid: ChunkGrid,
    uncompressed: Uncompressed,
    chunk_bytes: usize,
    pipeline: Vec<Filter>,
    cache: Arc<Cache>,
    dataset_id: usize,
}

impl Chunked {
    pub fn new(
        node: &Node,
        grid: ChunkGrid,
        pipeline: Vec<Filter>,
        (element, convert): (usize, Converter),
    ) -> Result<Self> {
        let cache = node.context().cache.clone();
        Ok(Self {
            name: node.to_string(),
            disk: node.disk()?,
            uncompressed: Uncompressed::new(&grid.chunk_shape, element, convert),
            chunk_bytes: element * grid.chunk_shape.iter().product::<usize>(),
            grid,
            pipeline,
            dataset_id: cache.new_dataset_id(),
            cache,
        })
    }

    pub fn chunk_length(&self, axis: usize) -> usize {
        if self.pipeline.is_empty() { 1 } else { self.grid.chunk_shape[axis] }
    }

    /// What the cache would take to keep every chunk that needs decoding.
    pub fn cached_bytes(&self) -> usize {
        if self.pipeline.is_empty() {
            0
        } else {
            self.grid.written.len() * Cache::cost(most_decoded(self.chunk_bytes))
        }
    }

    pub fn read(&self, target: Target<'_>) -> Result<()> {
        match self.grid.halve(target) {
            (first, Some(second)) => share_out(vec![first, second], |half| self.read(half)),
            ((origin, out), None) => self.read_within_chunk(&origin, out),
        }
    }

    fn read_within_chunk(&self, origin: &[usize], mut out: ArrayViewMutD<'_, f32>) -> Result<()> {
        let Some(chunk) = self.grid.find(origin) else {
            out.fill(f32::NAN);
            return Ok(());
        };
        let chunk_shape = &self.grid.chunk_shape;
        let within: Vec<_> = origin.iter().zip(chunk_shape).map(|(at, n)| at % n).collect();
        if self.pipeline.is_empty() {
            return self.uncompressed.read(&self.disk, chunk.position, &within, out);
        }
        let key = (self.dataset_id, chunk.number);
        let bytes = match self.cache.get(key) {
            Some(bytes) => bytes,
            None => Arc::new(self.decode(chunk).map_err(|cause| {
                let start: Vec<_> = origin.iter().zip(&within).map(|(at, by)| at - by).collect();
                let message =
                    format!("cannot read the chunk at {start:?} of {}: {cause}", self.name);
                cause.reworded(message)
            })?),
        };
        let is_whole = out.shape() == chunk_shape;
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

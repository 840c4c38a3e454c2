//! Decoded chunks that a read used only in part, kept for the reads next to it.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use tomostep_base::parallel::lock;
use tomostep_scan::MOST_CACHED_BYTES;

/// A dataset's id, and the number of one of its chunks.
type Key = (usize, usize);

/// One cache serves all the datasets of a scan, so that its size is a bound on them all.
#[derive(Default)]
pub(super) struct Cache {
    datasets: AtomicUsize,
    entries: Mutex<Entries>,
}

#[derive(Default)]
struct Entries {
    chunks: HashMap<Key, Arc<Vec<u8>>>,
    oldest_first: VecDeque<Key>,
    bytes: usize,
}

impl Cache {
    /// Of keeping a chunk. The bookkeeping counts too, or tiny chunks would overrun the bound.
    pub fn cost(chunk_bytes: usize) -> usize {
        chunk_bytes + 128
    }

    pub fn new_dataset_id(&self) -> usize {
        self.datasets.fetch_add(1, Ordering::Relaxed)
    }

    pub fn clear(&self) {
        *lock(&self.entries) = Entries::default();
    }

    pub fn get(&self, key: Key) -> Option<Arc<Vec<u8>>> {
        lock(&self.entries).chunks.get(&key).cloned()
    }

    pub fn keep(&self, key: Key, chunk: Arc<Vec<u8>>) {
        let cost = |chunk: &Vec<u8>| Self::cost(chunk.capacity());
        let entries = &mut *lock(&self.entries);
        if cost(&chunk) > MOST_CACHED_BYTES || entries.chunks.contains_key(&key) {
            return;
        }
        entries.bytes += cost(&chunk);
        entries.chunks.insert(key, chunk);
        entries.oldest_first.push_back(key);
        while entries.bytes > MOST_CACHED_BYTES
            && let Some(oldest) = entries.oldest_first.pop_front()
        {
            entries.bytes -= entries.chunks.remove(&oldest).map_or(0, |chunk| cost(&chunk));
        }
    }
}

//! Decoded chunks that a read used only in part, kept for the reads next to it.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use tomostep_base::parallel::lock;
use tomostep_scan::MOST_CACHED_BYTES;

/// A dataset's ticket, and the number of one of its chunks.
type Key = (usize, usize);

/// One cache serves all the datasets of a scan, so that its size is a bound on them all.
#[derive(Default)]
pub(in crate::input) struct Cache {
    tickets: AtomicUsize,
    kept: Mutex<Kept>,
}

#[derive(Default)]
struct Kept {
    chunks: HashMap<Key, Arc<Vec<u8>>>,
    oldest_first: VecDeque<Key>,
    bytes: usize,
}

impl Cache {
    /// Of keeping a chunk. The bookkeeping counts too, or tiny chunks would overrun the bound.
    pub fn cost(chunk_bytes: usize) -> usize {
        chunk_bytes + 128
    }

    pub fn ticket(&self) -> usize {
        self.tickets.fetch_add(1, Ordering::Relaxed)
    }

    pub fn get(&self, key: Key) -> Option<Arc<Vec<u8>>> {
        lock(&self.kept).chunks.get(&key).cloned()
    }

    pub fn keep(&self, key: Key, chunk: Arc<Vec<u8>>) {
        let cost = |chunk: &Vec<u8>| Self::cost(chunk.capacity());
        let kept = &mut *lock(&self.kept);
        if cost(&chunk) > MOST_CACHED_BYTES || kept.chunks.contains_key(&key) {
            return;
        }
        kept.bytes += cost(&chunk);
        kept.chunks.insert(key, chunk);
        kept.oldest_first.push_back(key);
        while kept.bytes > MOST_CACHED_BYTES
            && let Some(oldest) = kept.oldest_first.pop_front()
        {
            kept.bytes -= kept.chunks.remove(&oldest).map_or(0, |chunk| cost(&chunk));
        }
    }
}

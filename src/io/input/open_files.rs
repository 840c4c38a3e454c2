//! What reading a scan holds on to between reads.

use std::sync::Arc;

use super::cache::Cache;
use super::disk::Disk;

/// A scan's open files and decoded chunks.
#[derive(Clone, Default)]
pub struct OpenFiles {
    pub(super) disks: Vec<Disk>,
    pub(super) caches: Vec<Arc<Cache>>,
}

impl OpenFiles {
    /// Lets go of them all. A read that has begun goes on, and a later one opens its file again.
    pub fn close(&self) {
        self.disks.iter().for_each(Disk::close);
        self.caches.iter().for_each(|cache| cache.clear());
    }

    pub(super) fn extend(&mut self, other: Self) {
        self.disks.extend(other.disks);
        self.caches.extend(other.caches);
    }
}

//! How much is done at a time.

/// Voxels that a thread takes between two looks at the clock.
pub(super) const BATCH: usize = 1 << 17;

/// Fewer voxels than this are not worth handing to another thread.
pub(super) const LEAST_SHARE: usize = 1 << 14;

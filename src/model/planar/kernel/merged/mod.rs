//! The kernels for views that lie close together.
//!
//! Seen from a tile's middle, its shadow changes slowly with the angle (Basu and Bresler 2000). So
//! it is cast in only two or three views of a group, the nodes, on a detector of several points a
//! channel. All 16 are interpolated from those, each about its own middle.
//!
//! ```text
//! pixels <-> points[point][node] <- footprint -> shadows[point][node] <-> rays[view][channel]
//! ```
//!
//! The result is within 3% to 5% of A's for white noise, and far nearer for anything smooth. The
//! back projection is the projection's exact transpose.

pub(in super::super) mod lone;
mod nodes;
pub(in super::super) mod slices;

pub(in super::super) use nodes::Nodes;
use tomostep_transmission::{TILE, scattered_pixel};

/// One of 16 parts of a tile's pixels.
#[inline(always)]
fn scattered(part: usize) -> impl Iterator<Item = usize> {
    (part * TILE..(part + 1) * TILE).map(scattered_pixel)
}

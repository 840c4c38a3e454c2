//! The arrangement of rays that the cone kernels need.
//!
//! A sinogram is `[slot][band of 16 rows][guards, channels, guards][row]`. Every slice group may
//! meet every ray.

use std::ops::Range;

use tomostep_base::simd::LANES;
use tomostep_transmission::{Band, Layout, SliceGroup, Specification};

/// Slots follow the views' `order`.
pub(super) fn arrange(
    Specification { scanner, rows, grid, half_width, .. }: &Specification,
    order: impl Fn(usize) -> f64,
) -> (Layout, Vec<SliceGroup>) {
    let mut layout = Layout::guarded(scanner, *half_width, order);
    let pitch = rows.len().next_multiple_of(LANES) * layout.stride;
    let center = (scanner.center + layout.channels.start as f64) as f32;
    layout.length = scanner.views() * pitch;
    layout.bands = in_lanes(rows.len())
        .map(|rows| Band { start: rows.start * layout.stride, rows, lanes: LANES, pitch, center })
        .collect();
    let group =
        |slices| SliceGroup { slices, lanes: LANES, rays: 0..layout.length, rays_per_slot: pitch };
    let groups = in_lanes(grid.slices).map(group).collect();
    (layout, groups)
}

fn in_lanes(count: usize) -> impl Iterator<Item = Range<usize>> {
    (0..count).step_by(LANES).map(move |first| first..count.min(first + LANES))
}

/// The rays of one slot, as the kernels count them: channels run across the axis, and rows rise
/// along it. A panel that stands otherwise is flipped or transposed.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Frame {
    /// Guards and channels of the sinogram, and its rows.
    pub stride: usize,
    pub rows: usize,
    pub is_transposed: bool,
    pub is_flipped: bool,
}

impl Frame {
    /// The sinogram's channel and row, for the kernels' own.
    #[inline(always)]
    pub fn stored(&self, channel: isize, row: isize) -> [isize; 2] {
        let row = if self.is_flipped { self.last_row() - row } else { row };
        if self.is_transposed { [row, channel] } else { [channel, row] }
    }

    /// The reverse of [`Self::stored`].
    #[inline(always)]
    pub fn own(&self, channel: isize, row: isize) -> [isize; 2] {
        let [channel, row] = if self.is_transposed { [row, channel] } else { [channel, row] };
        [channel, if self.is_flipped { self.last_row() - row } else { row }]
    }

    /// A flip takes whole bands to whole bands.
    #[inline(always)]
    pub fn last_row(&self) -> isize {
        let rows = if self.is_transposed { self.stride } else { self.rows };
        rows.next_multiple_of(LANES) as isize - 1
    }

    /// The kernels' channels and rows that the sinogram has.
    #[inline(always)]
    pub fn extent(&self) -> [Range<isize>; 2] {
        let [first, last] =
            [self.own(0, 0), self.own(self.stride as isize - 1, self.rows as isize - 1)];
        [0, 1].map(|axis| first[axis].min(last[axis])..first[axis].max(last[axis]) + 1)
    }

    /// Where a ray lies in its slot, if the sinogram has it.
    #[inline(always)]
    pub fn ray(&self, channel: isize, row: isize) -> Option<usize> {
        let [channel, row] = self.stored(channel, row).map(|it| it as usize);
        (channel < self.stride && row < self.rows).then(|| place(self.stride, channel, row))
    }
}

/// Where one of the sinogram's rays lies in its slot.
#[inline(always)]
pub(super) fn place(stride: usize, channel: usize, row: usize) -> usize {
    (row / LANES * stride + channel) * LANES + row % LANES
}

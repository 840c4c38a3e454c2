//! The kernels for a slice group, with slices in the lanes. An entry of A is computed once, along with
//! those of 15 other views, and then serves 16 slices.

use tomostep_base::simd::*;
use tomostep_transmission::{TILE, TileValues};

use super::run::Sums;
use super::{ChannelRun, Pass, TileWindow, cover};

/// Rays that will be wanted soon. Each of a tile's 64 blocks asks for a quarter of one view's, so
/// that memory works while the arithmetic does.
pub(in super::super) struct Prefetch<'a> {
    sinograms: [&'a [f32]; 2],
    /// For each view, the first channel that sees the tile, counted through the group's slots.
    starts: [i32; LANES],
    /// Of the channels that do.
    quarter: usize,
}

impl<'a> Prefetch<'a> {
    /// The sinograms start at the group's first slot, or are empty.
    #[inline(always)]
    pub fn new<S: Simd>(window: &TileWindow<S>, sinograms: [&'a [f32]; 2], stride: usize) -> Self {
        let starts = whole(ramp(window.first.simd).mul_add(stride as f32, window.first));
        Self { sinograms, starts, quarter: window.width.div_ceil(4) }
    }

    /// A row of blocks serves two views: its left half one, and its right half the next.
    #[inline(always)]
    fn share_of(&self, [row, column]: [usize; 2]) {
        let view = (row + column / (TILE / 2)) % LANES;
        let first = self.starts[view] as usize + column / 2 % 4 * self.quarter;
        let rays = first * LANES..(first + self.quarter) * LANES;
        for sinogram in self.sinograms {
            prefetch(sinogram.get(rays.clone()).unwrap_or_default());
        }
    }
}

struct Backward<'a, S: Simd> {
    rays: &'a [Lanes],
    offsets: Vector<S>,
    values: &'a mut TileValues,
    ahead: &'a Prefetch<'a>,
}

impl<S: Simd> Pass<S> for Backward<'_, S> {
    type Place = [i32; LANES];

    #[inline(always)]
    fn place(&self, channels: Vector<S>) -> Self::Place {
        whole(channels + self.offsets)
    }

    #[inline(always)]
    fn apply<const CHANNELS: usize, const WHOLE: bool, const UNIFORM: bool>(
        &mut self,
        run: &ChannelRun<S, CHANNELS, WHOLE, UNIFORM>,
        starts: &Self::Place,
        window: &TileWindow<S>,
        block: [usize; 2],
    ) {
        let mut sums = Sums::new(window.first.simd);
        self.ahead.share_of(block);
        for (view, &start) in starts.iter().enumerate().take(window.group.views) {
            let start = start as u32 as usize;
            run.back_project(Some(view), &self.rays[start..start + CHANNELS], &mut sums);
        }
        window.add_to_block::<UNIFORM>(self.values, block, sums.totals());
    }
}

struct Forward<'a, S: Simd> {
    rays: &'a mut [Lanes],
    offsets: Vector<S>,
    values: &'a TileValues,
    ahead: &'a Prefetch<'a>,
}

impl<S: Simd> Pass<S> for Forward<'_, S> {
    type Place = [i32; LANES];

    #[inline(always)]
    fn place(&self, channels: Vector<S>) -> Self::Place {
        whole(channels + self.offsets)
    }

    #[inline(always)]
    fn apply<const CHANNELS: usize, const WHOLE: bool, const UNIFORM: bool>(
        &mut self,
        run: &ChannelRun<S, CHANNELS, WHOLE, UNIFORM>,
        starts: &Self::Place,
        window: &TileWindow<S>,
        block: [usize; 2],
    ) {
        let (simd, mut values) = (window.first.simd, [window.first; 4]);
        for (pixel, value) in values.iter_mut().enumerate() {
            *value = load(simd, window.pixel(self.values, block, pixel)) * window.unit::<UNIFORM>();
        }
        self.ahead.share_of(block);
        for (view, &start) in starts.iter().enumerate().take(window.group.views) {
            let start = start as u32 as usize;
            run.project(Some(view), values, &mut self.rays[start..start + CHANNELS]);
        }
    }
}

/// Adds the back projection of `rays` to `values`. Channel k of each view is at `k + offsets`.
#[inline(always)]
pub(in super::super) fn back_project<S: Simd, const UNIFORM: bool>(
    window: &TileWindow<S>,
    rays: &[Lanes],
    offsets: Vector<S>,
    values: &mut TileValues,
    ahead: &Prefetch,
    scratch: &mut [Lanes],
) {
    cover::<S, UNIFORM>(window, scratch, &mut Backward { rays, offsets, values, ahead });
}

/// Adds the projection of `values` to `rays`.
#[inline(always)]
pub(in super::super) fn project<S: Simd, const UNIFORM: bool>(
    window: &TileWindow<S>,
    values: &TileValues,
    rays: &mut [Lanes],
    offsets: Vector<S>,
    ahead: &Prefetch,
    scratch: &mut [Lanes],
) {
    cover::<S, UNIFORM>(window, scratch, &mut Forward { rays, offsets, values, ahead });
}

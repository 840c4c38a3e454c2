//! The kernels for a slab, with slices in the lanes. An entry of A is computed once, along with
//! those of 15 other views, and then serves 16 slices.

use tomostep_base::simd::*;

use super::super::TileValues;
use super::stretch::Sums;
use super::{Pass, Sight, Stretch, cover, whole};

/// Rays that will be wanted soon. Each of a tile's 64 blocks asks for a quarter of one view's, so
/// that memory works while the arithmetic does.
pub(in super::super) struct Fetch<'a> {
    sinograms: [&'a [f32]; 2],
    starts: [i32; LANES],
    quarter: usize,
}

impl<'a> Fetch<'a> {
    /// The sinograms start at the group's first slot, or are empty.
    #[inline(always)]
    pub fn new<S: Simd>(sight: &Sight<S>, sinograms: [&'a [f32]; 2], stride: usize) -> Self {
        let starts = whole(ramp(sight.first.simd).mul_add(stride as f32, sight.first));
        Self { sinograms, starts, quarter: sight.width.div_ceil(4) }
    }

    #[inline(always)]
    fn share_of(&self, [row, column]: [usize; 2]) {
        let start =
            self.starts[(row + column / 8) % LANES] as usize + column / 2 % 4 * self.quarter;
        for sinogram in self.sinograms {
            prefetch(
                sinogram.get(start * LANES..(start + self.quarter) * LANES).unwrap_or_default(),
            );
        }
    }
}

struct Backward<'a, S: Simd> {
    rays: &'a [Lanes],
    offsets: Vector<S>,
    values: &'a mut TileValues,
    fetch: &'a Fetch<'a>,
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
        stretch: &Stretch<S, CHANNELS, WHOLE, UNIFORM>,
        starts: &Self::Place,
        sight: &Sight<S>,
        block: [usize; 2],
    ) {
        let mut sums = Sums::new(sight.first.simd);
        self.fetch.share_of(block);
        for (view, &start) in starts.iter().enumerate().take(sight.group.views) {
            let start = start as u32 as usize;
            stretch.back_project(Some(view), &self.rays[start..start + CHANNELS], &mut sums);
        }
        sight.add_to_block::<UNIFORM>(self.values, block, sums.totals());
    }
}

struct Forward<'a, S: Simd> {
    rays: &'a mut [Lanes],
    offsets: Vector<S>,
    values: &'a TileValues,
    fetch: &'a Fetch<'a>,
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
        stretch: &Stretch<S, CHANNELS, WHOLE, UNIFORM>,
        starts: &Self::Place,
        sight: &Sight<S>,
        block: [usize; 2],
    ) {
        let (simd, mut values) = (sight.first.simd, [sight.first; 4]);
        for (pixel, value) in values.iter_mut().enumerate() {
            *value = load(simd, sight.pixel(self.values, block, pixel)) * sight.unit::<UNIFORM>();
        }
        self.fetch.share_of(block);
        for (view, &start) in starts.iter().enumerate().take(sight.group.views) {
            let start = start as u32 as usize;
            stretch.project(Some(view), values, &mut self.rays[start..start + CHANNELS]);
        }
    }
}

/// Adds the back projection of `rays` to `values`. Channel k of each view is at `k + offsets`.
#[inline(always)]
pub(in super::super) fn back_project<S: Simd, const UNIFORM: bool>(
    sight: &Sight<S>,
    rays: &[Lanes],
    offsets: Vector<S>,
    values: &mut TileValues,
    fetch: &Fetch,
    room: &mut [Lanes],
) {
    cover::<S, UNIFORM>(sight, room, &mut Backward { rays, offsets, values, fetch });
}

/// Adds the projection of `values` to `rays`.
#[inline(always)]
pub(in super::super) fn project<S: Simd, const UNIFORM: bool>(
    sight: &Sight<S>,
    values: &TileValues,
    rays: &mut [Lanes],
    offsets: Vector<S>,
    fetch: &Fetch,
    room: &mut [Lanes],
) {
    cover::<S, UNIFORM>(sight, room, &mut Forward { rays, offsets, values, fetch });
}

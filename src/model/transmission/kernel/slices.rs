//! The kernels for a slab, with slices in the lanes. An entry of A is computed once, along with
//! those of 15 other views, and then serves 16 slices.

use super::super::shadow::Walk;
use super::super::{TILE, TileValues};
use super::{Sight, add_to_block, block, whole};
use crate::simd::*;

/// A block's sums of A over a stretch of `EDGES + 1` channels, for each pixel and view.
struct Stretch<S: Simd, const EDGES: usize> {
    sums: [[Vector<S>; 4]; EDGES],
    /// The sums through the last channel, if the stretch ends the window and they are not all 1.
    totals: Option<[Vector<S>; 4]>,
    /// Where the stretch starts among the rays.
    starts: [i32; LANES],
}

impl<S: Simd, const EDGES: usize> Stretch<S, EDGES> {
    #[inline(always)]
    fn new<const UNIFORM: bool, const LAST: bool>(
        walk: &mut Walk<S, UNIFORM>,
        starts: Vector<S>,
    ) -> Self {
        let mut sums = [[starts; 4]; EDGES];
        for edge in &mut sums {
            *edge = walk.next();
        }
        let totals = if LAST && !UNIFORM { Some(walk.last()) } else { None };
        Self { sums, totals, starts: whole(starts) }
    }
}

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
    fn share_of(&self, row: usize, column: usize) {
        let start =
            self.starts[(row + column / 8) % LANES] as usize + column / 2 % 4 * self.quarter;
        for sinogram in self.sinograms {
            prefetch(
                sinogram.get(start * LANES..(start + self.quarter) * LANES).unwrap_or_default(),
            );
        }
    }
}

/// One direction of projection, applied to a stretch of a block's window.
trait Pass<S: Simd> {
    fn apply<const EDGES: usize, const UNIFORM: bool, const LAST: bool>(
        &mut self,
        stretch: &Stretch<S, EDGES>,
        views: usize,
    );
}

struct Backward<'a, S: Simd> {
    rays: &'a [Lanes],
    sums: [Vector<S>; 4],
    /// The part that is the same for all four pixels.
    common: Vector<S>,
}

impl<S: Simd> Pass<S> for Backward<'_, S> {
    #[inline(always)]
    fn apply<const EDGES: usize, const UNIFORM: bool, const LAST: bool>(
        &mut self,
        stretch: &Stretch<S, EDGES>,
        views: usize,
    ) {
        let simd = self.common.simd;
        for view in 0..views.min(LANES) {
            let rays = &self.rays[stretch.starts[view] as u32 as usize..][..=EDGES];
            let mut ray = load(simd, &rays[0]);
            for (edge, next) in stretch.sums.iter().zip(&rays[1..]) {
                let drop = ray - load(simd, next);
                for (sum, weights) in self.sums.iter_mut().zip(edge) {
                    *sum = drop.mul_add(weights[view], *sum);
                }
                ray = load(simd, next);
            }
            if LAST && UNIFORM {
                self.common += ray;
            } else if let Some(totals) = &stretch.totals {
                for (sum, totals) in self.sums.iter_mut().zip(totals) {
                    *sum = ray.mul_add(totals[view], *sum);
                }
            }
        }
    }
}

struct Forward<'a, S: Simd> {
    rays: &'a mut [Lanes],
    pixels: [Vector<S>; 4],
}

impl<S: Simd> Pass<S> for Forward<'_, S> {
    #[inline(always)]
    fn apply<const EDGES: usize, const UNIFORM: bool, const LAST: bool>(
        &mut self,
        stretch: &Stretch<S, EDGES>,
        views: usize,
    ) {
        let [a, b, c, d] = self.pixels;
        let all = (a + b) + (c + d);
        for view in 0..views.min(LANES) {
            let rays = &mut self.rays[stretch.starts[view] as u32 as usize..][..=EDGES];
            let mut ray = load(a.simd, &rays[0]);
            for (edge, weights) in stretch.sums.iter().enumerate() {
                let below = d.mul_add(
                    weights[3][view],
                    c.mul_add(weights[2][view], b.mul_add(weights[1][view], a * weights[0][view])),
                );
                (ray + below).store_array(&mut rays[edge]);
                ray = load(a.simd, &rays[edge + 1]) - below;
            }
            if LAST && UNIFORM {
                ray += all;
            } else if let Some(totals) = &stretch.totals {
                for (pixel, totals) in self.pixels.iter().zip(totals) {
                    ray = pixel.mul_add(totals[view], ray);
                }
            }
            ray.store_array(&mut rays[EDGES]);
        }
    }
}

/// Covers a block's window with stretches whose lengths the compiler knows.
#[inline(always)]
fn cover<S: Simd, const UNIFORM: bool>(
    sight: &Sight<S>,
    offsets: Vector<S>,
    row: usize,
    column: usize,
    pass: &mut impl Pass<S>,
) {
    let shadow = sight.shadow::<UNIFORM>(row, column);
    let latest = sight.first + (sight.width - sight.window) as f32;
    let channel = shadow.first_channel().max(sight.first).min(latest);
    let (mut walk, mut starts) = (shadow.walk::<UNIFORM>(channel), channel + offsets);
    let (mut edges, views) = (sight.window - 1, sight.group.views);
    while edges > 4 {
        pass.apply::<3, UNIFORM, false>(&Stretch::new::<UNIFORM, false>(&mut walk, starts), views);
        (edges, starts) = (edges - 3, starts + 3.0);
    }
    match edges {
        2 => {
            pass.apply::<2, UNIFORM, true>(&Stretch::new::<UNIFORM, true>(&mut walk, starts), views)
        }
        3 => {
            pass.apply::<3, UNIFORM, true>(&Stretch::new::<UNIFORM, true>(&mut walk, starts), views)
        }
        _ => {
            pass.apply::<4, UNIFORM, true>(&Stretch::new::<UNIFORM, true>(&mut walk, starts), views)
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
) {
    let zero = splat(offsets.simd, 0.0);
    let factor = if UNIFORM { sight.group.optics.uniform_mass() } else { 1.0 };
    for row in (0..TILE).step_by(2) {
        for column in sight.tile.blocks(row) {
            fetch.share_of(row, column);
            let mut pass = Backward { rays, sums: [zero; 4], common: zero };
            cover::<S, UNIFORM>(sight, offsets, row, column, &mut pass);
            let [a, b, c, d] = pass.sums;
            add_to_block(
                values,
                row,
                column,
                [a + pass.common, b + pass.common, c + pass.common, d + pass.common],
                factor,
            );
        }
    }
}

/// Adds the projection of `values` to `rays`.
#[inline(always)]
pub(in super::super) fn project<S: Simd, const UNIFORM: bool>(
    sight: &Sight<S>,
    values: &TileValues,
    rays: &mut [Lanes],
    offsets: Vector<S>,
    fetch: &Fetch,
) {
    let factor = if UNIFORM { sight.group.optics.uniform_mass() } else { 1.0 };
    for row in (0..TILE).step_by(2) {
        for column in sight.tile.blocks(row) {
            fetch.share_of(row, column);
            let [a, b, c, d] = block(offsets.simd, values, row, column);
            // Air that positivity holds at 0 costs nothing.
            if ((a.abs() + b.abs()) + (c.abs() + d.abs())).simd_gt(0.0).any_true() {
                let mut pass =
                    Forward { rays, pixels: [a * factor, b * factor, c * factor, d * factor] };
                cover::<S, UNIFORM>(sight, offsets, row, column, &mut pass);
            }
        }
    }
}

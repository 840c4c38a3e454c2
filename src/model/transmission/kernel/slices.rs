//! The kernels for a slab, with slices in the lanes. An entry of A is computed once, along with
//! those of 15 other views, and then serves 16 slices.

use std::ops::Range;

use super::super::shadow::Walk;
use super::super::{TILE, TileValues};
use super::{Sight, add_to_block, block, whole};
use crate::simd::*;

/// A block's sums of A over a stretch of `EDGES + 1` channels, for each pixel and view.
#[derive(Clone, Copy)]
struct Stretch<S: Simd, const EDGES: usize> {
    sums: [[Vector<S>; 4]; EDGES],
    /// The sums through the last channel, if the stretch ends the window and they are not all 1.
    totals: [Vector<S>; 4],
    /// Where the stretch starts among the rays.
    starts: [i32; LANES],
}

impl<S: Simd, const EDGES: usize> Stretch<S, EDGES> {
    #[inline(always)]
    fn set<const UNIFORM: bool, const LAST: bool>(
        &mut self,
        mut walk: Walk<S, UNIFORM>,
        starts: Vector<S>,
    ) {
        for edge in &mut self.sums {
            for (sum, short) in edge.iter_mut().zip(walk.next()) {
                *sum = if UNIFORM { short + 0.5 } else { short };
            }
        }
        if LAST && !UNIFORM {
            self.totals = walk.last();
        }
        self.starts = whole(starts);
    }

    #[inline(always)]
    fn rays(&self, view: usize) -> Range<usize> {
        let start = self.starts[view] as u32 as usize;
        start..start + EDGES + 1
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

/// One direction of projection.
trait Pass<S: Simd> {
    /// Whether a block needs any work.
    fn wants(&self, simd: S, row: usize, column: usize) -> bool;

    /// Does the work for one stretch of a block's window.
    fn apply<const EDGES: usize, const UNIFORM: bool, const LAST: bool>(
        &mut self,
        stretch: &Stretch<S, EDGES>,
        sight: &Sight<S>,
        block: [usize; 2],
    );
}

struct Backward<'a> {
    rays: &'a [Lanes],
    values: &'a mut TileValues,
}

impl<S: Simd> Pass<S> for Backward<'_> {
    #[inline(always)]
    fn wants(&self, _: S, _: usize, _: usize) -> bool {
        true
    }

    #[inline(always)]
    fn apply<const EDGES: usize, const UNIFORM: bool, const LAST: bool>(
        &mut self,
        stretch: &Stretch<S, EDGES>,
        sight: &Sight<S>,
        [row, column]: [usize; 2],
    ) {
        let simd = sight.first.simd;
        let (mut sums, mut common) = ([splat(simd, 0.0); 4], splat(simd, 0.0));
        for view in 0..sight.group.views.min(LANES) {
            let rays = &self.rays[stretch.rays(view)];
            let mut ray = load(simd, &rays[0]);
            for (edge, next) in stretch.sums.iter().zip(&rays[1..]) {
                let drop = ray - load(simd, next);
                for (sum, weights) in sums.iter_mut().zip(edge) {
                    *sum = drop.mul_add(weights[view], *sum);
                }
                ray = load(simd, next);
            }
            if LAST && UNIFORM {
                common += ray;
            } else if LAST {
                for (sum, totals) in sums.iter_mut().zip(&stretch.totals) {
                    *sum = ray.mul_add(totals[view], *sum);
                }
            }
        }
        let [a, b, c, d] = sums;
        let sums = [a + common, b + common, c + common, d + common];
        add_to_block(self.values, row, column, sums, sight.unit::<UNIFORM>());
    }
}

struct Forward<'a> {
    rays: &'a mut [Lanes],
    values: &'a TileValues,
}

impl<S: Simd> Pass<S> for Forward<'_> {
    /// Air that positivity holds at 0 costs nothing.
    #[inline(always)]
    fn wants(&self, simd: S, row: usize, column: usize) -> bool {
        let [a, b, c, d] = block(simd, self.values, row, column);
        ((a.abs() + b.abs()) + (c.abs() + d.abs())).simd_gt(0.0).any_true()
    }

    #[inline(always)]
    fn apply<const EDGES: usize, const UNIFORM: bool, const LAST: bool>(
        &mut self,
        stretch: &Stretch<S, EDGES>,
        sight: &Sight<S>,
        [row, column]: [usize; 2],
    ) {
        let (simd, unit) = (sight.first.simd, sight.unit::<UNIFORM>());
        let [a, b, c, d] = block(simd, self.values, row, column);
        let pixels @ [a, b, c, d] = [a * unit, b * unit, c * unit, d * unit];
        let all = (a + b) + (c + d);
        for view in 0..sight.group.views.min(LANES) {
            let rays = &mut self.rays[stretch.rays(view)];
            let mut ray = load(simd, &rays[0]);
            for (edge, weights) in stretch.sums.iter().enumerate() {
                let below = d.mul_add(
                    weights[3][view],
                    c.mul_add(weights[2][view], b.mul_add(weights[1][view], a * weights[0][view])),
                );
                (ray + below).store_array(&mut rays[edge]);
                ray = load(simd, &rays[edge + 1]) - below;
            }
            if LAST && UNIFORM {
                ray += all;
            } else if LAST {
                for (pixel, totals) in pixels.iter().zip(&stretch.totals) {
                    ray = pixel.mul_add(totals[view], ray);
                }
            }
            ray.store_array(&mut rays[EDGES]);
        }
    }
}

/// Covers the blocks' windows with stretches whose lengths the compiler knows.
#[inline(always)]
fn cover<S: Simd, const UNIFORM: bool>(
    sight: &Sight<S>,
    offsets: Vector<S>,
    fetch: &Fetch,
    pass: &mut impl Pass<S>,
) {
    let (edges, mut done) = (sight.window - 1, 0);
    while edges - done > 4 {
        cover_stretch::<S, 3, UNIFORM, false>(sight, offsets, done, fetch, pass);
        done += 3;
    }
    match edges - done {
        2 => cover_stretch::<S, 2, UNIFORM, true>(sight, offsets, done, fetch, pass),
        3 => cover_stretch::<S, 3, UNIFORM, true>(sight, offsets, done, fetch, pass),
        _ => cover_stretch::<S, 4, UNIFORM, true>(sight, offsets, done, fetch, pass),
    }
}

/// One stretch of every block, `done` channels into its window. The sums for a row of blocks are
/// found first: the processor overlaps those of several blocks, but not sums and their use.
#[inline(always)]
fn cover_stretch<S: Simd, const EDGES: usize, const UNIFORM: bool, const LAST: bool>(
    sight: &Sight<S>,
    offsets: Vector<S>,
    done: usize,
    fetch: &Fetch,
    pass: &mut impl Pass<S>,
) {
    let blank = Stretch { sums: [[offsets; 4]; EDGES], totals: [offsets; 4], starts: [0; LANES] };
    let (mut stretches, mut columns) = ([blank; TILE / 2], [0; TILE / 2]);
    let latest = sight.first + (sight.width - sight.window) as f32;
    for row in (0..TILE).step_by(2) {
        let mut count = 0;
        for column in sight.tile.blocks(row) {
            columns[count] = column;
            count += usize::from(pass.wants(offsets.simd, row, column));
        }
        for (stretch, &column) in stretches.iter_mut().zip(&columns[..count]) {
            let shadow = sight.shadow::<UNIFORM>(row, column);
            let channel = shadow.first_channel().max(sight.first).min(latest);
            let mut walk = shadow.walk::<UNIFORM>(channel);
            walk.skip(done);
            stretch.set::<UNIFORM, LAST>(walk, channel + (offsets + done as f32));
        }
        for (stretch, &column) in stretches.iter().zip(&columns[..count]) {
            if LAST {
                fetch.share_of(row, column);
            }
            pass.apply::<EDGES, UNIFORM, LAST>(stretch, sight, [row, column]);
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
    cover::<S, UNIFORM>(sight, offsets, fetch, &mut Backward { rays, values });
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
    cover::<S, UNIFORM>(sight, offsets, fetch, &mut Forward { rays, values });
}

//! The projection and back projection of one tile in one group of 16 views.
//!
//! With S(k) the sum of a pixel's entries of A through channel k, and channels 0 to n:
//!
//! ```text
//! back projection   sum over k < n of S(k) (r[k] - r[k + 1]), plus S(n) r[n]
//! projection        channel k gains (S(k) - S(k - 1)) x
//! ```

pub(super) mod slices;
pub(super) mod views;

use super::shadow::{Group, Shadow};
use super::{TILE, Tile};
use crate::simd::*;

/// A tile as one group of views sees it.
#[derive(Clone, Copy)]
pub(super) struct Sight<'a, S: Simd> {
    pub group: Group<S>,
    pub tile: &'a Tile,
    /// The (x, y) of the middle of the grid's first block, in pixels.
    pub origin: [f32; 2],
    /// In each view the tile is seen by `width` channels from `first`, or by fewer.
    pub first: Vector<S>,
    pub width: usize,
    /// No block is seen by more channels than this.
    pub window: usize,
    /// Under uniform optics, every block's shadow is this one moved.
    template: Shadow<S>,
}

impl<'a, S: Simd> Sight<'a, S> {
    /// `stride` counts guards and channels; `widest` bounds the width for any tile.
    #[inline(always)]
    pub fn new(
        group: Group<S>,
        tile: &'a Tile,
        origin: [f32; 2],
        stride: usize,
        widest: usize,
    ) -> Self {
        let far = splat(group.cos.simd, f32::MAX);
        let template = group.shadow::<true>([0.0; 2]);
        let mut sight = Self { group, tile, origin, first: far, width: 0, window: 0, template };
        let (mut last_start, mut reach) = (-far, -far);
        for row in (0..TILE).step_by(2) {
            let span = tile.block_span(row);
            let is_inner = (2..TILE - 2).contains(&row)
                && tile.block_span(row - 2) == span
                && tile.block_span(row + 2) == span;
            if span.is_empty() || is_inner {
                continue;
            }
            for column in [span.start, span.end - 2] {
                let shadow = sight.shadow::<false>(row, column);
                sight.first = sight.first.min(shadow.first_channel());
                last_start = last_start.max(shadow.first_channel());
                reach = reach.max(shadow.reach());
            }
        }
        sight.window = ((2.0 * reach.reduce_max()).ceil() as usize + 1).max(3).min(widest);
        sight.width = ((last_start - sight.first).reduce_max() as usize + sight.window).min(widest);
        sight.first = sight.first.max(0.0).min((stride - sight.width) as f32);
        sight
    }

    /// The shadow of the block that starts at this row and column of the tile.
    #[inline(always)]
    pub fn shadow<const UNIFORM: bool>(&self, row: usize, column: usize) -> Shadow<S> {
        let right = (self.tile.left + column as isize) as f32;
        let down = (self.tile.top + row as isize) as f32;
        let middle = [self.origin[0] + right, self.origin[1] - down];
        match UNIFORM {
            true => self.template.moved_to(self.group.parallel_position(middle)),
            false => self.group.shadow::<false>(middle),
        }
    }

    /// What the sums of a [`Walk`](super::shadow::Walk) are in units of.
    #[inline(always)]
    pub fn unit<const UNIFORM: bool>(&self) -> f32 {
        if UNIFORM { self.group.optics.uniform_mass() } else { 1.0 }
    }

    #[inline(always)]
    pub fn first_channels(&self) -> [i32; LANES] {
        whole(self.first)
    }
}

#[inline(always)]
pub(super) fn whole<S: Simd>(vector: Vector<S>) -> [i32; LANES] {
    vector.to_int::<fearless_simd::i32x16<S>>().to_array()
}

/// The four pixels of a block, in C order.
#[inline(always)]
fn block<S: Simd>(
    simd: S,
    values: &super::TileValues,
    row: usize,
    column: usize,
) -> [Vector<S>; 4] {
    let (upper, lower) = (&values.0[row], &values.0[row + 1]);
    [
        load(simd, &upper[column]),
        load(simd, &upper[column + 1]),
        load(simd, &lower[column]),
        load(simd, &lower[column + 1]),
    ]
}

#[inline(always)]
fn add_to_block<S: Simd>(
    values: &mut super::TileValues,
    row: usize,
    column: usize,
    sums: [Vector<S>; 4],
    factor: f32,
) {
    for (pixel, sum) in sums.into_iter().enumerate() {
        let value = &mut values.0[row + pixel / 2][column + pixel % 2];
        sum.mul_add(factor, load(sum.simd, value)).store_array(value);
    }
}

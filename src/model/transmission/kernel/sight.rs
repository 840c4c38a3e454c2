//! A tile as one group of views sees it.

use tomostep_base::simd::*;

use super::super::shadow::{Group, Shadow};
use super::super::{TILE, Tile, TileValues};
use super::whole;

#[derive(Clone, Copy)]
pub(in super::super) struct Sight<'a, S: Simd> {
    pub group: Group<S>,
    pub tile: &'a Tile,
    /// The (x, y) of the middle of the tile's first block, in pixels.
    origin: [f32; 2],
    /// Blocks are mirrored so that, in most views, the first pixel's shadow comes first. These are
    /// that pixel's true row and column.
    leader: [usize; 2],
    /// In each view the tile is seen by `width` channels from `first`, or by fewer; at least 4.
    pub first: Vector<S>,
    pub width: usize,
    /// No block is seen by more channels than this.
    pub window: usize,
    /// Under uniform optics, every block's shadow is this one moved.
    pub template: Shadow<S>,
}

impl<'a, S: Simd> Sight<'a, S> {
    /// `origin` is the middle of the grid's first block. `stride` counts guards and channels;
    /// `widest` bounds the width for any tile.
    #[inline(always)]
    pub fn new(
        group: Group<S>,
        tile: &'a Tile,
        [x, y]: [f32; 2],
        stride: usize,
        widest: usize,
    ) -> Self {
        let far = splat(group.cos.simd, f32::MAX);
        let origin @ [x, y] = [x + tile.left as f32, y - tile.top as f32];
        let middle = group.shadow::<false>([x + (TILE / 2) as f32, y - (TILE / 2) as f32]);
        let leader = [middle.downward.reduce_sum(), middle.rightward.reduce_sum()]
            .map(|step| usize::from(step < 0.0));
        let template = middle.mirrored(leader);
        let mut sight =
            Self { group, tile, origin, leader, first: far, width: 0, window: 0, template };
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
        let spread = (last_start - sight.first).reduce_max() as usize;
        sight.width = (spread + sight.window).max(4).min(widest);
        sight.first = sight.first.max(0.0).min((stride - sight.width) as f32);
        sight
    }

    /// The shadow of the block that starts at this row and column of the tile.
    #[inline(always)]
    pub fn shadow<const UNIFORM: bool>(&self, row: usize, column: usize) -> Shadow<S> {
        let middle = [self.origin[0] + column as u8 as f32, self.origin[1] - row as u8 as f32];
        match UNIFORM {
            true => self.template.moved_to(self.group.parallel_position(middle)),
            false => self.group.shadow::<false>(middle).mirrored(self.leader),
        }
    }

    /// What the sums of a [`Walk`](super::super::shadow::Walk) are in units of.
    #[inline(always)]
    pub fn unit<const UNIFORM: bool>(&self) -> f32 {
        if UNIFORM { self.group.optics.uniform_mass() } else { 1.0 }
    }

    #[inline(always)]
    pub fn first_channels(&self) -> [i32; LANES] {
        whole(self.first)
    }

    /// The row and column of one of a block's pixels, in the order of its shadow.
    #[inline(always)]
    fn place(&self, [row, column]: [usize; 2], pixel: usize) -> [usize; 2] {
        let [down, right] = [(pixel / 2) ^ self.leader[0], (pixel % 2) ^ self.leader[1]];
        [(row + down) % TILE, (column + right) % TILE]
    }

    #[inline(always)]
    pub fn pixel<'v>(&self, values: &'v TileValues, block: [usize; 2], pixel: usize) -> &'v Lanes {
        let [row, column] = self.place(block, pixel);
        &values.0[row][column]
    }

    /// Adds `sums`, in units of [`Self::unit`], to a block.
    #[inline(always)]
    pub fn add_to_block<const UNIFORM: bool>(
        &self,
        values: &mut TileValues,
        block: [usize; 2],
        sums: [Vector<S>; 4],
    ) {
        for (pixel, sum) in sums.into_iter().enumerate() {
            let [row, column] = self.place(block, pixel);
            let value = &mut values.0[row][column];
            sum.mul_add(self.unit::<UNIFORM>(), load(sum.simd, value)).store_array(value);
        }
    }
}

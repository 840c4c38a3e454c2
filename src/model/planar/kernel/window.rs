//! A tile as one group of views sees it.

use tomostep_base::simd::*;
use tomostep_transmission::{TILE, Tile, TileValues};

use super::super::footprint::{Footprint, ViewGroup};

#[derive(Clone, Copy)]
pub(in super::super) struct TileWindow<'a, S: Simd> {
    pub group: ViewGroup<S>,
    pub tile: &'a Tile,
    /// The (x, y) of the middle of the tile's first block, in pixels.
    origin: [f32; 2],
    /// Blocks are mirrored so that, in most views, the first pixel's footprint comes first. These are
    /// that pixel's true row and column.
    first_pixel: [usize; 2],
    /// In each view the tile is seen by `width` channels from `first`, or by fewer; at least 4.
    pub first: Vector<S>,
    pub width: usize,
    /// No block is seen by more channels than this.
    pub block_width: usize,
    /// Under uniform optics, every block's footprint is this one moved.
    pub template: Footprint<S>,
}

impl<'a, S: Simd> TileWindow<'a, S> {
    /// `origin` is the middle of the grid's first block. `stride` counts guards and channels;
    /// `widest` bounds the width for any tile.
    #[inline(always)]
    pub fn new(
        group: ViewGroup<S>,
        tile: &'a Tile,
        [x, y]: [f32; 2],
        stride: usize,
        widest: usize,
    ) -> Self {
        let far = splat(group.cos.simd, f32::MAX);
        let origin @ [x, y] = [x + tile.left as f32, y - tile.top as f32];
        let middle = group.footprint::<false>([x + (TILE / 2) as f32, y - (TILE / 2) as f32]);
        let first_pixel = [middle.downward.reduce_sum(), middle.rightward.reduce_sum()]
            .map(|step| usize::from(step < 0.0));
        let template = middle.mirrored(first_pixel);
        let mut window = Self {
            group,
            tile,
            origin,
            first_pixel,
            first: far,
            width: 0,
            block_width: 0,
            template,
        };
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
                let footprint = window.footprint::<false>(row, column);
                window.first = window.first.min(footprint.first_channel());
                last_start = last_start.max(footprint.first_channel());
                reach = reach.max(footprint.reach());
            }
        }
        window.block_width = ((2.0 * reach.reduce_max()).ceil() as usize + 1).max(3).min(widest);
        let spread = (last_start - window.first).reduce_max() as usize;
        window.width = (spread + window.block_width).max(4).min(widest);
        window.first = window.first.max(0.0).min((stride - window.width) as f32);
        window
    }

    /// The footprint of the block that starts at this row and column of the tile.
    #[inline(always)]
    pub fn footprint<const UNIFORM: bool>(&self, row: usize, column: usize) -> Footprint<S> {
        let middle = [self.origin[0] + column as u8 as f32, self.origin[1] - row as u8 as f32];
        match UNIFORM {
            true => self.template.moved_to(self.group.parallel_position(middle)),
            false => self.group.footprint::<false>(middle).mirrored(self.first_pixel),
        }
    }

    /// What the sums of a [`RunningSums`](super::super::footprint::RunningSums) are in units of.
    #[inline(always)]
    pub fn unit<const UNIFORM: bool>(&self) -> f32 {
        if UNIFORM { self.group.optics.uniform_area() } else { 1.0 }
    }

    #[inline(always)]
    pub fn first_channels(&self) -> [i32; LANES] {
        whole(self.first)
    }

    /// The row and column of one of a block's pixels, in the order of its footprint.
    #[inline(always)]
    fn place(&self, [row, column]: [usize; 2], pixel: usize) -> [usize; 2] {
        let [down, right] = [(pixel / 2) ^ self.first_pixel[0], (pixel % 2) ^ self.first_pixel[1]];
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

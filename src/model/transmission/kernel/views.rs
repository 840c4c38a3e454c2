//! The kernels for a lone slice, with views in the lanes. Each view's channels are counted from
//! the first that sees the tile. Neighboring views then see a block in nearly the same ones, so a
//! few common rows serve all 16, and nothing is gathered or scattered.

use super::super::shadow::Walk;
use super::super::{TILE, TileValues};
use super::{Sight, add_to_block, block, whole};
use crate::simd::*;

/// The blocks of a tile.
const BLOCKS: usize = TILE * TILE / 4;

/// For each block of the tile, the first and the last row that see it.
struct Reaches([[i32; BLOCKS]; 2]);

impl Reaches {
    /// Found ahead of the work, these are at hand when the processor has misjudged a loop's length.
    #[inline(always)]
    fn new<S: Simd, const UNIFORM: bool>(sight: &Sight<S>) -> Self {
        let (simd, mut ends) = (sight.first.simd, [[[0.0; LANES]; BLOCKS / LANES]; 2]);
        if UNIFORM {
            // Shadows move evenly across the tile, so blocks can take the lanes for a moment.
            let shadow = sight.shadow::<true>(0, 0);
            let (middle, reach) = (shadow.middle - sight.first, shadow.reach());
            let second_row = ramp(simd).simd_ge(8.0).select(splat(simd, 2.0), splat(simd, 0.0));
            let columns = ramp(simd).mul_sub(2.0, second_row * 8.0);
            let mut extremes = [[splat(simd, f32::MAX), splat(simd, f32::MIN)]; BLOCKS / LANES];
            for view in 0..LANES {
                let mut middles = columns.mul_add(
                    shadow.rightward[view],
                    second_row.mul_add(shadow.downward[view], middle[view]),
                );
                for [first, last] in &mut extremes {
                    (*first, *last) =
                        (first.min(middles - reach[view]), last.max(middles + reach[view]));
                    middles += 4.0 * shadow.downward[view];
                }
            }
            for (quarter, [first, last]) in extremes.into_iter().enumerate() {
                (ends[0][quarter], ends[1][quarter]) =
                    ((first + 0.5).to_array(), (last + 0.5).to_array());
            }
        } else {
            for row in (0..TILE).step_by(2) {
                for column in sight.tile.blocks(row) {
                    let (shadow, block) =
                        (sight.shadow::<false>(row, column), Self::index(row, column));
                    ends[0].as_flattened_mut()[block] =
                        (shadow.first_channel() - sight.first).reduce_min();
                    ends[1].as_flattened_mut()[block] =
                        (shadow.last_channel() - sight.first).reduce_max();
                }
            }
        }
        let mut reaches = [[0; BLOCKS]; 2];
        for (reaches, ends) in
            reaches.as_flattened_mut().as_chunks_mut().0.iter_mut().zip(ends.as_flattened())
        {
            *reaches = whole(load(simd, ends).max(0.0).min((sight.width - 1) as f32));
        }
        Self(reaches)
    }

    #[inline(always)]
    fn index(row: usize, column: usize) -> usize {
        row * TILE / 4 + column / 2
    }

    /// A block's first and last row, and a walk from the first.
    #[inline(always)]
    fn of<S: Simd, const UNIFORM: bool>(
        &self,
        sight: &Sight<S>,
        row: usize,
        column: usize,
    ) -> (usize, usize, Walk<S, UNIFORM>) {
        let (first, last) =
            (self.0[0][Self::index(row, column)], self.0[1][Self::index(row, column)]);
        (
            first as usize,
            last as usize,
            sight.shadow::<UNIFORM>(row, column).walk(sight.first + first as f32),
        )
    }
}

/// Starts to fetch the rays that see a tile. The sinogram starts at the group's first slot.
#[inline(always)]
pub(in super::super) fn fetch<S: Simd>(sight: &Sight<S>, sinogram: &[f32], stride: usize) {
    for (slot, first) in sinogram.chunks(stride).zip(sight.first_channels()) {
        let rays = &slot[first as usize..][..sight.width];
        prefetch(rays);
        prefetch(&rays[rays.len() - 1..]);
    }
}

/// Adds each view's back projection to its lane of `values`.
#[inline(always)]
pub(in super::super) fn back_project<S: Simd, const UNIFORM: bool>(
    sight: &Sight<S>,
    rows: &[Lanes],
    values: &mut TileValues,
) {
    let (simd, reaches) = (sight.first.simd, Reaches::new::<S, UNIFORM>(sight));
    let factor = sight.unit::<UNIFORM>();
    for row in (0..TILE).step_by(2) {
        for column in sight.tile.blocks(row) {
            let (first, last, mut walk) = reaches.of::<S, UNIFORM>(sight, row, column);
            let mut sums = [splat(simd, 0.0); 4];
            for pair in rows[first..=last].windows(2) {
                let drop = load(simd, &pair[0]) - load(simd, &pair[1]);
                for (sum, weight) in sums.iter_mut().zip(walk.next()) {
                    *sum = drop.mul_add(weight, *sum);
                }
            }
            let ray = load(simd, &rows[last]);
            let ends = (ray + load(simd, &rows[first])) * 0.5;
            for (sum, total) in sums.iter_mut().zip(walk.last()) {
                *sum = if UNIFORM { *sum + ends } else { ray.mul_add(total, *sum) };
            }
            add_to_block(values, row, column, sums, factor);
        }
    }
}

/// Adds the projection of the first lane of `values` to `rows`.
#[inline(always)]
pub(in super::super) fn project<S: Simd, const UNIFORM: bool>(
    sight: &Sight<S>,
    values: &TileValues,
    rows: &mut [Lanes],
) {
    let (simd, reaches) = (sight.first.simd, Reaches::new::<S, UNIFORM>(sight));
    let factor = sight.unit::<UNIFORM>();
    for row in (0..TILE).step_by(2) {
        for column in sight.tile.blocks(row) {
            let [a, b, c, d] = block(simd, values, row, column);
            let pixels = [a[0] * factor, b[0] * factor, c[0] * factor, d[0] * factor];
            if pixels == [0.0; 4] {
                continue;
            }
            let (first, last, mut walk) = reaches.of::<S, UNIFORM>(sight, row, column);
            let half = splat(simd, pixels.iter().sum::<f32>() / 2.0);
            let mut before = if UNIFORM { -half } else { splat(simd, 0.0) };
            for ray in &mut rows[first..last] {
                let below = weighted(walk.next(), pixels);
                (load(simd, ray) + (below - before)).store_array(ray);
                before = below;
            }
            let all = if UNIFORM { half } else { weighted(walk.last(), pixels) };
            (load(simd, &rows[last]) + (all - before)).store_array(&mut rows[last]);
        }
    }
}

#[inline(always)]
fn weighted<S: Simd>([a, b, c, d]: [Vector<S>; 4], pixels: [f32; 4]) -> Vector<S> {
    a.mul_add(pixels[0], b * pixels[1]) + c.mul_add(pixels[2], d * pixels[3])
}

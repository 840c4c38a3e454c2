//! The kernels for a lone slice, with views in the lanes. Each view's channels are counted from
//! the first that sees the tile. Neighboring views then see a block in nearly the same ones, so a
//! few common rows serve all 16, and nothing is gathered or scattered.

use fearless_simd::i32x16;

use super::super::shadow::Walk;
use super::super::{TILE, TileValues};
use super::{Sight, add_to_block};
use crate::simd::*;

/// For each block of the tile, the first and the last row that see it.
struct Reaches([[(usize, usize); TILE / 2]; TILE / 2]);

impl Reaches {
    /// Found ahead of the work, these are at hand when the processor has misjudged a loop's length.
    #[inline(always)]
    fn new<S: Simd, const UNIFORM: bool>(sight: &Sight<S>) -> Self {
        let (mut reaches, end) = ([[(0, 0); TILE / 2]; TILE / 2], sight.width as i32 - 1);
        for row in (0..TILE).step_by(2) {
            for column in sight.tile.blocks(row) {
                let shadow = sight.shadow::<UNIFORM>(row, column);
                let first = (shadow.first_channel() - sight.first)
                    .to_int::<i32x16<S>>()
                    .reduce_min()
                    .max(0)
                    .min(end);
                let last = (shadow.last_channel() - sight.first)
                    .to_int::<i32x16<S>>()
                    .reduce_max()
                    .max(first)
                    .min(end);
                reaches[row / 2][column / 2] = (first as usize, last as usize);
            }
        }
        Self(reaches)
    }

    /// A block's first and last row, and a walk from the first.
    #[inline(always)]
    fn of<S: Simd, const UNIFORM: bool>(
        &self,
        sight: &Sight<S>,
        row: usize,
        column: usize,
    ) -> (usize, usize, Walk<S, UNIFORM>) {
        let (first, last) = self.0[row / 2][column / 2];
        (first, last, sight.shadow::<UNIFORM>(row, column).walk(sight.first + first as i32 as f32))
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
    let factor = if UNIFORM { sight.group.optics.uniform_mass() } else { 1.0 };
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
            for (sum, total) in sums.iter_mut().zip(walk.last()) {
                *sum = if UNIFORM { *sum + ray } else { ray.mul_add(total, *sum) };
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
    let factor = if UNIFORM { sight.group.optics.uniform_mass() } else { 1.0 };
    for row in (0..TILE).step_by(2) {
        for column in sight.tile.blocks(row) {
            let pixels =
                [0, 1, 2, 3].map(|pixel| values.0[row + pixel / 2][column + pixel % 2][0] * factor);
            if pixels == [0.0; 4] {
                continue;
            }
            let (first, last, mut walk) = reaches.of::<S, UNIFORM>(sight, row, column);
            let mut before = splat(simd, 0.0);
            for ray in &mut rows[first..last] {
                let below = weighted(walk.next(), pixels);
                (load(simd, ray) + (below - before)).store_array(ray);
                before = below;
            }
            let all = if UNIFORM {
                splat(simd, pixels.iter().sum())
            } else {
                weighted(walk.last(), pixels)
            };
            (load(simd, &rows[last]) + (all - before)).store_array(&mut rows[last]);
        }
    }
}

#[inline(always)]
fn weighted<S: Simd>([a, b, c, d]: [Vector<S>; 4], pixels: [f32; 4]) -> Vector<S> {
    a.mul_add(pixels[0], b * pixels[1]) + c.mul_add(pixels[2], d * pixels[3])
}

//! The kernels for a lone slice, with views in the lanes. Each view's channels are counted from
//! the first that sees the tile. Neighboring views then see a block from nearly the same row on, so
//! masks choose among a few, and nothing is gathered or scattered.

use super::super::TileValues;
use super::{Pass, Sight, Stretch, cover, stretch::Sums};
use crate::simd::*;

/// The rows at which a stretch starts.
#[derive(Clone, Copy)]
struct Starts<S: Simd> {
    /// One for each view.
    rows: Vector<S>,
    least: usize,
    /// How much later the greatest is.
    spread: usize,
}

impl<S: Simd> Starts<S> {
    #[inline(always)]
    fn new(rows: Vector<S>) -> Self {
        let whole = rows.to_int::<fearless_simd::i32x16<S>>();
        let (least, most) = (whole.reduce_min(), whole.reduce_max());
        let [least, spread] = [least, most - least].map(|row| row as u32 as usize);
        Self { rows, least, spread }
    }
}

struct Backward<'a, S: Simd> {
    rows: &'a [Lanes],
    first: Vector<S>,
    values: &'a mut TileValues,
}

impl<S: Simd> Pass<S> for Backward<'_, S> {
    type Place = Starts<S>;

    #[inline(always)]
    fn place(&self, channels: Vector<S>) -> Starts<S> {
        Starts::new(channels - self.first)
    }

    #[inline(always)]
    fn apply<const CHANNELS: usize, const WHOLE: bool, const UNIFORM: bool>(
        &mut self,
        stretch: &Stretch<S, CHANNELS, WHOLE, UNIFORM>,
        &Starts { rows: starts, least, spread }: &Starts<S>,
        sight: &Sight<S>,
        block: [usize; 2],
    ) {
        let (simd, mut sums) = (starts.simd, Sums::new(starts.simd));
        let mut delays = starts - least as i32 as f32;
        let rows = &self.rows[least..least + spread + CHANNELS];
        let mut rays: [_; CHANNELS] = load_all(simd, &rows[..CHANNELS]);
        for rows in rows[1..].windows(CHANNELS) {
            let is_later = delays.simd_gt(0.0);
            for (ray, row) in rays.iter_mut().zip(rows) {
                *ray = is_later.select(load(simd, row), *ray);
            }
            delays -= 1.0;
        }
        let mut chosen = [[0.0; LANES]; CHANNELS];
        for (lanes, ray) in chosen.iter_mut().zip(rays) {
            ray.store_array(lanes);
        }
        stretch.back_project(None, &chosen, &mut sums);
        sight.add_to_block::<UNIFORM>(self.values, block, sums.totals());
    }
}

struct Forward<'a, S: Simd> {
    rows: &'a mut [Lanes],
    first: Vector<S>,
    values: &'a TileValues,
}

impl<S: Simd> Pass<S> for Forward<'_, S> {
    type Place = Starts<S>;

    #[inline(always)]
    fn place(&self, channels: Vector<S>) -> Starts<S> {
        Starts::new(channels - self.first)
    }

    #[inline(always)]
    fn apply<const CHANNELS: usize, const WHOLE: bool, const UNIFORM: bool>(
        &mut self,
        stretch: &Stretch<S, CHANNELS, WHOLE, UNIFORM>,
        &Starts { rows: starts, least, spread }: &Starts<S>,
        sight: &Sight<S>,
        block: [usize; 2],
    ) {
        let (simd, mut values) = (starts.simd, [starts; 4]);
        let mut delays = starts - least as i32 as f32;
        for (pixel, value) in values.iter_mut().enumerate() {
            let own = sight.pixel(self.values, block, pixel)[0];
            *value = splat(simd, own * sight.unit::<UNIFORM>());
        }
        // Adding to minus zero costs nothing.
        let mut gains = [[-0.0; LANES]; CHANNELS];
        stretch.project(None, values, &mut gains);
        for start in least..least + spread + 1 {
            let is_due = delays.simd_eq(0.0);
            for (row, gain) in self.rows[start..start + CHANNELS].iter_mut().zip(&gains) {
                (load(simd, row) + is_due.select(load(simd, gain), splat(simd, 0.0)))
                    .store_array(row);
            }
            delays -= 1.0;
        }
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
    cover::<S, UNIFORM>(sight, &mut Backward { rows, first: sight.first, values });
}

/// Adds the projection of the first lane of `values` to `rows`.
#[inline(always)]
pub(in super::super) fn project<S: Simd, const UNIFORM: bool>(
    sight: &Sight<S>,
    values: &TileValues,
    rows: &mut [Lanes],
) {
    cover::<S, UNIFORM>(sight, &mut Forward { rows, first: sight.first, values });
}

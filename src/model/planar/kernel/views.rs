//! The kernels for a lone slice, with views in the lanes. Each view's channels are counted from
//! the first that sees the tile. Neighboring views then see a block from nearly the same row on, so
//! masks choose among a few, and nothing is gathered or scattered.

use fearless_simd::{f32x4, i32x16};
use tomostep_base::simd::*;
use tomostep_transmission::TileValues;

use super::run::Sums;
use super::{ChannelRun, Pass, SCRATCH_VECTORS, TileWindow, cover};

/// The rows at which a run starts.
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
        let integers = rows.to_int::<i32x16<S>>();
        let (least, most) = (integers.reduce_min(), integers.reduce_max());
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
        run: &ChannelRun<S, CHANNELS, WHOLE, UNIFORM>,
        &Starts { rows: starts, least, spread }: &Starts<S>,
        window: &TileWindow<S>,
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
        run.back_project(None, &chosen, &mut sums);
        window.add_to_block::<UNIFORM>(self.values, block, sums.totals());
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
        run: &ChannelRun<S, CHANNELS, WHOLE, UNIFORM>,
        &Starts { rows: starts, least, spread }: &Starts<S>,
        window: &TileWindow<S>,
        block: [usize; 2],
    ) {
        let (simd, mut values) = (starts.simd, [starts; 4]);
        let mut delays = starts - least as i32 as f32;
        for (pixel, value) in values.iter_mut().enumerate() {
            let own = window.pixel(self.values, block, pixel)[0];
            *value = splat(simd, own * window.unit::<UNIFORM>());
        }
        // Adding to minus zero costs nothing.
        let mut gains = [[-0.0; LANES]; CHANNELS];
        run.project(None, values, &mut gains);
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
pub(in super::super) fn prefetch_window<S: Simd>(
    window: &TileWindow<S>,
    sinogram: &[f32],
    stride: usize,
) {
    for (slot, first) in sinogram.chunks(stride).zip(window.first_channels()) {
        let rays = &slot[first as usize..][..window.width];
        prefetch(rays);
        prefetch(&rays[rays.len() - 1..]);
    }
}

/// Adds each view's back projection to its lane of `values`. `slots` are the group's.
#[inline(always)]
pub(in super::super) fn back_project<S: Simd, const UNIFORM: bool>(
    window: &TileWindow<S>,
    slots: &[f32],
    stride: usize,
    values: &mut TileValues,
    scratch: &mut [Lanes],
) {
    let (simd, (scratch, rows)) = (window.first.simd, scratch.split_at_mut(SCRATCH_VECTORS));
    let rows = &mut rows[..window.width];
    for (quarter, firsts) in window.first_channels().as_chunks::<4>().0.iter().enumerate() {
        let mut views = [&[][..]; 4];
        for (view, (rays, &first)) in (4 * quarter..).zip(views.iter_mut().zip(firsts)) {
            *rays = slots.get(view * stride + first as usize..).unwrap_or_default();
        }
        for row in fours(window.width) {
            let mut square = [f32x4::splat(simd, 0.0); 4];
            for (line, rays) in square.iter_mut().zip(views) {
                if let Some(rays) = rays.get(row..row + 4) {
                    *line = f32x4::from_slice(simd, rays);
                }
            }
            for (row, line) in rows[row..row + 4].iter_mut().zip(transposed(square)) {
                line.store_slice(&mut row[4 * quarter..][..4]);
            }
        }
    }
    cover::<S, UNIFORM>(window, scratch, &mut Backward { rows, first: window.first, values });
}

/// Adds the projection of the first lane of `values` to the group's `slots`, in each of which the
/// first ray is that of the channel `skipped`.
#[inline(always)]
pub(in super::super) fn project<S: Simd, const UNIFORM: bool>(
    window: &TileWindow<S>,
    values: &TileValues,
    (slots, pitch): (&mut [f32], usize),
    skipped: Vector<S>,
    scratch: &mut [Lanes],
) {
    let (simd, (scratch, rows)) = (window.first.simd, scratch.split_at_mut(SCRATCH_VECTORS));
    let rows = &mut rows[..window.width];
    rows.fill([0.0; LANES]);
    cover::<S, UNIFORM>(window, scratch, &mut Forward { rows, first: window.first, values });
    for (quarter, firsts) in whole(window.first - skipped).as_chunks::<4>().0.iter().enumerate() {
        for row in fours(window.width) {
            let mut square = [f32x4::splat(simd, 0.0); 4];
            for (line, row) in square.iter_mut().zip(&mut rows[row..row + 4]) {
                let lanes = &mut row[4 * quarter..][..4];
                *line = f32x4::from_slice(simd, lanes);
                // The last four may take a row again.
                lanes.fill(0.0);
            }
            for ((view, &first), gains) in (4 * quarter..).zip(firsts).zip(transposed(square)) {
                let start = view * pitch + first as usize + row;
                if let Some(rays) = slots.get_mut(start..start + 4) {
                    (f32x4::from_slice(simd, rays) + gains).store_slice(rays);
                }
            }
        }
    }
}

/// The starts of runs of four that cover a width. The last may overlap the one before.
#[inline(always)]
fn fours(width: usize) -> impl Iterator<Item = usize> {
    (0..width.div_ceil(4)).map(move |run| (4 * run).min(width - 4))
}

#[inline(always)]
fn transposed<S: Simd>([a, b, c, d]: [f32x4<S>; 4]) -> [f32x4<S>; 4] {
    let ((left, right), (lower_left, lower_right)) = (a.interleave(c), b.interleave(d));
    let ((a, b), (c, d)) = (left.interleave(lower_left), right.interleave(lower_right));
    [a, b, c, d]
}

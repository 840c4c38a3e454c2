//! Between a block's cells and its window of rays.
//!
//! ```text
//! cells[layer][channel][slice] = sum over rows of along(layer, slice; row) * window[channel][row]
//! ```
//!
//! There is about a row to a slice, so this is a narrow band. Each of its diagonals is a tap: one
//! unaligned vector of rows, times weights that serve a whole run of channels.

use std::ops::Range;

use fearless_simd::i32x16;
use tomostep_base::simd::*;
use tomostep_transmission::set_bits;

use super::super::footprint::{MOST_LAYERS, Trapezoid, Views};
use super::super::helix::Helix;
use super::{ChannelTaps, TooLarge, Window, counted};

/// As many taps as the registers hold.
const TAPS_AT_ONCE: usize = 4;

/// The most channels whose sums the registers hold.
pub(super) const MOST_AT_ONCE: usize = 8;

/// In rows: far more than rounding can move a footprint.
const ROUNDING: f32 = 0.02;

/// The vectors that hold a number for each layer.
const LAYER_VECTORS: usize = MOST_LAYERS.div_ceil(LANES);

/// For each layer, its first diagonal in a run of channels, and the end of them. It has at least one.
type Diagonals = [[[i32; LANES]; LAYER_VECTORS]; 2];

/// The footprints of a block's layers in one view.
#[repr(C, align(64))]
pub(super) struct RowTaps {
    /// A slice in each lane. Each middle is less its lane's number, which makes it a diagonal.
    layers: [Trapezoid<Lanes>; MOST_LAYERS],
    /// The diagonals that each reaches in channel 0 lie between these.
    ends: [[Lanes; LAYER_VECTORS]; 2],
    count: usize,
    runs: Runs,
}

/// The layers that reach one diagonal.
#[repr(C, align(64))]
pub(super) struct Terms {
    weights: [Lanes; MOST_LAYERS],
    first_cells: [usize; MOST_LAYERS],
}

impl Terms {
    pub const ZERO: Self = Self { weights: [[0.0; LANES]; _], first_cells: [0; _] };
}

/// The runs of channels that see the block.
#[derive(Clone, Copy)]
struct Runs {
    first_channel: isize,
    channels: usize,
    length: isize,
    slope: f32,
}

impl Runs {
    /// Each one's channels, counted from the first of all, and [`Views::rise`] there.
    #[inline(always)]
    fn iter(self) -> impl Iterator<Item = (Range<usize>, f32)> {
        let Self { first_channel, channels, length, slope } = self;
        let mut start = -first_channel.rem_euclid(length);
        std::iter::from_fn(move || {
            let run = start.max(0) as usize..channels.min((start + length) as usize);
            let middle = (first_channel + start) as f32 + (length - 1) as f32 / 2.0;
            start += length;
            (!run.is_empty()).then_some((run, middle * slope))
        })
    }
}

impl RowTaps {
    pub const ZERO: Self = Self {
        layers: [Trapezoid::ZERO; MOST_LAYERS],
        ends: [[[0.0; LANES]; LAYER_VECTORS]; 2],
        count: 0,
        runs: Runs { first_channel: 0, channels: 0, length: 1, slope: 0.0 },
    };

    /// Returns the rows that they reach.
    #[inline(always)]
    pub fn find<S: Simd>(
        &mut self,
        view: &Views<S>,
        lane: usize,
        cells: &ChannelTaps,
    ) -> Result<Range<isize>, TooLarge> {
        let (simd, far) = (view.simd, splat(view.simd, f32::MAX));
        let (slice, mut rows) = (ramp(simd), [far, -far]);
        let is_slice = slice.simd_lt(view.slices as f32);
        for (index, (layer, number)) in self.layers.iter_mut().zip(cells.layers.clone()).enumerate()
        {
            let depth = view.depth_of(splat(simd, number as f32));
            let mut along = view.along(depth, slice - view.half_height());
            let low = is_slice.select(along.middle - along.reach, far);
            let high = is_slice.select(along.middle + along.reach, -far);
            rows = [rows[0].min(low), rows[1].max(high)];
            along.middle -= slice;
            along.scale = is_slice.select(along.scale, splat(simd, 0.0));
            self.ends[0].as_flattened_mut()[index] = (low - slice).reduce_min();
            self.ends[1].as_flattened_mut()[index] = (high - slice).reduce_max();
            *layer = along.stored();
        }
        self.count = cells.layers.len();
        self.runs = Runs {
            first_channel: cells.channels.start,
            channels: cells.channels.len(),
            length: view.all.run[lane] as isize,
            slope: view.all.slope[lane],
        };
        let rises = self.runs.iter().fold([f32::MAX, f32::MIN], |[least, most], (_, rise)| {
            [least.min(rise), most.max(rise)]
        });
        let low = rows[0].reduce_min() + rises[0] - ROUNDING;
        counted(low.ceil(), (rows[1].reduce_max() + rises[1] + ROUNDING).floor())
    }

    /// Gives each voxel this view's share of its line, for the FBP of a helix.
    #[inline(always)]
    pub fn weigh<S: Simd>(
        &mut self,
        view: &Views<S>,
        cells: &ChannelTaps,
        helix: &Helix,
        slot: usize,
        lateral: f32,
    ) {
        let (simd, z) = (view.simd, ramp(view.simd) + (view.middle - view.half_height()));
        for (layer, number) in self.layers.iter_mut().zip(cells.layers.clone()) {
            let share =
                helix.share(view, slot, [view.depth_of(splat(simd, number as f32))[0], lateral], z);
            (load(simd, &layer.scale) * share).store_array(&mut layer.scale);
        }
    }

    #[inline(always)]
    fn diagonals<S: Simd>(&self, simd: S, rise: f32) -> Diagonals {
        let [mut firsts, mut ends] = Diagonals::default();
        for index in 0..self.count.div_ceil(LANES).min(LAYER_VECTORS) {
            let first = (load(simd, &self.ends[0][index]) + rise).floor() + 1.0;
            let end = (load(simd, &self.ends[1][index]) + rise).ceil().max(first + 1.0);
            (firsts[index], ends[index]) = (whole(first), whole(end));
        }
        [firsts, ends]
    }

    /// Sets `cells`.
    #[inline(always)]
    pub fn back_project<S: Simd>(&self, simd: S, window: &Window, cells: &mut [Lanes]) {
        for (run, rise) in self.runs.iter() {
            let [firsts, ends] = &self.diagonals(simd, rise);
            let reached = firsts.as_flattened().iter().zip(ends.as_flattened());
            for ((layer, (&first, &end)), cells) in
                self.layers.iter().zip(reached).zip(cells.chunks_exact_mut(self.runs.channels))
            {
                let (mut along, diagonals) = (layer.load(simd), first as isize..end as isize);
                along.middle += rise;
                let cells = &mut cells[run.clone()];
                let mut diagonal = diagonals.start;
                while diagonal < diagonals.end {
                    let rays = (window.onward(run.start, diagonal), window.pitch());
                    let taps = (&along, diagonal, diagonal == diagonals.start);
                    match diagonals.end - diagonal {
                        1 => gather::<S, 1>(taps, rays, cells),
                        2 => gather::<S, 2>(taps, rays, cells),
                        3 => gather::<S, 3>(taps, rays, cells),
                        _ => gather::<S, TAPS_AT_ONCE>(taps, rays, cells),
                    }
                    diagonal += TAPS_AT_ONCE as isize;
                }
            }
        }
    }

    /// Adds to `window`. Stores to it are unaligned and slow, so a diagonal first sums all its layers.
    /// `cells` has [`MOST_AT_ONCE`] to spare.
    #[inline(always)]
    pub fn project<S: Simd>(
        &self,
        simd: S,
        cells: &[Lanes],
        window: &mut Window,
        terms: &mut Terms,
    ) {
        for (run, rise) in self.runs.iter() {
            let [firsts, ends] = &self.diagonals(simd, rise);
            let first = firsts.as_flattened()[..self.count].iter().fold(i32::MAX, |a, &b| a.min(b));
            let end = ends.as_flattened()[..self.count].iter().fold(i32::MIN, |a, &b| a.max(b));
            for diagonal in first..end {
                let (place, mut count) = (splat(simd, diagonal as f32 - rise), 0);
                for start in (0..self.count).step_by(LANES) {
                    let [firsts, ends] = [firsts, ends].map(|it| &it[start / LANES]);
                    let is_reached = i32x16::load_array_ref(simd, firsts).simd_le(diagonal)
                        & i32x16::load_array_ref(simd, ends).simd_gt(diagonal);
                    let layers = set_bits(is_reached.to_bitmask() as u16).map(|lane| start + lane);
                    for layer in layers.take_while(|&layer| layer < self.count) {
                        self.layers[layer]
                            .load(simd)
                            .at(place)
                            .store_array(&mut terms.weights[count]);
                        terms.first_cells[count] = layer * self.runs.channels + run.start;
                        count += 1;
                    }
                }
                let (pitch, rays) =
                    (window.pitch(), window.onward_mut(run.start, diagonal as isize));
                match S::f32s::LEN {
                    LANES => scatter::<S, MOST_AT_ONCE>(
                        simd,
                        (terms, count),
                        (cells, run.len()),
                        (rays, pitch),
                    ),
                    _ => scatter::<S, 4>(simd, (terms, count), (cells, run.len()), (rays, pitch)),
                }
            }
        }
    }
}

/// Adds the weighted cells of some layers to one diagonal, `SUMS` channels at a time.
#[inline(always)]
fn scatter<S: Simd, const SUMS: usize>(
    simd: S,
    (terms, count): (&Terms, usize),
    (cells, channels): (&[Lanes], usize),
    (rays, pitch): (&mut [f32], usize),
) {
    for first in (0..channels).step_by(SUMS) {
        let mut sums = [splat(simd, 0.0); SUMS];
        for (weights, start) in terms.weights.iter().zip(&terms.first_cells[..count]) {
            let weights = load(simd, weights);
            for (sum, cell) in sums.iter_mut().zip(&cells[start + first..][..SUMS]) {
                *sum = load(simd, cell).mul_add(weights, *sum);
            }
        }
        for (index, sum) in sums.into_iter().enumerate() {
            if first + index < channels {
                let rays = &mut rays[(first + index) * pitch..][..LANES];
                store_clipped(sum + load_padded(simd, rays), rays);
            }
        }
    }
}

/// Takes `TAPS` diagonals from `first` on. Those that start a sum overwrite the cells.
#[inline(always)]
fn gather<S: Simd, const TAPS: usize>(
    (along, first, starts_sum): (&Trapezoid<Vector<S>>, isize, bool),
    (rays, pitch): (&[f32], usize),
    cells: &mut [Lanes],
) {
    let simd = along.middle.simd;
    let mut weights = [along.middle; TAPS];
    for (tap, weights) in weights.iter_mut().enumerate() {
        *weights = along.at(splat(simd, (first + tap as isize) as f32));
    }
    let (last, mut start) = (rays.len().checked_sub(LANES + TAPS - 1).expect("it is padded"), 0);
    for cell in cells {
        assert!(start <= last);
        let rays = &rays[start..start + LANES + TAPS - 1];
        start += pitch;
        let mut sum = if starts_sum { splat(simd, 0.0) } else { load(simd, cell) };
        for (tap, weights) in weights.iter().enumerate() {
            sum = load_padded(simd, &rays[tap..]).mul_add(*weights, sum);
        }
        sum.store_array(cell);
    }
}

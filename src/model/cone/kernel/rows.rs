//! Between a block's cells and its window of rays.
//!
//! ```text
//! cells[layer][channel][slice] = sum over rows of along(layer, slice; row) * window[channel][row]
//! ```
//!
//! There is about a row to a slice, so this is a narrow band. Each of its diagonals is a tap: one
//! unaligned vector of rows, times weights that serve a whole run of channels.

use std::ops::Range;

use tomostep_base::simd::*;

use super::super::footprint::{MOST_LAYERS, Trapezoid, Views};
use super::super::helix::Helix;
use super::{ChannelTaps, TooLarge, Window, counted};

/// As many taps as the registers hold.
const TAPS_AT_ONCE: usize = 4;

/// The most channels whose sums the registers hold.
pub(super) const MOST_AT_ONCE: usize = 8;

/// In rows: far more than rounding can move a footprint.
const ROUNDING: f32 = 0.02;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Layer {
    /// A slice in each lane. Each middle is less its lane's number, which makes it a diagonal.
    along: Trapezoid<Lanes>,
    /// The diagonals that it reaches in channel 0 lie between these.
    ends: [f32; 2],
}

/// The footprints of a block's layers in one view.
pub(super) struct RowTaps {
    layers: [Layer; MOST_LAYERS],
    count: usize,
    runs: Runs,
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
        layers: [Layer { along: Trapezoid::ZERO, ends: [0.0; 2] }; MOST_LAYERS],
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
        for (layer, number) in self.layers.iter_mut().zip(cells.layers.clone()) {
            let depth = view.depth_of(splat(simd, number as f32));
            let mut along = view.along(depth, slice - view.half_height());
            let low = is_slice.select(along.middle - along.reach, far);
            let high = is_slice.select(along.middle + along.reach, -far);
            rows = [rows[0].min(low), rows[1].max(high)];
            along.middle -= slice;
            along.scale = is_slice.select(along.scale, splat(simd, 0.0));
            let ends = [(low - slice).reduce_min(), (high - slice).reduce_max()];
            *layer = Layer { along: along.stored(), ends };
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
            (load(simd, &layer.along.scale) * share).store_array(&mut layer.along.scale);
        }
    }

    /// Sets `cells`.
    #[inline(always)]
    pub fn back_project<S: Simd>(&self, simd: S, window: &Window, cells: &mut [Lanes]) {
        for (run, rise) in self.runs.iter() {
            for (layer, cells) in self.layers.iter().zip(cells.chunks_exact_mut(self.runs.channels))
            {
                let (along, diagonals) = layer.risen(simd, rise);
                let cells = &mut cells[run.clone()];
                for diagonal in diagonals.clone().step_by(TAPS_AT_ONCE) {
                    let rays = (window.onward(run.start, diagonal), window.pitch());
                    let taps = (&along, diagonal, diagonal == diagonals.start);
                    match diagonals.end - diagonal {
                        1 => gather::<S, 1>(taps, rays, cells),
                        2 => gather::<S, 2>(taps, rays, cells),
                        3 => gather::<S, 3>(taps, rays, cells),
                        _ => gather::<S, TAPS_AT_ONCE>(taps, rays, cells),
                    }
                }
            }
        }
    }

    /// Adds to `window`. Stores to it are unaligned and slow, so a diagonal first sums all its layers.
    /// `cells` has [`MOST_AT_ONCE`] to spare.
    #[inline(always)]
    pub fn project<S: Simd>(&self, simd: S, cells: &[Lanes], window: &mut Window) {
        let layers = &self.layers[..self.count];
        let mut terms = [(splat(simd, 0.0), cells); MOST_LAYERS];
        for (run, rise) in self.runs.iter() {
            let mut reached = [[0; 2]; MOST_LAYERS];
            let [mut first, mut end] = [isize::MAX, isize::MIN];
            for (reached, layer) in reached.iter_mut().zip(layers) {
                let diagonals = layer.risen(simd, rise).1;
                *reached = [diagonals.start, diagonals.end];
                [first, end] = [first.min(diagonals.start), end.max(diagonals.end)];
            }
            for diagonal in first..end {
                let (place, mut count) = (splat(simd, diagonal as f32 - rise), 0);
                for (index, (layer, [first, end])) in layers.iter().zip(&reached).enumerate() {
                    if (*first..*end).contains(&diagonal) {
                        let cells = &cells[index * self.runs.channels + run.start..];
                        terms[count] = (layer.along.load(simd).at(place), cells);
                        count += 1;
                    }
                }
                let (pitch, rays) = (window.pitch(), window.onward_mut(run.start, diagonal));
                match S::f32s::LEN {
                    LANES => scatter::<S, MOST_AT_ONCE>(&terms[..count], run.len(), (rays, pitch)),
                    _ => scatter::<S, 4>(&terms[..count], run.len(), (rays, pitch)),
                }
            }
        }
    }
}

/// Adds the weighted cells of some layers to one diagonal, `SUMS` channels at a time.
#[inline(always)]
fn scatter<S: Simd, const SUMS: usize>(
    terms: &[(Vector<S>, &[Lanes])],
    channels: usize,
    (rays, pitch): (&mut [f32], usize),
) {
    let Some(simd) = terms.first().map(|term| term.0.simd) else { return };
    for first in (0..channels).step_by(SUMS) {
        let mut sums = [splat(simd, 0.0); SUMS];
        for (weights, cells) in terms {
            for (sum, cell) in sums.iter_mut().zip(&cells[first..first + SUMS]) {
                *sum = load(simd, cell).mul_add(*weights, *sum);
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

impl Layer {
    /// In a run of channels, with its diagonals. There is at least one.
    #[inline(always)]
    fn risen<S: Simd>(&self, simd: S, rise: f32) -> (Trapezoid<Vector<S>>, Range<isize>) {
        let mut along = self.along.load(simd);
        along.middle += rise;
        let first = (self.ends[0] + rise).floor() as i32 + 1;
        let end = ((self.ends[1] + rise).ceil() as i32).max(first + 1);
        (along, first as isize..end as isize)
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

//! Between a block's pixels and its cells.
//!
//! ```text
//! pixel = sum over channels of across(channel) * cells[the pixel's layer][channel]
//! ```

use std::ops::Range;

use tomostep_base::simd::*;
use tomostep_transmission::TILE;

use super::super::footprint::{MOST_LAYERS, PixelFootprint, Trapezoid, Views};
use super::{Members, TooLarge, counted};

const VECTORS: usize = TILE * TILE / LANES;

/// Upright footprints of up to this many channels have their weights worked out beforehand.
const MOST_TABULATED: usize = 4;

/// The footprints of a block's members in one view, with a member in each lane.
#[repr(C, align(64))]
pub(super) struct ChannelTaps {
    /// Their middles are counted from their first channels.
    across: [Trapezoid<Lanes>; VECTORS],
    leans: [Lanes; VECTORS],
    firsts: [Lanes; VECTORS],
    member_layers: [Lanes; VECTORS],
    /// Each member's first cell.
    cells: [[i32; LANES]; VECTORS],
    weights: [[Lanes; VECTORS]; MOST_TABULATED],
    /// Cells for each member.
    taps: usize,
    is_tabulated: bool,
    /// Those of the cells.
    pub channels: Range<isize>,
    pub layers: Range<isize>,
}

impl ChannelTaps {
    pub const ZERO: Self = Self {
        across: [Trapezoid::ZERO; VECTORS],
        leans: [[0.0; LANES]; VECTORS],
        firsts: [[0.0; LANES]; VECTORS],
        member_layers: [[0.0; LANES]; VECTORS],
        cells: [[0; LANES]; VECTORS],
        weights: [[[0.0; LANES]; VECTORS]; MOST_TABULATED],
        taps: 0,
        is_tabulated: false,
        channels: 0..0,
        layers: 0..0,
    };

    /// Returns the part of `room` that the cells take.
    #[inline(always)]
    pub fn find<'a, S: Simd>(
        &mut self,
        view: &Views<S>,
        members: &Members,
        room: &'a mut [Lanes],
    ) -> Result<&'a mut [Lanes], TooLarge> {
        let (simd, far) = (view.simd, splat(view.simd, f32::MAX));
        let (mut firsts, mut layers, mut span) = ([far, -far], [far, -far], -far);
        for index in 0..members.vectors() {
            let PixelFootprint { mut across, lean, layer } =
                view.pixel(load(simd, &members.x[index]), load(simd, &members.y[index]));
            let reach = lean.abs().mul_add(view.half_height(), across.reach);
            let first = (across.middle - reach).floor() + 1.0;
            across.middle -= first;
            span = span.max(across.middle + reach);
            firsts = [firsts[0].min(first), firsts[1].max(first)];
            layers = [layers[0].min(layer), layers[1].max(layer)];
            self.across[index] = across.stored();
            lean.store_array(&mut self.leans[index]);
            first.store_array(&mut self.firsts[index]);
            layer.store_array(&mut self.member_layers[index]);
        }
        let taps = span.reduce_max().ceil().max(2.0);
        self.channels = counted(firsts[0].reduce_min(), firsts[1].reduce_max() + taps - 1.0)?;
        self.layers = counted(layers[0].reduce_min(), layers[1].reduce_max())?;
        let cells = room.get_mut(..self.layers.len() * self.channels.len());
        let cells = cells.filter(|_| self.layers.len() <= MOST_LAYERS).ok_or(TooLarge)?;
        self.taps = taps as usize;
        self.is_tabulated = self.taps <= MOST_TABULATED && view.get(&view.all.leans)[0] == 0.0;
        for index in 0..members.vectors() {
            let layer = load(simd, &self.member_layers[index]) - self.layers.start as f32;
            let channel = load(simd, &self.firsts[index]) - self.channels.start as f32;
            self.cells[index] = whole(layer.mul_add(self.channels.len() as f32, channel));
            let across = self.across[index].load(simd);
            for (tap, weights) in self.weights.iter_mut().enumerate().take(self.taps) {
                across.at(splat(simd, tap as f32)).store_array(&mut weights[index]);
            }
        }
        Ok(cells)
    }

    /// Adds to `values`.
    #[inline(always)]
    pub fn back_project<S: Simd>(&self, view: &Views<S>, cells: &[Lanes], values: &mut [Lanes]) {
        match (self.is_tabulated, self.taps) {
            (true, 2) => self.gather::<S, 2>(view, cells, values),
            (true, 3) => self.gather::<S, 3>(view, cells, values),
            (true, 4) => self.gather::<S, 4>(view, cells, values),
            _ => self.gather::<S, 0>(view, cells, values),
        }
    }

    /// Sets `cells`.
    #[inline(always)]
    pub fn project<S: Simd>(&self, view: &Views<S>, values: &[Lanes], cells: &mut [Lanes]) {
        cells.fill([0.0; LANES]);
        match (self.is_tabulated, self.taps) {
            (true, 2) => self.scatter::<S, 2>(view, values, cells),
            (true, 3) => self.scatter::<S, 3>(view, values, cells),
            (true, 4) => self.scatter::<S, 4>(view, values, cells),
            _ => self.scatter::<S, 0>(view, values, cells),
        }
    }

    /// `TAPS` is 0 where the weights are not tabulated.
    #[inline(always)]
    fn gather<S: Simd, const TAPS: usize>(
        &self,
        view: &Views<S>,
        cells: &[Lanes],
        values: &mut [Lanes],
    ) {
        let (simd, taps) = (view.simd, if TAPS == 0 { self.taps } else { TAPS });
        for (member, (&first, value)) in self.cells.as_flattened().iter().zip(values).enumerate() {
            let (mut sum, first) = (load(simd, value), first as u32 as usize);
            for (tap, cell) in cells[first..first + taps].iter().enumerate() {
                sum = load(simd, cell).mul_add(self.weight::<S, TAPS>(view, member, tap), sum);
            }
            sum.store_array(value);
        }
    }

    #[inline(always)]
    fn scatter<S: Simd, const TAPS: usize>(
        &self,
        view: &Views<S>,
        values: &[Lanes],
        cells: &mut [Lanes],
    ) {
        let (simd, taps) = (view.simd, if TAPS == 0 { self.taps } else { TAPS });
        for (member, (&first, value)) in self.cells.as_flattened().iter().zip(values).enumerate() {
            let (value, first) = (load(simd, value), first as u32 as usize);
            for (tap, cell) in cells[first..first + taps].iter_mut().enumerate() {
                let weight = self.weight::<S, TAPS>(view, member, tap);
                value.mul_add(weight, load(simd, cell)).store_array(cell);
            }
        }
    }

    /// For each slice.
    #[inline(always)]
    fn weight<S: Simd, const TAPS: usize>(
        &self,
        view: &Views<S>,
        member: usize,
        tap: usize,
    ) -> Vector<S> {
        let (simd, index, lane) = (view.simd, member / LANES % VECTORS, member % LANES);
        if TAPS > 0 {
            return splat(simd, self.weights[tap].as_flattened()[member]);
        }
        let mut across = self.across[index].lane(simd, lane);
        let above = ramp(simd) - view.half_height();
        across.middle = above.mul_add(self.leans[index][lane], across.middle);
        across.at(splat(simd, tap as i32 as f32))
    }
}

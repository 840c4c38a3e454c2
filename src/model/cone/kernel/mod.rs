//! The projection and back projection of one block in one view.
//!
//! ```text
//! pixels  <- channels.rs ->  cells[layer][channel]  <- rows.rs ->  window[channel][row]
//! ```
//!
//! Pixels and cells have a slice in each lane. The window is a copy of the rays that see the block.

mod channels;
mod members;
mod rows;
mod window;

use channels::ChannelTaps;
pub(super) use members::{MemberValues, Members, ShadowBoxes};
use rows::{RowTaps, Terms};
use tomostep_base::simd::*;

pub(super) use window::{Beyond, Window};

use super::footprint::{MOST_LAYERS, Views};
use super::helix::Helix;

/// The most channels and rows of a block's shadow that the scratch has room for.
#[derive(Clone, Copy)]
pub(super) struct Room {
    pub channels: usize,
    pub rows: usize,
}

impl Room {
    pub fn vectors(&self) -> usize {
        self.cells() + Window::vectors(self.channels, self.rows)
    }

    fn cells(&self) -> usize {
        MOST_LAYERS * self.channels + rows::MOST_AT_ONCE
    }
}

/// The block's shadow does not fit the scratch.
pub(super) struct TooLarge;

pub(super) struct Kernel<'a> {
    channels: ChannelTaps,
    rows: RowTaps,
    terms: Terms,
    cells: &'a mut [Lanes],
    window: &'a mut [Lanes],
}

impl<'a> Kernel<'a> {
    #[inline(always)]
    pub fn new(room: Room, scratch: &'a mut [Lanes]) -> Self {
        let (cells, window) = scratch.split_at_mut(room.cells());
        Self { channels: ChannelTaps::ZERO, rows: RowTaps::ZERO, terms: Terms::ZERO, cells, window }
    }

    /// Adds the back projection of one view's `rays` to the members' `values`.
    #[inline(always)]
    pub fn back_project<S: Simd>(
        &mut self,
        (views, view): (&Views<S>, usize),
        members: &Members,
        (rays, beyond): (&[f32], Beyond),
        helix: Option<(&Helix, usize)>,
        values: &mut [Lanes],
    ) -> Result<(), TooLarge> {
        let (views, simd) = (&views.only(view), views.simd);
        let cells = self.channels.find(views, members, self.cells)?;
        let rows = self.rows.find(views, view, &self.channels)?;
        if let Some((helix, slot)) = helix {
            let [x, y] = members.middle;
            let lateral = views.turned(splat(simd, x), splat(simd, y))[1][0];
            self.rows.weigh(views, &self.channels, helix, slot, lateral);
        }
        let frame = views.all.frames[view];
        let mut window = Window::new(frame, self.channels.channels.clone(), rows, self.window)?;
        window.read(simd, rays, beyond);
        apart(
            simd,
            #[inline(always)]
            || self.rows.back_project(simd, &window, cells),
        );
        apart(
            simd,
            #[inline(always)]
            || self.channels.back_project(views, cells, values),
        );
        Ok(())
    }

    /// The projection of `values` in one view.
    #[inline(always)]
    pub fn project<S: Simd>(
        &mut self,
        (views, view): (&Views<S>, usize),
        members: &Members,
        values: &[Lanes],
    ) -> Result<Window<'_>, TooLarge> {
        let views = &views.only(view);
        let cells = self.channels.find(views, members, self.cells)?;
        let rows = self.rows.find(views, view, &self.channels)?;
        let frame = views.all.frames[view];
        let mut window = Window::new(frame, self.channels.channels.clone(), rows, self.window)?;
        window.clear();
        apart(
            views.simd,
            #[inline(always)]
            || self.channels.project(views, values, cells),
        );
        apart(
            views.simd,
            #[inline(always)]
            || self.rows.project(views.simd, self.cells, &mut window, &mut self.terms),
        );
        Ok(window)
    }
}

/// Compiles a stage on its own. In one long function, its loops would keep their counters in memory.
#[inline(never)]
fn apart<S: Simd>(simd: S, stage: impl FnOnce()) {
    simd.vectorize(stage);
}

/// The whole numbers from `low` to `high`, unless they are too far out to count in floats.
#[inline(always)]
fn counted(low: f32, high: f32) -> Result<std::ops::Range<isize>, TooLarge> {
    const FARTHEST: f32 = (1 << 20) as f32;
    match low.abs() < FARTHEST && high.abs() < FARTHEST {
        true => Ok(low as isize..high as isize + 1),
        false => Err(TooLarge),
    }
}

//! The projection and back projection of one tile in one group of 16 views.

pub(super) mod merged;

mod run;
pub(super) mod slices;
pub(super) mod views;
mod window;

use run::ChannelRun;
use tomostep_base::simd::*;
use tomostep_transmission::TILE;
pub(super) use window::TileWindow;

/// In one row of a tile.
const BLOCKS: usize = TILE / 2;

/// The vectors of working memory that a kernel needs: a row's longest runs.
pub(super) const SCRATCH_VECTORS: usize = BLOCKS * 5 * 4;

/// One direction of projection, for one use of the lanes.
trait Pass<S: Simd> {
    /// Where a run lies among the rays.
    type Place: Copy;

    /// The place that starts at these channels, one for each view.
    fn place(&self, channels: Vector<S>) -> Self::Place;

    fn apply<const CHANNELS: usize, const WHOLE: bool, const UNIFORM: bool>(
        &mut self,
        run: &ChannelRun<S, CHANNELS, WHOLE, UNIFORM>,
        place: &Self::Place,
        window: &TileWindow<S>,
        block: [usize; 2],
    );
}

/// Covers the blocks' windows with runs whose lengths the compiler knows. Each run starts
/// on the last channel of the one before.
#[inline(always)]
fn cover<S: Simd, const UNIFORM: bool>(
    window: &TileWindow<S>,
    scratch: &mut [Lanes],
    pass: &mut impl Pass<S>,
) {
    match (window.block_width, UNIFORM || window.group.optics.strip_width == 1.0) {
        (3, true) => return cover_run::<S, _, 3, true, UNIFORM>(window, 0, scratch, pass),
        (4, true) => return cover_run::<S, _, 4, true, UNIFORM>(window, 0, scratch, pass),
        (5, true) => return cover_run::<S, _, 5, true, UNIFORM>(window, 0, scratch, pass),
        _ => {}
    }
    let mut start = 0;
    while start + 1 < window.block_width {
        if matches!(window.block_width - start, 3 | 5) {
            cover_run::<S, _, 3, false, UNIFORM>(window, start, scratch, pass);
            start += 2;
        } else {
            cover_run::<S, _, 4, false, UNIFORM>(window, start, scratch, pass);
            start += 3;
        }
    }
}

/// One run of every block, `start` channels into its block_width. A row of blocks goes through each
/// stage together: the processor overlaps short stages of several blocks, but not long ones.
#[inline(always)]
fn cover_run<S, P, const CHANNELS: usize, const WHOLE: bool, const UNIFORM: bool>(
    window: &TileWindow<S>,
    start: usize,
    scratch: &mut [Lanes],
    pass: &mut P,
) where
    S: Simd,
    P: Pass<S>,
{
    let simd = window.first.simd;
    let scratch = &mut scratch.as_chunks_mut().0.as_chunks_mut().0[..BLOCKS];
    let mut distances = [window.first; BLOCKS];
    let mut footprints = [window.template; BLOCKS];
    let latest = window.first + (window.width - window.block_width) as f32;
    let ends_window = WHOLE || start + CHANNELS == window.block_width;
    let mut places = [pass.place(window.first); BLOCKS];
    for row in (0..TILE).step_by(2) {
        let count = window.tile.blocks(row).count();
        for (index, column) in (0..BLOCKS).zip(window.tile.blocks(row)) {
            let footprint = window.footprint::<UNIFORM>(row, column);
            let first = footprint.first_channel().max(window.first).min(latest);
            places[index] = pass.place(if WHOLE { first } else { first + start as f32 });
            distances[index] = footprint.middle - first;
            if !UNIFORM {
                footprints[index] = footprint;
            }
        }
        for part in Part::all::<S>() {
            let template = window.template.part(part);
            let corners = template.corners();
            for (index, entries) in scratch[..count].iter_mut().enumerate() {
                let footprint = if UNIFORM { template } else { footprints[index].part(part) };
                let corners = if UNIFORM { corners } else { footprint.corners() };
                let running = footprint.running_sums(corners, part.of(&distances[index]));
                let running = if WHOLE { running.with_unit_strips() } else { running.after(start) };
                ChannelRun::<S, CHANNELS, WHOLE, UNIFORM> { simd, entries }.set(
                    part,
                    running,
                    ends_window,
                );
            }
        }
        for ((entries, place), column) in
            scratch.iter_mut().zip(&places).zip(window.tile.blocks(row))
        {
            pass.apply::<CHANNELS, WHOLE, UNIFORM>(
                &ChannelRun { simd, entries },
                place,
                window,
                [row, column],
            );
        }
    }
}

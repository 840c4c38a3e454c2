//! The projection and back projection of one tile in one group of 16 views.

mod sight;
pub(super) mod slices;
mod stretch;
pub(super) mod views;

pub(super) use sight::Sight;
use stretch::Stretch;
use tomostep_base::simd::*;

use super::TILE;

/// In one row of a tile.
const BLOCKS: usize = TILE / 2;

/// The vectors of working memory that a kernel needs: a row's longest stretches.
pub(super) const ROOM: usize = BLOCKS * 5 * 4;

/// One direction of projection, for one use of the lanes.
trait Pass<S: Simd> {
    /// Where a stretch lies among the rays.
    type Place: Copy;

    /// The place that starts at these channels, one for each view.
    fn place(&self, channels: Vector<S>) -> Self::Place;

    fn apply<const CHANNELS: usize, const WHOLE: bool, const UNIFORM: bool>(
        &mut self,
        stretch: &Stretch<S, CHANNELS, WHOLE, UNIFORM>,
        place: &Self::Place,
        sight: &Sight<S>,
        block: [usize; 2],
    );
}

/// Covers the blocks' windows with stretches whose lengths the compiler knows. Each stretch starts
/// on the last channel of the one before.
#[inline(always)]
fn cover<S: Simd, const UNIFORM: bool>(
    sight: &Sight<S>,
    room: &mut [Lanes],
    pass: &mut impl Pass<S>,
) {
    match (sight.window, UNIFORM || sight.group.optics.strip_width == 1.0) {
        (3, true) => return cover_stretch::<S, _, 3, true, UNIFORM>(sight, 0, room, pass),
        (4, true) => return cover_stretch::<S, _, 4, true, UNIFORM>(sight, 0, room, pass),
        (5, true) => return cover_stretch::<S, _, 5, true, UNIFORM>(sight, 0, room, pass),
        _ => {}
    }
    let mut start = 0;
    while start + 1 < sight.window {
        if matches!(sight.window - start, 3 | 5) {
            cover_stretch::<S, _, 3, false, UNIFORM>(sight, start, room, pass);
            start += 2;
        } else {
            cover_stretch::<S, _, 4, false, UNIFORM>(sight, start, room, pass);
            start += 3;
        }
    }
}

/// One stretch of every block, `start` channels into its window. A row of blocks goes through each
/// stage together: the processor overlaps short stages of several blocks, but not long ones.
#[inline(always)]
fn cover_stretch<S, P, const CHANNELS: usize, const WHOLE: bool, const UNIFORM: bool>(
    sight: &Sight<S>,
    start: usize,
    room: &mut [Lanes],
    pass: &mut P,
) where
    S: Simd,
    P: Pass<S>,
{
    let simd = sight.first.simd;
    let room = &mut room.as_chunks_mut().0.as_chunks_mut().0[..BLOCKS];
    let mut leads = [sight.first; BLOCKS];
    let mut shadows = [sight.template; BLOCKS];
    let latest = sight.first + (sight.width - sight.window) as f32;
    let ends_window = WHOLE || start + CHANNELS == sight.window;
    let mut places = [pass.place(sight.first); BLOCKS];
    for row in (0..TILE).step_by(2) {
        let count = sight.tile.blocks(row).count();
        for (index, column) in (0..BLOCKS).zip(sight.tile.blocks(row)) {
            let shadow = sight.shadow::<UNIFORM>(row, column);
            let first = shadow.first_channel().max(sight.first).min(latest);
            places[index] = pass.place(if WHOLE { first } else { first + start as f32 });
            leads[index] = shadow.middle - first;
            if !UNIFORM {
                shadows[index] = shadow;
            }
        }
        for part in Part::all::<S>() {
            let template = sight.template.part(part);
            let corners = template.corners();
            for (index, held) in room[..count].iter_mut().enumerate() {
                let shadow = if UNIFORM { template } else { shadows[index].part(part) };
                let corners = if UNIFORM { corners } else { shadow.corners() };
                let walk = shadow.walk(corners, part.of(&leads[index]));
                let walk = if WHOLE { walk.with_unit_strips() } else { walk.after(start) };
                Stretch::<S, CHANNELS, WHOLE, UNIFORM> { simd, held }.set(part, walk, ends_window);
            }
        }
        for ((held, place), column) in room.iter_mut().zip(&places).zip(sight.tile.blocks(row)) {
            pass.apply::<CHANNELS, WHOLE, UNIFORM>(
                &Stretch { simd, held },
                place,
                sight,
                [row, column],
            );
        }
    }
}

#[inline(always)]
pub(super) fn whole<S: Simd>(vector: Vector<S>) -> [i32; LANES] {
    vector.to_int::<fearless_simd::i32x16<S>>().to_array()
}

//! The pixels of a tile that take part, and roughly where their shadow falls.

use tomostep_base::simd::*;
use tomostep_transmission::{TILE, TILE_PIXELS, Tile, TileValues, scattered_pixel, set_bits};

use super::super::footprint::{NEAREST, Optics, Views};
use super::super::layout::place;
use super::Beyond;

#[repr(C, align(64))]
pub(in super::super) struct Members {
    /// Each one's place in the tile, in C order.
    places: [u8; TILE_PIXELS],
    /// The first fills up the last vector.
    pub x: [Lanes; TILE_PIXELS / LANES],
    pub y: [Lanes; TILE_PIXELS / LANES],
    /// The (x, y) of the tile's middle.
    pub middle: [f32; 2],
    count: usize,
}

/// A value for each member, in their order, and for each slice.
#[repr(align(64))]
pub(in super::super) struct MemberValues(pub [Lanes; TILE_PIXELS]);

impl MemberValues {
    pub const ZERO: Self = Self([[0.0; LANES]; TILE_PIXELS]);
}

impl Members {
    /// `None` if the tile has none.
    pub fn of(tile: &Tile, optics: &Optics) -> Option<Self> {
        let (mut places, mut count) = ([0; TILE_PIXELS], 0);
        for place in (0..TILE_PIXELS).map(scattered_pixel) {
            places[count % TILE_PIXELS] = place as u8;
            count += usize::from(tile.has_member(place / TILE, place % TILE));
        }
        let first = *places[..count].first()?;
        places[count..].fill(first);
        let [mut x, mut y] = [[[0.0; LANES]; TILE_PIXELS / LANES]; 2];
        let [left, top, _] = optics.origin;
        for ((x, y), place) in x.as_flattened_mut().iter_mut().zip(y.as_flattened_mut()).zip(places)
        {
            *x = left + (tile.left as i32 + i32::from(place % TILE as u8)) as f32;
            *y = top - (tile.top as i32 + i32::from(place / TILE as u8)) as f32;
        }
        Some(Self { places, count, x, y, middle: optics.middle_of(tile) })
    }

    /// Copies their values from a tile's.
    #[inline(always)]
    pub fn take<'a>(&self, values: &TileValues, room: &'a mut MemberValues) -> &'a mut [Lanes] {
        let own = &mut room.0[..self.count];
        for (own, place) in own.iter_mut().zip(self.places) {
            *own = values.0.as_flattened()[usize::from(place)];
        }
        own
    }

    /// The reverse of [`Self::take`].
    #[inline(always)]
    pub fn put(&self, own: &[Lanes], values: &mut TileValues) {
        for (own, place) in own.iter().zip(self.places) {
            values.0.as_flattened_mut()[usize::from(place)] = *own;
        }
    }

    #[inline(always)]
    pub fn vectors(&self) -> usize {
        self.count.div_ceil(LANES).min(TILE_PIXELS / LANES)
    }

    #[inline(always)]
    pub fn position(&self, index: usize) -> [f32; 2] {
        [self.x.as_flattened()[index], self.y.as_flattened()[index]]
    }
}

impl Optics {
    pub fn middle_of(&self, tile: &Tile) -> [f32; 2] {
        let half = (TILE - 1) as f32 / 2.0;
        [self.origin[0] + tile.left as f32 + half, self.origin[1] - tile.top as f32 - half]
    }
}

/// For each view of a group, the least and greatest channel and row of a block's voxels' middles.
pub(in super::super) struct ShadowBoxes {
    channels: [Lanes; 2],
    rows: [Lanes; 2],
    /// A bit for each view that may see the block.
    pub seeing: u16,
}

impl ShadowBoxes {
    /// Of the block whose tile has this middle.
    #[inline(always)]
    pub fn new<S: Simd>(views: &Views<S>, [x, y]: [f32; 2], beyond: Beyond) -> Self {
        let (simd, half) = (views.simd, (TILE - 1) as f32 / 2.0);
        let far = splat(simd, f32::MAX);
        let (mut channels, mut rows, mut distances) = ([far, -far], [far, -far], [far, -far]);
        for corner in 0..8 {
            let [right, up, above] =
                [1, 2, 4].map(|bit| if corner & bit == 0 { -1.0 } else { 1.0 });
            let shadow = views.shadow(
                splat(simd, x + right * half),
                splat(simd, y + up * half),
                splat(simd, views.middle + above * views.half_height()),
            );
            channels = [channels[0].min(shadow.channel), channels[1].max(shadow.channel)];
            rows = [rows[0].min(shadow.row), rows[1].max(shadow.row)];
            distances = [distances[0].min(shadow.distance), distances[1].max(shadow.distance)];
        }
        let channels = [channels[0].to_array(), channels[1].to_array()];
        let rows = [rows[0].to_array(), rows[1].to_array()];
        let mut seeing = 0;
        for view in 0..views.all.views {
            let extent = views.all.frames[view].extent();
            let meets = |axis: usize, [low, high]: &[Lanes; 2]| {
                let play = views.optics.widest[axis] + views.all.strips[axis][view];
                low[view] - play < extent[axis].end as f32
                    && high[view] + play > extent[axis].start as f32
            };
            let is_on_panel =
                meets(0, &channels) && (beyond == Beyond::EdgeRows || meets(1, &rows));
            let sees =
                distances[1][view] > NEAREST && (is_on_panel || distances[0][view] <= NEAREST);
            seeing |= u16::from(sees) << view;
        }
        Self { channels, rows, seeing }
    }

    #[inline(always)]
    pub fn views(&self) -> impl Iterator<Item = usize> + use<> {
        set_bits(self.seeing)
    }

    /// The views to fetch as work begins on `view`: the next but one, and at first those before it too.
    #[inline(always)]
    pub fn due_at(&self, view: usize) -> impl Iterator<Item = usize> + use<> {
        let without_first = |bits: u16| bits & bits.wrapping_sub(1);
        let coming = self.seeing >> view << view;
        let third = without_first(without_first(coming));
        set_bits(if coming == self.seeing { coming } else { third } & !without_first(third))
    }

    /// Starts to fetch the rays of a view's slot that see the block.
    #[inline(always)]
    pub fn prefetch<S: Simd>(&self, views: &Views<S>, view: usize, rays: &[f32]) {
        let frame = &views.all.frames[view];
        let [first, last] = [(0, -1.5), (1, 1.5)].map(|(end, play)| {
            let [channel, row] = [self.channels[end][view], self.rows[end][view]]
                .map(|it| (it + 0.5 + play) as i32 as isize);
            let [channel, row] = frame.stored(channel, row).map(|it| it.max(0) as usize);
            [channel.min(frame.stride - 1), row.min(frame.rows - 1) / LANES]
        });
        let (channel, count) = (first[0].min(last[0]), first[0].abs_diff(last[0]) + 1);
        for band in first[1].min(last[1])..=first[1].max(last[1]) {
            prefetch(&rays[place(frame.stride, channel, band * LANES)..][..count * LANES]);
        }
    }
}

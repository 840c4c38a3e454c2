//! The few views of a group that stand for all, and where a tile's pixels and rays meet in them.

use std::ops::Range;

use tomostep_base::simd::*;
use tomostep_transmission::{TILE, TILE_PIXELS};

use super::super::super::footprint::{Footprint, ViewGroup};

/// The vectors that hold two numbers for each pixel.
pub(super) const PAIR_VECTORS: usize = 2 * TILE_PIXELS / LANES;

/// Points of a node's detector, in a channel and in all.
pub(super) const PER_CHANNEL: usize = 4;
pub(super) const MOST_POINTS: usize = 192;

/// No footprint reaches more points each way.
pub(super) const WIDEST_REACH: usize = 8;

/// Every view's first channel lies among so many points.
pub(super) const FIRST_POINTS: usize = 2 * PER_CHANNEL;

pub(super) const MOST_NODES: usize = 3;

/// For two nodes and for three: the most that a group may turn from its middle view to its last,
/// in radians times channels a pixel, and the nodes' places in it. Those are Chebyshev's.
const CHOICES: [(f32, &[f32]); 2] = [(0.032, &[0.15, 0.85]), (0.085, &[0.07, 0.5, 0.93])];

/// Irregular views may leave a node this far from its place, as a share of the group's turn.
const MOST_MISPLACEMENT: f32 = 0.1;

/// Undoes the blur of two linear interpolations, whose variance is a third of a squared point.
const SHARPENING: f32 = 1.0 / 6.0;

/// From a tile's middle to its last pixel.
const HALF: f32 = (TILE - 1) as f32 / 2.0;

/// One tile in one group of views.
#[derive(Clone, Copy)]
pub(in super::super::super) struct Nodes<S: Simd> {
    pub simd: S,
    pub count: usize,
    pub views: usize,
    lanes: [usize; MOST_NODES],
    /// Each view's angle from the first.
    turns: Vector<S>,
    /// At the tile's middle, and half the second derivatives of its place there: rightward, mixed
    /// and downward.
    middle: Footprint<S>,
    bends: [Vector<S>; 3],
    /// The points of a node's detector, and how many of them a pixel's footprint reaches each way.
    pub points: usize,
    pub reach: usize,
    /// Each view sees the tile in `width` channels from its first, as far as `stride` has them.
    firsts: [i32; LANES],
    pub width: usize,
    pub stride: usize,
    /// The point before that channel's middle, and how far past it that lies.
    first_points: [i32; LANES],
    fractions: Vector<S>,
}

/// For each pixel in one node: the point before it, and its shares of that and of the next.
#[derive(Clone, Copy)]
pub(super) struct NodePixels<'a> {
    pub points: [[u8; TILE]; TILE],
    pub shares: &'a [[f32; 2]; TILE_PIXELS],
}

impl NodePixels<'_> {
    #[inline(always)]
    pub fn get(&self, pixel: usize) -> (usize, [f32; 2]) {
        (usize::from(self.points.as_flattened()[pixel]), self.shares[pixel])
    }
}

impl<S: Simd> Nodes<S> {
    /// For the tile whose middle is at (x, y). `None` if the views lie too far apart or too
    /// irregularly, or if its pixels are too wide.
    #[inline(always)]
    pub fn new(group: ViewGroup<S>, [x, y]: [f32; 2], stride: usize) -> Option<Self> {
        let (simd, middle) = (group.cos.simd, group.footprint::<false>([x, y]));
        let (right, down) = (middle.rightward, middle.downward);
        let scale = right.mul_add(right, down * down).reduce_max().sqrt();
        // The chord, which is nearly the angle where that is small, and never small otherwise.
        let (cos, sin) = (group.cos - group.cos[0], group.sin - group.sin[0]);
        let chords = cos.mul_add(cos, sin * sin).sqrt();
        let turns = times_sign(chords, sin.mul_sub(group.cos[0], cos * group.sin[0]));
        let whole_turn = chords.reduce_max();
        let (_, places) = CHOICES.iter().find(|it| whole_turn * scale <= 2.0 * it.0)?;
        let mut lanes = [0; MOST_NODES];
        for (lane, place) in lanes.iter_mut().zip(*places) {
            *lane = (place * (group.views - 1) as f32 + 0.5) as usize % LANES;
            if (turns[*lane] - place * whole_turn).abs() >= MOST_MISPLACEMENT * whole_turn {
                return None;
            }
        }
        let mut bends = [splat(simd, 0.0); 3];
        if group.optics.fan.is_some() {
            let aside = group.footprint::<false>([x + HALF, y]);
            let below = group.footprint::<false>([x, y - HALF]);
            bends = [
                (aside.rightward - right) * (0.5 / HALF),
                (below.rightward - right) * (1.0 / HALF),
                (below.downward - down) * (0.5 / HALF),
            ];
        }
        let per_channel = PER_CHANNEL as f32;
        let bent = (bends[0].abs() + bends[1].abs() + bends[2].abs()).reduce_max() * HALF * HALF;
        let spread = (right.abs() + down.abs()).reduce_max();
        let reach = ((spread + group.optics.strip_width) / 2.0 * per_channel).ceil();
        // In channels, from the middle to where the shadow ends.
        let end = spread * HALF + bent + (reach + 1.0) / per_channel;
        let (width, first) = ((2.0 * end).ceil(), (middle.middle - end).ceil());
        let points = (width + 2.0) * per_channel;
        if !(points <= MOST_POINTS as f32 && reach <= WIDEST_REACH as f32) {
            return None;
        }
        let place = (first - middle.middle).mul_add(per_channel, middle_point(points as usize));
        Some(Self {
            simd,
            count: places.len(),
            views: group.views,
            lanes,
            turns,
            middle,
            bends,
            points: points as usize,
            reach: reach as usize,
            firsts: whole(first),
            width: width as usize,
            stride,
            first_points: whole(place),
            fractions: place - place.floor(),
        })
    }

    /// The channels that see the tile in one view, and how many before them are off the detector.
    #[inline(always)]
    pub fn channels(&self, view: usize) -> (Range<usize>, usize) {
        let first = self.firsts[view % LANES] as isize;
        let within = |channel: isize| channel.max(0).min(self.stride as isize);
        let (start, end) = (within(first), within(first + self.width as isize));
        let skipped = ((start - first).max(0) as usize).min(self.width);
        (start as usize..end as usize, skipped)
    }

    /// The point before the middle of a view's first channel, on the detector or not.
    #[inline(always)]
    pub fn first_point(&self, view: usize) -> usize {
        self.first_points[view % LANES] as usize
    }

    /// Starts to fetch a view's rays, if the group's slots have them. A channel has so many `lanes`.
    #[inline(always)]
    pub(super) fn prefetch(&self, slots: &[f32], view: usize, lanes: usize) {
        let (channels, start) = (self.channels(view).0, view * self.stride);
        // A lone slice's run starts anywhere in a cache line.
        let rays =
            (start + channels.start) * lanes..(start + channels.end) * lanes + (LANES - lanes);
        prefetch(slots.get(rays).unwrap_or_default());
    }

    #[inline(always)]
    pub(super) fn pixels<'a, const N: usize>(&self, room: &'a mut [Lanes]) -> [NodePixels<'a>; N] {
        let blank = NodePixels { points: [[0; TILE]; TILE], shares: &[[0.0; 2]; TILE_PIXELS] };
        let (mut all, right) = ([blank; N], ramp(self.simd) - HALF);
        let (per_channel, origin) = (PER_CHANNEL as f32, middle_point(self.points));
        let rooms = room[..N * PAIR_VECTORS].as_chunks_mut::<PAIR_VECTORS>().0;
        for ((pixels, room), lane) in all.iter_mut().zip(rooms).zip(self.lanes) {
            let middle = self.middle.of_view(lane);
            let [across, mixed, downward] = [0, 1, 2].map(|it| self.bends[it][lane % LANES]);
            let in_row = right.mul_add(across, middle.rightward) * right;
            let for_row = right.mul_add(mixed, middle.downward);
            let area = right.mul_add(middle.area[1], middle.area[0]);
            for row in 0..TILE {
                let down = row as f32 - HALF;
                let offset = (for_row + downward * down).mul_add(down, in_row);
                let place = offset.mul_add(per_channel, origin);
                let area = middle.area[2].mul_add(down, area);
                let later = (place - place.floor()) * area;
                for (point, place) in pixels.points[row].iter_mut().zip(whole(place)) {
                    *point = place as u8;
                }
                let (left, right) = (area - later).interleave(later);
                left.store_array(&mut room[2 * row]);
                right.store_array(&mut room[2 * row + 1]);
            }
            pixels.shares =
                room.as_flattened().as_chunks().0.try_into().expect("there is a pair for each");
        }
        all
    }

    /// A channel's share of a pixel that is 0, 1, ... points from it.
    #[inline(always)]
    pub(super) fn footprint(&self, node: usize) -> Lanes {
        let (middle, point) = (self.middle.of_view(self.lanes[node]), 1.0 / PER_CHANNEL as f32);
        let offset = ramp(self.simd) * point;
        let neighbors = middle.share_seen(offset - point) + middle.share_seen(offset + point);
        middle.share_seen(offset).mul_sub(1.0 + 2.0 * SHARPENING, neighbors * SHARPENING).to_array()
    }

    /// For the point before a channel and the one after, each node's share in each view: linear
    /// along the detector, and Lagrange's in angle.
    #[inline(always)]
    pub(super) fn view_shares<const N: usize>(&self) -> [[Lanes; N]; 2] {
        let mut shares = [[[0.0; LANES]; N]; 2];
        for (node, &lane) in self.lanes[..N].iter().enumerate() {
            let mut share = splat(self.simd, 1.0);
            for &other in self.lanes[..N].iter().filter(|&&other| other != lane) {
                share *= (self.turns - self.turns[other]) / (self.turns[lane] - self.turns[other]);
            }
            shares[0][node] = (share - share * self.fractions).to_array();
            shares[1][node] = (share * self.fractions).to_array();
        }
        shares
    }
}

/// Where the tile's middle falls among so many points. The last channel needs a few after it.
#[inline(always)]
fn middle_point(points: usize) -> f32 {
    (points / 2 + 1 - PER_CHANNEL) as f32
}

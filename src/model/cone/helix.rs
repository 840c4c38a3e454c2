//! How the turns of a helix share a voxel in FBP.
//!
//! Views that are whole turns apart see the same line of a slice. They share it by how near the
//! panel's middle each sees the voxel, as in weighted FBP (Stierstorfer and others 2004). Views
//! from the opposite side take half, or all where the feed is so steep that this side has none.

use std::f32::consts::PI;

use tomostep_base::simd::*;
use tomostep_geometry::{Grid, Scanner};
use tomostep_transmission::smooth_step;

use super::footprint::{NEAREST, Views};

/// The weight falls to 0 over this share of the panel's height, at each edge.
const TAPER: f32 = 0.1;

/// And over this share of a turn, at each end of the scan.
const FADE: f32 = 0.03;

/// All heights are in slices.
pub(super) struct Helix {
    /// For each slot, where its central ray passes the axis.
    pub heights: Vec<f32>,
    /// The lowest and the highest of those, and half a view more.
    ends: [f32; 2],
    feed: f32,
    /// The panel's lower and upper edge at the axis, from the central ray.
    edges: [f32; 2],
}

impl Helix {
    /// The heights are yet to be set.
    pub fn new(scanner: &Scanner, grid: &Grid) -> Self {
        let slices = |height: f64| (height / grid.slice_size) as f32;
        let [low, high] = (0..scanner.views())
            .map(|view| slices(scanner.height(view)))
            .fold([f32::MAX, f32::MIN], |[low, high], it| [low.min(it), high.max(it)]);
        let half_view = (high - low) / (2 * scanner.views()) as f32;
        let edges = scanner.heights_crossed(&scanner.pose(0), 0..scanner.rows, 0.0);
        Self {
            heights: vec![0.0; scanner.views()],
            ends: [low - half_view, high + half_view],
            feed: slices(scanner.orbit.feed),
            edges: edges.map(|edge| slices(edge - scanner.height(0))),
        }
    }

    /// A view's share of the line through voxels at one depth and lateral place.
    #[inline(always)]
    pub fn share<S: Simd>(
        &self,
        view: &Views<S>,
        slot: usize,
        [depth, lateral]: [f32; 2],
        z: Vector<S>,
    ) -> Vector<S> {
        let (height, source) = (self.heights[slot], &view.all.source);
        let distance = view.distance(splat(view.simd, depth), z)[0].max(NEAREST);
        let fan = match view.optics.is_parallel {
            true => 0.0,
            false => (lateral - view.get(&source[2])[0]) / (depth - view.get(&source[0])[0]),
        };
        let opposite = height + self.feed * (0.5 - fan.atan() / PI);
        let opposite_distance = (2.0 / (1.0 + fan * fan) - distance).max(NEAREST);
        let this_side = self.over_turns(height, distance, z).max(f32::MIN_POSITIVE);
        let [here, there] =
            [this_side.min(1.0), self.over_turns(opposite, opposite_distance, z).min(1.0)];
        self.weight(height, distance, z) / this_side * (here / (here + there))
    }

    /// [`Self::share`] for the voxel in one lane of a pixel.
    #[inline(always)]
    pub fn share_at<S: Simd>(
        &self,
        views: &Views<S>,
        slot: usize,
        [x, y]: [f32; 2],
        lane: usize,
    ) -> f32 {
        let (view, simd) = (views.only(slot), views.simd);
        let [depth, lateral] = view.turned(splat(simd, x), splat(simd, y));
        let z = splat(simd, view.middle - view.half_height() + lane as f32);
        self.share(&view, slot, [depth[0], lateral[0]], z)[0]
    }

    /// The sum of the weights of a view, and of those that are whole turns from it.
    #[inline(always)]
    fn over_turns<S: Simd>(&self, height: f32, distance: f32, z: Vector<S>) -> Vector<S> {
        let lowest = (z[0] - self.edges[1] * distance).max(self.ends[0]);
        let highest = (z[LANES - 1] - self.edges[0] * distance).min(self.ends[1]);
        let [first, last] = [lowest, highest].map(|it| (it - height) / self.feed.abs());
        let mut sum = splat(z.simd, 0.0);
        for turn in first.ceil() as i32..=last.floor() as i32 {
            sum += self.weight(height + turn as f32 * self.feed.abs(), distance, z);
        }
        sum
    }

    #[inline(always)]
    fn weight<S: Simd>(&self, height: f32, distance: f32, z: Vector<S>) -> Vector<S> {
        let ([low, high], on_panel) = (self.edges, (z - height) * distance.recip());
        let from_edge = (on_panel - low).min(-on_panel + high) * (TAPER * (high - low)).recip();
        let from_end = (height - self.ends[0]).min(self.ends[1] - height);
        let x = at_least_zero(from_edge).min(1.0);
        x * x * x.mul_add(-2.0, 3.0) * smooth_step(from_end / (FADE * self.feed.abs()))
    }
}

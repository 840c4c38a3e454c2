//! How far along the axis a scanner sees.

use std::f64::consts::{FRAC_PI_4, TAU};
use std::ops::Range;

use crate::{Beam, Pose, Scanner, middle_of};

/// A plane whose unit normal rises less than this is upright, and bounds no height.
const LEAST_RISE: f64 = 1e-3;

/// A scanner that travels fewer rows than this along the axis stays in one place.
const LEAST_TRAVEL: f64 = 2.0;

/// Evenly spaced slices, about the height `middle`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slices {
    pub count: usize,
    pub size: f64,
    pub middle: f64,
}

impl Scanner {
    /// The least and greatest z of some rows' rays, within `radius` of the axis. They are infinite
    /// if a ray runs along it.
    pub fn heights_crossed(&self, pose: &Pose, rows: Range<usize>, radius: f64) -> [f64; 2] {
        let row_edges = [rows.start, rows.end].map(|row| row as f64 - 0.5 - middle_of(self.rows));
        let channel_edges = [-0.5, 0.5].map(|side| side * self.channels as f64);
        // The rays lie between the planes through two opposite edges of the panel.
        let wedges = [
            (pose.channel_step, row_edges.map(|rows| pose.point(0.0, rows))),
            (pose.row_step, channel_edges.map(|channels| pose.point(channels, 0.0))),
        ];
        let mut heights = [f64::NEG_INFINITY, f64::INFINITY];
        for (edge, points) in wedges {
            let normal = |point| edge.cross(pose.ray_to(point, self.beam == Beam::Parallel)).unit();
            let normals = points.map(normal);
            if normals.iter().any(|normal| normal.z * normals[0].z.signum() < LEAST_RISE) {
                continue;
            }
            let [first, second] = [0, 1].map(|side| {
                let normal = normals[side];
                let on_axis = normal.dot(points[side]) / normal.z;
                let swing = radius * normal.level_length() / normal.z.abs();
                [on_axis - swing, on_axis + swing]
            });
            heights[0] = heights[0].max(first[0].min(second[0]));
            heights[1] = heights[1].min(first[1].max(second[1]));
        }
        heights
    }

    /// Whether the scanner travels along the axis.
    pub fn is_helical(&self) -> bool {
        let ends = [f64::min, f64::max].map(|pick| self.angles.iter().copied().reduce(pick));
        let turns = ends[1].zip(ends[0]).map_or(0.0, |(last, first)| (last - first) / TAU);
        self.orbit.feed.abs() * turns > LEAST_TRAVEL * self.row_at_axis()
    }

    /// Slice k lies where row k cuts the axis. Laminography has slices as thick as that, over the
    /// height that it sees there; a helix has those that it sees for a turn, or passes through.
    pub fn seen_slices(&self) -> Slices {
        if !self.crosses_slices() {
            let size = self.row_at_axis();
            let middle = (middle_of(self.rows) - self.center_row) * size;
            return Slices { count: self.rows, size, middle };
        }
        let size = match self.orbit.roll.abs() <= FRAC_PI_4 {
            true => self.row_at_axis() / self.orbit.roll.cos(),
            false => self.channel_at_axis(),
        };
        let on_axis = |view| self.heights_crossed(&self.pose(view), 0..self.rows, 0.0);
        let (mut heights, mut middles): (Vec<f64>, Vec<f64>) = (0..self.views())
            .map(on_axis)
            .filter(|[low, high]| (high - low).is_finite() && low < high)
            .map(|[low, high]| (high - low, low.midpoint(high)))
            .unzip();
        if heights.is_empty() {
            return Slices { count: self.rows, size, middle: 0.0 };
        }
        heights.sort_by(f64::total_cmp);
        middles.sort_by(f64::total_cmp);
        let [height, middle] = [&heights, &middles].map(|sorted| sorted[sorted.len() / 2]);
        let [lowest, highest] = [middles[0], middles[middles.len() - 1]];
        let (height, middle) = match self.is_helical() {
            true => {
                let overlap = (height - self.orbit.feed.abs()).max(0.0);
                (highest - lowest + overlap, lowest.midpoint(highest))
            }
            false => (height, middle),
        };
        Slices { count: (height / size).round().max(1.0) as usize, size, middle }
    }
}

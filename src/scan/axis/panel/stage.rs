//! What the conditions on the panel's placement are written from.

use std::f64::consts::TAU;

use tomostep_geometry::Scanner;

use super::coverage::Coverage;
use super::equations::Equations;
use super::radiographs::{BORDER, Radiographs};

/// A condition gives up after this many tries at an equation.
const MOST_TRIES: usize = 60_000;

/// The steps of Roberts' sequence, which fills a cube evenly however soon it is ended.
const STEPS: [f64; 3] = [0.819_172_513_396_164, 0.671_043_606_703_789, 0.549_700_477_901_970];

/// The radiographs at one resolution, and the scanner that took them.
#[derive(Clone, Copy)]
pub(super) struct Stage<'a> {
    pub frames: &'a Radiographs,
    pub coverage: &'a Coverage,
    pub scanner: &'a Scanner,
}

impl Stage<'_> {
    /// The width of a pixel of the radiographs.
    pub fn pixel(&self) -> f64 {
        self.frames.channels.pitch * self.scanner.channel_size
    }

    /// The greatest `u` that can be read on both sides of a center.
    pub fn half_overlap(&self, center: f64) -> f64 {
        let side = self.frames.channels;
        let channels = (center - side.first).min(side.last() - center) - BORDER * side.pitch;
        channels * self.scanner.channel_size
    }

    /// The least and greatest `v` that can be read.
    pub fn heights(&self) -> [f64; 2] {
        let (side, scanner) = (self.frames.rows, self.scanner);
        let border = self.frames.row_border().max(0.0) * side.pitch;
        [side.first + border, side.last() - border]
            .map(|row| (row - scanner.center_row) * scanner.row_size)
    }

    /// The `v` this share of the way up.
    pub fn height_at(&self, share: f64) -> f64 {
        let [low, high] = self.heights();
        low + share * (high - low)
    }

    pub fn can_read(&self, v: f64) -> bool {
        let ([low, high], rounding) = (self.heights(), 1e-6 * self.scanner.row_size);
        (low - rounding..=high + rounding).contains(&v)
    }

    /// How far source and panel rise over an angle.
    pub fn rise(&self, angle: f64) -> f64 {
        self.scanner.orbit.feed * angle / TAU
    }

    /// The `(u, v)` of the shadow of a point, which lies `x` across the view, `y` along it on the
    /// level, and `z` above where the central ray meets the axis.
    pub fn shadow(&self, [x, y, z]: [f64; 3]) -> [f64; 2] {
        let (sin, cos) = self.scanner.orbit.inclination.sin_cos();
        let (depth, up) = (y * cos + z * sin, z * cos - y * sin);
        let distances = self.scanner.beam.distances();
        let magnification = distances.map_or(1.0, |[source, panel]| panel / (source + depth));
        [x * magnification, up * magnification]
    }

    /// A length on the panel, as it is at the axis.
    pub fn at_axis(&self, length: f64) -> f64 {
        length * self.scanner.channel_at_axis() / self.scanner.channel_size
    }
}

/// Writes equations at points spread evenly over the unit cube, until there is no more room.
pub(super) fn fill(
    equations: &mut Equations,
    write: impl Fn([f64; 3], &mut Equations) -> Option<()>,
) {
    for index in 0..MOST_TRIES {
        if write(STEPS.map(|step| (0.5 + step * index as f64).fract()), equations).is_none() {
            equations.abandon();
        }
        if equations.is_full() {
            return;
        }
    }
}

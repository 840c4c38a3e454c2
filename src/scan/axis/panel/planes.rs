//! Conditions on planes, which need no opposite views but do need air at the ends of each plane.
//!
//! A plane through two sources is a fan in both views. Each fan, weighted by the inverse sine of
//! its rays' angles to the line between the sources, sums to the same integral over the plane
//! (Lesaint, Rit, Clackdoyle and Desbat, 2017). In a parallel beam that is the plane's mass, and
//! the first moment of a level plane is a sinusoid of the angle.

use std::f64::consts::PI;

use tomostep_geometry::{Beam, Vector};

use super::equations::{Equations, Placement};
use super::stage::{Stage, fill};

/// Two views are at least this far apart, and their rays at least this far from their baseline.
const LEAST_ANGLE: f64 = PI / 12.0;

/// A steeper line on the panel would be read too sparsely.
const STEEPEST_SLOPE: f64 = 1.5;

/// Pixels between the readings along a line, and from its ends to the border.
const SPACING: f64 = 1.0;

/// A line ends in air if it reads less there than this share of the longest line integral.
const AIR_SHARE: f32 = 0.05;

/// The classes of the two kinds of equation.
const MASSES: f64 = 0.0;
const MOMENTS: f64 = 1.0;

pub(super) fn planes(stage: Stage, placement: Placement, equations: &mut Equations) {
    let Stage { frames, scanner, .. } = stage;
    let read = placement.reader(frames, scanner);
    let up_the_axis = (0..frames.rows.count).map(|row| row as f64 / frames.rows.count as f64);
    let longest = up_the_axis.map(|share| stage.height_at(share) as f32);
    let longest = longest.map(|v| read(frames.angles.len() / 2, 0.0, v).abs()).fold(0.0, f32::max);
    let is_air =
        |frame, [u, v]: [f64; 2]| read(frame, u as f32, v as f32).abs() < AIR_SHARE * longest;
    let corner = stage.heights().map(f64::abs).into_iter().fold(0.0, f64::max);
    let half_width = stage.half_overlap(placement.center)
        - SPACING * stage.pixel()
        - corner * placement.roll.sin().abs();
    let planes = Planes { stage, half_width, roll: placement.roll, is_air: &is_air };
    let is_level = scanner.orbit.inclination == 0.0 && scanner.orbit.feed == 0.0;
    let has_moments = scanner.beam == Beam::Parallel && is_level;
    fill(equations, |[first, second, up], equations| {
        let [a, b] = [first, second].map(|share| (share * frames.angles.len() as f64) as usize);
        let v = stage.height_at(up);
        let class = if has_moments && a.abs_diff(b) % 2 == 0 {
            planes.moments([a, a.midpoint(b), b], v, equations).map(|()| MOMENTS)
        } else {
            planes.masses([a, b], v, equations).map(|()| MASSES)
        };
        equations.finish(class?, [first.min(second), first.max(second), up]);
        Some(())
    });
}

struct Planes<'a> {
    stage: Stage<'a>,
    half_width: f64,
    roll: f64,
    is_air: &'a dyn Fn(usize, [f64; 2]) -> bool,
}

impl Planes<'_> {
    /// The plane through both views' sources and the point of the axis that is near `v`.
    fn masses(&self, frames: [usize; 2], v: f64, equations: &mut Equations) -> Option<()> {
        let (stage, scanner) = (self.stage, self.stage.scanner);
        let angles = frames.map(|frame| stage.frames.angles[frame]);
        let apart = ((angles[1] - angles[0]) / 2.0).sin().abs().asin();
        let half_fan = scanner.ray(self.half_width / scanner.channel_size).0.abs();
        (LEAST_ANGLE / 2.0..PI / 2.0 - half_fan - LEAST_ANGLE).contains(&apart).then_some(())?;
        let poses = angles.map(|angle| scanner.pose_at(angle));
        let heights = angles.map(|angle| stage.rise(angle - scanner.orbit.level_angle));
        let z = heights[0] + stage.at_axis(v) / scanner.orbit.inclination.cos();
        let baseline = (poses[1].source - poses[0].source).unit();
        let is_parallel = scanner.beam == Beam::Parallel;
        let normal = baseline.cross(poses[0].ray_to(Vector::UP * z, is_parallel));
        for (index, sign) in [(0, 1.0), (1, -1.0)] {
            let along = poses[index].normal(is_parallel);
            let across = Vector::new(angles[index].cos(), angles[index].sin(), 0.0);
            let upward = across.cross(along);
            let slope = -normal.dot(across) / normal.dot(upward);
            (slope.abs() < STEEPEST_SLOPE).then_some(())?;
            let weight = |[u, v]: [f64; 2]| {
                let step = across + upward * slope;
                let Some([_, distance]) = scanner.beam.distances() else { return step.length() };
                let ray = along * distance + across * u + upward * v;
                let fan_step = ray.cross(step).length() / ray.dot(ray);
                distance * fan_step * apart.cos() / ray.unit().cross(baseline).length()
            };
            let height = stage.shadow([0.0, 0.0, z - heights[index]])[1];
            self.add_line(frames[index], height, slope, |at| sign * weight(at), equations)?;
        }
        Some(())
    }

    /// The relation among three values of a sinusoid.
    fn moments(&self, frames: [usize; 3], v: f64, equations: &mut Equations) -> Option<()> {
        let angles = frames.map(|frame| self.stage.frames.angles[frame]);
        ((angles[2] - angles[0]).abs() > 2.0 * LEAST_ANGLE).then_some(())?;
        (0..3).try_for_each(|index| {
            let factor = (angles[(index + 1) % 3] - angles[(index + 2) % 3]).sin();
            self.add_line(frames[index], v, 0.0, |[u, _]| factor * u / self.half_width, equations)
        })
    }

    /// The integral along a line, as far as the panel goes, if it ends in air.
    fn add_line(
        &self,
        frame: usize,
        height: f64,
        slope: f64,
        weight: impl Fn([f64; 2]) -> f64,
        equations: &mut Equations,
    ) -> Option<()> {
        let spacing = SPACING * self.stage.pixel();
        let steps = (self.half_width / spacing) as isize;
        let can_read = |&[u, v]: &[f64; 2]| {
            let on_panel = v - u * self.roll;
            [-0.5, 0.5].iter().all(|margin| self.stage.can_read(on_panel + margin * spacing))
        };
        let places = (-steps..=steps).map(|step| step as f64 * spacing);
        let places = places.map(|u| [u, height + slope * u]).filter(can_read);
        let ends = [places.clone().next()?, places.clone().next_back()?];
        ends.into_iter().all(|end| (self.is_air)(frame, end)).then_some(())?;
        places.for_each(|at| equations.add(frame, at, weight(at)));
        Some(())
    }
}

//! From an orbit's few numbers to a pose for each view, and back.

use std::f64::consts::{PI, TAU};

use tomostep_base::Result;

use crate::{Beam, Orbit, Pose, Scanner, Vector};

/// Rays whose level part is less than this run along the axis, and have no angle of their own.
const LEAST_LEVEL_PART: f64 = 1e-6;

/// The first vectors of parallel views are directions if they are this near to unit length.
const UNIT_TOLERANCE: f64 = 1e-3;

impl Scanner {
    /// A curved fan is taken as flat.
    pub fn pose(&self, view: usize) -> Pose {
        let given = self.orbit.poses.get(view).copied();
        let pose = given.unwrap_or_else(|| self.pose_at(self.angles[view]));
        match self.orbit.shifts.get(view) {
            Some([channels, rows]) => Pose { middle: pose.point(-channels, -rows), ..pose },
            None => pose,
        }
    }

    /// The pose at any angle of the orbit, without regard to poses or shifts that were given.
    pub fn pose_at(&self, angle: f64) -> Pose {
        let Orbit { roll, inclination, feed, level_angle, .. } = self.orbit;
        let [along, across, upward] = frame(angle, inclination);
        let (sin, cos) = roll.sin_cos();
        let channel_step = (across * cos + upward * sin) * self.channel_size;
        let row_step = (upward * cos - across * sin) * self.row_size;
        let on_axis = Vector::UP * (feed * (angle - level_angle) / TAU);
        let shift = channel_step * (middle_of(self.channels) - self.center)
            + row_step * (middle_of(self.rows) - self.center_row);
        let (source, on_panel) = match self.beam.distances() {
            None => (along, on_axis),
            Some([source, detector]) => {
                (on_axis - along * source, on_axis + along * (detector - source))
            }
        };
        Pose { source, middle: on_panel + shift, channel_step, row_step }
    }

    /// A scanner with these poses, and the orbit nearest to them. If `is_parallel` is not known,
    /// the beam is parallel where the first vectors look like directions.
    pub fn from_poses(
        poses: Vec<Pose>,
        is_parallel: Option<bool>,
        [rows, channels]: [usize; 2],
    ) -> Result<Self> {
        let is_parallel = is_parallel.unwrap_or_else(|| poses.iter().all(has_direction));
        for (view, pose) in poses.iter().enumerate() {
            pose.check(view, is_parallel)?;
        }
        let stances: Vec<_> = poses.iter().map(|pose| Stance::of(pose, is_parallel)).collect();
        let mut angles: Vec<f64> = stances.iter().map(|stance| stance.angle).collect();
        for view in 1..angles.len() {
            angles[view] -= ((angles[view] - angles[view - 1]) / TAU).round() * TAU;
        }
        let median = |value: &dyn Fn(usize) -> f64| {
            let mut values: Vec<f64> = (0..poses.len()).map(value).collect();
            *values.select_nth_unstable_by(poses.len() / 2, f64::total_cmp).1
        };
        let beam = match is_parallel {
            true => Beam::Parallel,
            false => Beam::Cone {
                source_distance: median(&|view| stances[view].distances[0]),
                detector_distance: median(&|view| stances[view].distances[1]),
            },
        };
        let heights: Vec<f64> = stances.iter().map(|stance| stance.height).collect();
        Ok(Self {
            beam,
            rows,
            channels,
            channel_size: median(&|view| poses[view].channel_step.length()),
            row_size: median(&|view| poses[view].row_step.length()),
            strip_width: 1.0,
            center: middle_of(channels) + median(&|view| stances[view].center[0]),
            center_row: middle_of(rows) + median(&|view| stances[view].center[1]),
            tilt: 0.0,
            orbit: Orbit {
                roll: median(&|view| stances[view].roll),
                inclination: median(&|view| stances[view].inclination),
                feed: TAU * slope(&angles, &heights),
                level_angle: middle_angle(&angles),
                poses,
                shifts: Vec::new(),
            },
            angles,
        })
    }

    /// Moves one view of a scanner that has poses. Allocates nothing.
    pub fn set_pose(&mut self, view: usize, pose: Pose) {
        let angle = Stance::of(&pose, self.beam == Beam::Parallel).angle;
        self.angles[view] = angle - ((angle - self.angles[view]) / TAU).round() * TAU;
        self.orbit.poses[view] = pose;
    }

    /// The z at which a view's central ray passes the axis.
    pub fn height(&self, view: usize) -> f64 {
        match self.orbit.poses.get(view) {
            Some(pose) => Stance::of(pose, self.beam == Beam::Parallel).height,
            None => self.orbit.feed * (self.angles[view] - self.orbit.level_angle) / TAU,
        }
    }
}

/// Midway between the least and the greatest.
pub fn middle_angle(angles: &[f64]) -> f64 {
    let ends = [f64::min, f64::max].map(|pick| angles.iter().copied().reduce(pick).unwrap_or(0.0));
    ends[0].midpoint(ends[1])
}

/// Of so many channels or rows.
pub fn middle_of(count: usize) -> f64 {
    (count as f64 - 1.0) / 2.0
}

/// Unit vectors along the central ray, and across and up a panel with no roll.
fn frame(angle: f64, inclination: f64) -> [Vector; 3] {
    let ((sin, cos), (rise, run)) = (angle.sin_cos(), inclination.sin_cos());
    let level = Vector::new(-sin, cos, 0.0);
    [level * run + Vector::UP * rise, Vector::new(cos, sin, 0.0), Vector::UP * run - level * rise]
}

/// A source one unit from the origin differs from a direction by facing the panel.
fn has_direction(pose: &Pose) -> bool {
    (pose.source.length() - 1.0).abs() < UNIT_TOLERANCE
        && pose.source.dot(pose.middle) > -UNIT_TOLERANCE
}

/// One pose, in an orbit's terms.
struct Stance {
    angle: f64,
    inclination: f64,
    roll: f64,
    height: f64,
    /// From the source to the axis, and to the panel.
    distances: [f64; 2],
    /// Channels and rows from the panel's middle.
    center: [f64; 2],
}

impl Stance {
    fn of(pose: &Pose, is_parallel: bool) -> Self {
        let normal = if is_parallel { pose.source.unit() } else { pose.normal(false) };
        let inward = if is_parallel { normal } else { pose.source * -1.0 };
        let angle = match inward.level_length() > LEAST_LEVEL_PART * inward.length() {
            true => (-inward.x).atan2(inward.y),
            false => pose.channel_step.y.atan2(pose.channel_step.x),
        };
        let inclination = normal.z.clamp(-1.0, 1.0).asin();
        let [along, across, upward] = frame(angle, inclination);
        // The point of the axis nearest to the central ray, or the origin if all are as near.
        let start = if is_parallel { pose.middle } else { pose.source };
        let height = match upward.z > LEAST_LEVEL_PART {
            true => start.dot(upward) / upward.z,
            false => 0.0,
        };
        let on_axis = Vector::UP * height;
        let roll = pose.channel_step.dot(upward).atan2(pose.channel_step.dot(across));
        Self {
            angle,
            inclination,
            // Channels that run the other way are no roll.
            roll: roll - (roll / PI).round() * PI,
            height,
            distances: [on_axis, pose.middle].map(|point| (point - pose.source).dot(along).abs()),
            center: pose.shadow(on_axis, is_parallel),
        }
    }
}

/// Of the least-squares line; 0 if the abscissas are all alike.
fn slope(xs: &[f64], ys: &[f64]) -> f64 {
    let [x_mean, y_mean] = [xs, ys].map(|values| values.iter().sum::<f64>() / values.len() as f64);
    let covariance: f64 = xs.iter().zip(ys).map(|(x, y)| (x - x_mean) * (y - y_mean)).sum();
    let variance: f64 = xs.iter().map(|x| (x - x_mean).powi(2)).sum();
    if variance > 0.0 { covariance / variance } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_poses_of_an_orbit_give_its_numbers_back() {
        let angles: Vec<f64> = (0..40).map(|view| 0.3 - 0.25 * view as f64).collect();
        let level_angle = middle_angle(&angles);
        let scanner = Scanner {
            beam: Beam::Cone { source_distance: 70.0, detector_distance: 190.0 },
            angles,
            rows: 20,
            channels: 30,
            channel_size: 0.8,
            row_size: 1.1,
            strip_width: 1.0,
            center: 11.3,
            center_row: 12.9,
            tilt: 0.0,
            orbit: Orbit {
                roll: 0.03,
                inclination: 0.4,
                feed: 9.0,
                level_angle,
                ..Orbit::default()
            },
        };
        let poses = (0..40).map(|view| scanner.pose(view)).collect();
        let found = Scanner::from_poses(poses, None, [20, 30]).unwrap();
        let numbers = |it: &Scanner| {
            let ([source, detector], orbit) = (it.beam.distances().unwrap(), &it.orbit);
            let panel = [it.channel_size, it.row_size, it.center, it.center_row];
            let turn = [orbit.roll, orbit.inclination, orbit.feed, it.height(7)];
            [&panel[..], &turn, &[source, detector], &it.angles].concat()
        };
        for (found, given) in numbers(&found).into_iter().zip(numbers(&scanner)) {
            assert!((found - given).abs() < 1e-9, "{found} for {given}");
        }
    }
}

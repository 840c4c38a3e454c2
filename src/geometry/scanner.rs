//! The rays of a transmission scanner.

use std::ops::Range;

use tomostep_base::{Result, ensure};

use crate::Pose;

const MOST_VIEWS: usize = 1 << 20;
const MOST_ROWS: usize = 1 << 16;
const MOST_CHANNELS: usize = 1 << 15;
const MOST_RAYS: usize = 1 << 40;

/// Refuses a (views, rows, channels) that is empty or past the library's limits.
pub fn check_scan_shape([views, rows, channels]: [usize; 3]) -> Result<()> {
    let limits = [
        ("views", views, MOST_VIEWS),
        ("rows", rows, MOST_ROWS),
        ("channels", channels, MOST_CHANNELS),
    ];
    for (name, count, most) in limits {
        ensure!(
            (1..=most).contains(&count),
            Argument,
            "a scan has 1 to {most} {name}, not {count}"
        );
    }
    ensure!(
        views * rows * channels <= MOST_RAYS,
        Argument,
        "a scan of {views} x {rows} x {channels} is past the limit of {MOST_RAYS} rays"
    );
    Ok(())
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Beam {
    Parallel,
    /// Both distances run from the source: to the axis, and to the detector.
    Fan {
        source_distance: f64,
        detector_distance: f64,
        curved: bool,
    },
    /// A point source and a flat panel.
    Cone {
        source_distance: f64,
        detector_distance: f64,
    },
}

impl Beam {
    /// From the source to the axis, and to the detector.
    pub fn distances(self) -> Option<[f64; 2]> {
        match self {
            Self::Parallel => None,
            Self::Fan { source_distance, detector_distance, .. }
            | Self::Cone { source_distance, detector_distance } => {
                Some([source_distance, detector_distance])
            }
        }
    }

    pub fn is_curved(self) -> bool {
        matches!(self, Self::Fan { curved: true, .. })
    }
}

/// How the rays of a view stand to the slices. The default is level, as in a fan.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Orbit {
    /// Radians that the panel is turned in its own plane.
    pub roll: f64,
    /// Radians that the rays rise from the slices' plane.
    pub inclination: f64,
    /// How far source and panel rise in a turn, and the angle at which they pass z = 0.
    pub feed: f64,
    pub level_angle: f64,
    /// One for each view, or none. They overrule all else, which then only sums them up.
    pub poses: Vec<Pose>,
    /// For each view, or none: the channels and rows by which the object's shadow is moved.
    pub shifts: Vec<[f64; 2]>,
    /// Whether slices may lie elsewhere than at the rows, however level the rays are.
    pub has_free_slices: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Scanner {
    pub beam: Beam,
    /// Radians, one for each view.
    pub angles: Vec<f64>,
    pub rows: usize,
    pub channels: usize,
    pub channel_size: f64,
    pub row_size: f64,
    /// The width that a channel sees, in channels.
    pub strip_width: f64,
    /// The channel and row in which the ray through the origin meets the detector.
    pub center: f64,
    pub center_row: f64,
    /// Channels that the axis moves for each row. It shears rows that are slices of their own; a
    /// panel whose rays cross slices has the same from its roll.
    pub tilt: f64,
    pub orbit: Orbit,
}

impl Scanner {
    pub fn views(&self) -> usize {
        self.angles.len()
    }

    pub fn shape(&self) -> [usize; 3] {
        [self.views(), self.rows, self.channels]
    }

    /// The same scanner with only some of its views.
    pub fn part(&self, views: Range<usize>) -> Self {
        let poses = self.orbit.poses.get(views.clone()).unwrap_or_default().to_vec();
        let shifts = self.orbit.shifts.get(views.clone()).unwrap_or_default().to_vec();
        let orbit = Orbit { poses, shifts, ..self.orbit };
        Self { angles: self.angles[views].to_vec(), orbit, ..*self }
    }

    pub fn center_of_row(&self, row: usize) -> f64 {
        self.center + self.tilt * (row as f64 - self.center_row)
    }

    /// Whether a ray may pass through more than one slice.
    pub fn crosses_slices(&self) -> bool {
        let Orbit { roll, inclination, feed, poses, shifts, has_free_slices, .. } = &self.orbit;
        matches!(self.beam, Beam::Cone { .. })
            || [*roll, *inclination, *feed] != [0.0; 3]
            || !poses.is_empty()
            || !shifts.is_empty()
            || *has_free_slices
    }

    /// Puts the axis elsewhere on the detector. Where rays cross slices, a tilt is a roll.
    pub fn move_axis(&mut self, center: f64, tilt: f64) {
        if self.crosses_slices() && tilt != self.tilt {
            self.take_tilt_for_roll(tilt);
        }
        (self.center, self.tilt) = (center, tilt);
    }

    /// Turns the panel so that the axis moves by this many channels a row.
    pub fn take_tilt_for_roll(&mut self, tilt: f64) {
        self.orbit.roll = (tilt * self.channel_size / self.row_size).atan();
    }

    /// Makes the stage turn the other way.
    pub fn reverse(&mut self) {
        let angles = self.angles.iter_mut().chain([&mut self.orbit.level_angle]);
        angles.for_each(|angle| *angle = -*angle);
    }

    /// A channel's width where its rays pass the axis.
    pub fn channel_at_axis(&self) -> f64 {
        self.at_axis(self.channel_size)
    }

    pub fn row_at_axis(&self) -> f64 {
        self.at_axis(self.row_size)
    }

    fn at_axis(&self, length: f64) -> f64 {
        self.beam.distances().map_or(length, |[source, detector]| length * source / detector)
    }

    /// The ray that lies `offset` channels from the center, as a parallel-beam ray: what it adds
    /// to the view's angle, and its signed distance `t` from the axis.
    #[inline]
    pub fn ray(&self, offset: f64) -> (f64, f64) {
        let along = offset * self.channel_size;
        let Some([source_distance, detector_distance]) = self.beam.distances() else {
            return (0.0, along);
        };
        let ratio = along / detector_distance;
        let fan_angle = if self.beam.is_curved() { ratio } else { ratio.atan() };
        (-fan_angle, source_distance * fan_angle.sin())
    }
}

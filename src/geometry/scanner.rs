//! The rays of a transmission scanner.

use tomostep_base::{Result, ensure};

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
}

#[derive(Clone, Debug, PartialEq)]
pub struct Scanner {
    pub beam: Beam,
    /// Radians, one for each view.
    pub angles: Vec<f64>,
    pub rows: usize,
    pub channels: usize,
    pub channel_size: f64,
    /// The width that a channel sees, in channels.
    pub strip_width: f64,
    /// The axis's channel in the middle row.
    pub center: f64,
    /// Channels that the axis moves for each row.
    pub tilt: f64,
}

impl Scanner {
    pub fn views(&self) -> usize {
        self.angles.len()
    }

    pub fn shape(&self) -> [usize; 3] {
        [self.views(), self.rows, self.channels]
    }

    pub fn center_of_row(&self, row: usize) -> f64 {
        self.center + self.tilt * (row as f64 - (self.rows as f64 - 1.0) / 2.0)
    }

    /// A channel's width where its rays pass the axis.
    pub fn channel_at_axis(&self) -> f64 {
        match self.beam {
            Beam::Parallel => self.channel_size,
            Beam::Fan { source_distance, detector_distance, .. } => {
                self.channel_size * source_distance / detector_distance
            }
        }
    }

    /// The ray that lies `offset` channels from the center, as a parallel-beam ray: what it adds
    /// to the view's angle, and its signed distance `t` from the axis.
    #[inline]
    pub fn ray(&self, offset: f64) -> (f64, f64) {
        let along = offset * self.channel_size;
        match self.beam {
            Beam::Parallel => (0.0, along),
            Beam::Fan { source_distance, detector_distance, curved } => {
                let ratio = along / detector_distance;
                let fan_angle = if curved { ratio } else { ratio.atan() };
                (-fan_angle, source_distance * fan_angle.sin())
            }
        }
    }
}

//! The scanner that the options of a geometry describe.

use tomostep_base::{Result, ensure, error};
use tomostep_geometry::{Beam, Orbit, Pose, Scanner, Slices, middle_angle, middle_of};

use crate::choices::{BeamShape, Direction};
use crate::table::*;
use crate::{Key, Options};

/// The options that place slices elsewhere than at the rows.
const SLICE_KEYS: [Key; 3] = [SLICES, SLICE_SIZE, Z_CENTER];

/// Channels a row.
const SAME_TILT: f64 = 1e-6;

impl Options {
    /// A center that is left automatic is the detector's middle.
    pub fn scanner(&self, mut angles: Vec<f64>, rows: usize, channels: usize) -> Result<Scanner> {
        if self.is(Direction::Reverse) {
            angles.iter_mut().for_each(|angle| *angle = -*angle);
        }
        let channel_size = self.number(CHANNEL_SIZE).unwrap_or(1.0);
        let radians = |key| self.number(key).unwrap_or(0.0).to_radians();
        let mut scanner = Scanner {
            beam: self.beam()?,
            rows,
            channels,
            channel_size,
            row_size: self.number(ROW_SIZE).unwrap_or(channel_size),
            strip_width: self.value(STRIP_WIDTH),
            center: self.number(CENTER).unwrap_or(middle_of(channels)),
            center_row: self.number(CENTER_ROW).unwrap_or(middle_of(rows)),
            tilt: 0.0,
            orbit: Orbit {
                roll: radians(ROLL),
                inclination: radians(INCLINATION),
                feed: self.number(FEED).unwrap_or(0.0),
                level_angle: middle_angle(&angles),
                has_free_slices: SLICE_KEYS.iter().any(|key| self.is_set(key)),
                ..Orbit::default()
            },
            angles,
        };
        if self.is_set(ROLL) {
            scanner.tilt = scanner.orbit.roll.tan() * scanner.row_size / channel_size;
            ensure!(
                self.number(TILT).is_none_or(|tilt| (tilt - scanner.tilt).abs() < SAME_TILT),
                Argument,
                "'roll' and 'tilt' both say how the axis leans on the detector; give only one"
            );
        } else {
            scanner.move_axis(scanner.center, self.number(TILT).unwrap_or(0.0));
        }
        Ok(scanner)
    }

    /// The volume's slices: those that the scanner sees, unless options place them.
    pub fn slices(&self, scanner: &Scanner) -> Slices {
        // Shifts move no slice. A cone's laminography sees farther up than down, and keeps z = 0 in
        // its middle all the same.
        let orbit = Orbit { shifts: Vec::new(), ..scanner.orbit.clone() };
        let mut seen = Scanner { orbit, ..scanner.clone() }.seen_slices();
        if scanner.orbit.inclination != 0.0 && scanner.orbit.poses.is_empty() {
            seen.count += 2 * (seen.middle.abs() / seen.size).round() as usize;
            seen.middle = 0.0;
        }
        let size = self.number(SLICE_SIZE).unwrap_or(seen.size);
        let filling = (seen.count as f64 * seen.size / size).round().max(1.0) as usize;
        Slices {
            count: self.count(SLICES).unwrap_or(filling),
            size,
            middle: self.number(Z_CENTER).unwrap_or(seen.middle),
        }
    }

    /// The poses replace every option that describes an orbit.
    pub fn posed_scanner(&self, poses: Vec<Pose>, rows: usize, channels: usize) -> Result<Scanner> {
        let is_parallel = match self.choice().filter(|_| self.is_set(GEOMETRY)) {
            None => None,
            Some(BeamShape::Parallel) => Some(true),
            Some(BeamShape::Cone) => Some(false),
            Some(fan) => {
                return Err(error!(
                    Argument,
                    "vectors describe a cone or a parallel beam, but 'geometry' is {fan}"
                ));
            }
        };
        let scanner = Scanner::from_poses(poses, is_parallel, [rows, channels])?;
        Ok(Scanner { strip_width: self.value(STRIP_WIDTH), ..scanner })
    }

    fn beam(&self) -> Result<Beam> {
        let shape = self.choice().unwrap_or(BeamShape::Parallel);
        if shape == BeamShape::Parallel {
            for key in [SOURCE_DISTANCE, DETECTOR_DISTANCE] {
                ensure!(
                    !self.is_set(key),
                    Argument,
                    "'{}' is for fans and cones; set 'geometry' to fan-flat, fan-curved or cone",
                    key.name
                );
            }
            return Ok(Beam::Parallel);
        }
        if shape == BeamShape::Cone {
            let [source_distance, detector_distance] = self.distances("cone")?;
            return Ok(Beam::Cone { source_distance, detector_distance });
        }
        let leaning = [ROLL, INCLINATION, FEED].into_iter();
        let leaning = leaning.filter(|key| self.number(key).is_some_and(|value| value != 0.0));
        if let Some(key) = leaning.chain(SLICE_KEYS).find(|key| self.is_set(key)) {
            return Err(error!(
                Argument,
                "a fan's rows are slices of their own, so it takes no '{}'; set 'geometry' to cone",
                key.name
            ));
        }
        let [source_distance, detector_distance] = self.distances("fan")?;
        Ok(Beam::Fan { source_distance, detector_distance, curved: shape == BeamShape::FanCurved })
    }

    /// From the source to the axis, and to the detector.
    fn distances(&self, beam: &str) -> Result<[f64; 2]> {
        let [source, detector] = [SOURCE_DISTANCE, DETECTOR_DISTANCE].map(|key| {
            self.number(key)
                .ok_or_else(|| error!(Argument, "a {beam} needs the option '{}'", key.name))
        });
        let (source, detector) = (source?, detector?);
        ensure!(
            detector >= source,
            Argument,
            "'detector-distance' ({detector}) runs from the source, so it cannot be less than \
             'source-distance' ({source})"
        );
        Ok([source, detector])
    }
}

//! The scanner that the options of a geometry describe.

use tomostep_base::{Result, ensure, error};
use tomostep_geometry::{Beam, Scanner};

use crate::Options;
use crate::choices::BeamShape;
use crate::table::{CENTER, CHANNEL_SIZE, DETECTOR_DISTANCE, SOURCE_DISTANCE, STRIP_WIDTH, TILT};

impl Options {
    /// A center that is left automatic is the detector's middle.
    pub fn scanner(&self, angles: Vec<f64>, rows: usize, channels: usize) -> Result<Scanner> {
        Ok(Scanner {
            beam: self.beam()?,
            angles,
            rows,
            channels,
            channel_size: self.number(CHANNEL_SIZE).unwrap_or(1.0),
            strip_width: self.value(STRIP_WIDTH),
            center: self.number(CENTER).unwrap_or((channels as f64 - 1.0) / 2.0),
            tilt: self.number(TILT).unwrap_or(0.0),
        })
    }

    fn beam(&self) -> Result<Beam> {
        let fan = |curved| {
            let [source_distance, detector_distance] = self.distances()?;
            Ok(Beam::Fan { source_distance, detector_distance, curved })
        };
        match self.choice().unwrap_or(BeamShape::Parallel) {
            BeamShape::Parallel => {
                for key in [SOURCE_DISTANCE, DETECTOR_DISTANCE] {
                    ensure!(
                        !self.is_set(key),
                        Argument,
                        "'{}' is for fans; set 'geometry' to fan-flat or fan-curved",
                        key.name
                    );
                }
                Ok(Beam::Parallel)
            }
            BeamShape::FanFlat => fan(false),
            BeamShape::FanCurved => fan(true),
        }
    }

    /// From the source to the axis, and to the detector.
    fn distances(&self) -> Result<[f64; 2]> {
        let [source, detector] = [SOURCE_DISTANCE, DETECTOR_DISTANCE].map(|key| {
            self.number(key)
                .ok_or_else(|| error!(Argument, "a fan needs the option '{}'", key.name))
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

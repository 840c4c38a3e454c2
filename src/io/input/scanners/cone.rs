//! What the vendors' files have in common: a cone beam, and evenly spaced angles.

use tomostep_base::{Result, ensure, error};
use tomostep_geometry::check_scan_shape;
use tomostep_options::Options;
use tomostep_options::table::{
    CENTER_ROW, DETECTOR_DISTANCE, GEOMETRY, INCLINATION, SOURCE_DISTANCE,
};

use crate::input::layout::RecordedGeometry;
use crate::input::list::List;

/// Lengths are in millimeters.
pub(super) struct Cone {
    pub source_distance: f64,
    /// From the source.
    pub detector_distance: f64,
    /// From channel to channel and from row to row, at the detector.
    pub pitch: [f64; 2],
    pub center_row: Option<f64>,
    /// In degrees.
    pub inclination: f64,
}

impl Cone {
    pub fn recorded(&self, origin: &str) -> Result<RecordedGeometry> {
        let Self { source_distance, detector_distance, .. } = *self;
        ensure!(
            detector_distance >= source_distance,
            Data,
            "by {origin}, the detector is nearer to the source ({detector_distance} mm) than the \
             object is ({source_distance} mm)"
        );
        let mut geometry = RecordedGeometry::with_pitch(self.pitch, origin)?;
        self.set(&mut geometry.options).map_err(|cause| error!(Data, "by {origin}, {cause}"))?;
        Ok(RecordedGeometry { follows_flips: true, ..geometry })
    }

    fn set(&self, options: &mut Options) -> Result<()> {
        options.set_text(GEOMETRY, "cone")?;
        options.set_number(SOURCE_DISTANCE, self.source_distance)?;
        options.set_number(DETECTOR_DISTANCE, self.detector_distance)?;
        if let Some(row) = self.center_row {
            options.set_number(CENTER_ROW, row)?;
        }
        if self.inclination != 0.0 {
            options.set_number(INCLINATION, self.inclination)?;
        }
        Ok(())
    }
}

/// In degrees.
pub(super) fn even_angles(start: f64, step: f64, views: usize, origin: String) -> Result<List> {
    check_scan_shape([views, 1, 1]).map_err(|cause| error!(Data, "by {origin}, {cause}"))?;
    Ok(List::degrees((0..views).map(|view| start + step * view as f64).collect(), origin))
}

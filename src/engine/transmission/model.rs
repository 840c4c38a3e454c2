//! The system model for a scanner, and how wide its sinogram must be.

use tomostep_geometry::Scanner;
use tomostep_transmission::SystemModel;

pub(super) fn model_for(scanner: &Scanner) -> &'static dyn SystemModel {
    if scanner.crosses_slices() { &tomostep_cone::Cone } else { &tomostep_planar::Planar }
}

/// The channels on each side of the axis that reach as far as the detector does, and as `radius`.
pub(super) fn half_width(scanner: &Scanner, radius: f64) -> f64 {
    let along = scanner.beam.distances().map_or(radius, |[source, detector]| {
        let angle = (radius / source).min(0.9).asin();
        detector * if scanner.beam.is_curved() { angle } else { angle.tan() }
    });
    let detector = (scanner.center + 0.5).max(scanner.channels as f64 - 0.5 - scanner.center);
    (along / scanner.channel_size).max(detector)
}

//! How far from the axis the detector sees, and how far the object goes.

use crate::geometry::Scanner;

/// The radius of the circle that the detector's farther edge sweeps.
pub(super) fn reach(scanner: &Scanner, center: f64) -> f64 {
    let edge = (center + 0.5).max(scanner.channels as f64 - 0.5 - center);
    scanner.ray(edge).1
}

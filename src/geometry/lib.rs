//! Where rays and voxels are.

mod grid;
mod heights;
mod orbit;
mod pose;
mod scanner;
mod vector;

pub use grid::Grid;
pub use heights::Slices;
pub use orbit::{middle_angle, middle_of};
pub use pose::Pose;
pub use scanner::{Beam, Orbit, Scanner, check_scan_shape};
pub use vector::Vector;

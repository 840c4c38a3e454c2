//! Where rays and pixels are.

mod grid;
mod scanner;

pub use grid::Grid;
pub use scanner::{Beam, Scanner, check_scan_shape};

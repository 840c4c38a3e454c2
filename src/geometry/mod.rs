//! Where rays and pixels are.

mod grid;
mod scanner;

pub(crate) use grid::Grid;
pub(crate) use scanner::{Beam, Scanner, check_scan_shape};

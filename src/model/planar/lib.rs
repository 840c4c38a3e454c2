//! Parallel and fan beams: slice k lies in the plane of row k's rays, and no other ray meets it.
//!
//! An entry of A is a square pixel's chord length, averaged over a channel's strip. Rows are
//! alike, so each entry is computed once for 16 slices.

mod filter;
mod footprint;
mod kernel;
mod layout;
mod matrix;
mod merging;
mod projector;
#[cfg(test)]
mod tests;

use std::ops::Range;

use tomostep_base::Result;
use tomostep_geometry::{Grid, Scanner};
use tomostep_transmission::{Projector, Specification, SystemModel};

#[derive(Debug)]
pub struct Planar;

/// The row whose plane a grid's first slice lies in.
fn first_row(scanner: &Scanner, grid: &Grid) -> usize {
    (grid.bottom / grid.slice_size + scanner.center_row).round() as usize
}

impl SystemModel for Planar {
    fn rows_seeing(&self, scanner: &Scanner, grid: &Grid) -> Range<usize> {
        let first = first_row(scanner, grid);
        first..first + grid.slices
    }

    fn slices_crossed(&self, scanner: &Scanner, rows: Range<usize>, grid: &Grid) -> Range<isize> {
        let first = first_row(scanner, grid) as isize;
        rows.start as isize - first..rows.end as isize - first
    }

    fn projector(&self, specification: Specification) -> Result<Box<dyn Projector>> {
        Ok(Box::new(matrix::Matrix::new(specification)?))
    }
}

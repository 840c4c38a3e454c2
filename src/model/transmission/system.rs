//! What a geometry knows before any memory is taken.

use std::fmt::Debug;
use std::ops::Range;
use std::panic::RefUnwindSafe;

use tomostep_base::Result;
use tomostep_base::simd::Isa;
use tomostep_geometry::{Grid, Scanner};

use super::Projector;

/// A family of scanners that share their kernels.
pub trait SystemModel: Debug + RefUnwindSafe + Send + Sync {
    /// The detector rows whose rays cross the support of a grid.
    fn rows_seeing(&self, scanner: &Scanner, grid: &Grid) -> Range<usize>;

    /// The slices that the rays of some rows cross within a grid's support, were the grid endless
    /// along z. They are counted from its first.
    fn slices_crossed(&self, scanner: &Scanner, rows: Range<usize>, grid: &Grid) -> Range<isize>;

    /// A run of views that holds all whose rays cross the support of a grid.
    fn views_seeing(&self, scanner: &Scanner, _grid: &Grid) -> Range<usize> {
        0..scanner.views()
    }

    /// Whether FBP gives an image. If not, its filter gives 0.
    fn has_direct_inverse(&self, _scanner: &Scanner) -> bool {
        true
    }

    /// Takes next to no memory, so that plans can ask it what they would need.
    fn projector(&self, specification: Specification) -> Result<Box<dyn Projector>>;
}

/// What a projector is made for.
#[derive(Clone)]
pub struct Specification {
    pub isa: Isa,
    pub scanner: Scanner,
    /// The detector rows that have rays in the sinogram.
    pub rows: Range<usize>,
    pub grid: Grid,
    /// Guards widen the detector to this many channels on each side of the axis, for FBP.
    pub half_width: f64,
    /// Whether [`Projector::column`] will be called.
    pub needs_columns: bool,
}

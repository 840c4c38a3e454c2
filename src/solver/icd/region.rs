//! A part of the slices' plane, in squares of a tile's size.

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_geometry::Grid;
use tomostep_transmission::{TILE, Tile};

pub struct Region {
    /// Rows and columns of squares.
    pub shape: [usize; 2],
    pub squares: Vec<bool>,
}

impl Region {
    pub(super) fn all(grid: &Grid) -> Result<Self> {
        let shape = [grid.rows, grid.columns].map(|pixels| pixels.div_ceil(TILE));
        Ok(Self { shape, squares: filled(shape[0] * shape[1], true)? })
    }

    pub(super) fn holds(&self, tile: &Tile) -> bool {
        self.squares[self.square_of(tile)]
    }

    /// The one in which its middle lies.
    pub(super) fn square_of(&self, tile: &Tile) -> usize {
        let square = |start: isize, axis: usize| {
            ((TILE / 2).saturating_add_signed(start) / TILE).min(self.shape[axis] - 1)
        };
        square(tile.top, 0) * self.shape[1] + square(tile.left, 1)
    }
}

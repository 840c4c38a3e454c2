//! Squares of pixels: the unit of work.

use std::iter::StepBy;
use std::ops::Range;

use tomostep_base::simd::{LANES, Lanes};
use tomostep_geometry::Grid;

/// Pixels along a tile's side.
pub const TILE: usize = 16;
pub const TILE_PIXELS: usize = TILE * TILE;

/// A value for each pixel of a tile, by row and column, and for each slice of a slice group.
#[derive(Clone)]
#[repr(align(64))]
pub struct TileValues(pub [[Lanes; TILE]; TILE]);

impl TileValues {
    pub const ZERO: Self = Self([[[0.0; LANES]; TILE]; TILE]);
}

/// One pixel of every square of `spacing` pixels a side.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lattice {
    pub spacing: usize,
    pub row: usize,
    pub column: usize,
}

impl Lattice {
    pub const ALL: Self = Self { spacing: 1, row: 0, column: 0 };

    /// Its pixels among some columns of a row.
    pub fn columns(&self, row: usize, columns: Range<usize>) -> StepBy<Range<usize>> {
        let first = columns.start
            + (self.column + self.spacing - columns.start % self.spacing) % self.spacing;
        (first..if row % self.spacing == self.row { columns.end } else { 0 }).step_by(self.spacing)
    }
}

/// The kernels take pixels in 2 x 2 blocks, so a tile starts at an even row and column.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tile {
    /// Either may be negative.
    pub top: isize,
    pub left: isize,
    /// For each row, the columns that lie in the support.
    spans: [(u8, u8); TILE],
    /// For each row, a bit for each of those that takes part.
    members: [u16; TILE],
}

impl Tile {
    /// The tiles that cover a grid's support, moved up and left by even numbers of pixels.
    pub fn cover(grid: &Grid, shift: [usize; 2]) -> impl Iterator<Item = Self> {
        let starts = |count: usize, shift: usize| (-(shift as isize)..count as isize).step_by(TILE);
        starts(grid.rows, shift[0])
            .flat_map(move |top| {
                starts(grid.columns, shift[1]).map(move |left| Self::at(grid, top, left))
            })
            .filter(|tile| tile.pixels().next().is_some())
    }

    /// No shift makes [`Self::cover`] give more.
    pub fn most_in_cover(grid: &Grid) -> usize {
        (grid.rows / TILE + 2) * (grid.columns / TILE + 2)
    }

    pub fn around_middle(grid: &Grid) -> Self {
        let [top, left] =
            [grid.rows, grid.columns].map(|it| (it / 4 * 2) as isize - TILE as isize / 2);
        Self::at(grid, top, left)
    }

    fn at(grid: &Grid, top: isize, left: isize) -> Self {
        let spans = std::array::from_fn(|row| {
            let row = row.wrapping_add_signed(top);
            let support = if row < grid.rows { grid.support(row) } else { 0..0 };
            let within = |column: usize| (column as isize - left).clamp(0, TILE as isize) as u8;
            (within(support.start), within(support.end))
        });
        let members = spans.map(|(start, end)| ((1u32 << end) - (1 << start)) as u16);
        Self { top, left, spans, members }
    }

    /// The same tile, in which only the pixels of a lattice are read, projected and written.
    pub fn thinned(mut self, lattice: Lattice) -> Self {
        for row in (0..TILE).filter(|_| lattice != Lattice::ALL) {
            let span = self.span(row);
            let columns =
                span.start.wrapping_add_signed(self.left)..span.end.wrapping_add_signed(self.left);
            let columns = lattice.columns(row.wrapping_add_signed(self.top), columns);
            self.members[row] =
                columns.fold(0, |bits, column| bits | 1 << (column as isize - self.left));
        }
        self
    }

    /// The same tile without the pixels whose values are all 0, such as air that positivity holds.
    pub fn without_zeros(mut self, values: &TileValues) -> Self {
        for (members, line) in self.members.iter_mut().zip(&values.0) {
            for (column, lanes) in line.iter().enumerate() {
                let bits = lanes.iter().fold(0, |bits, value| bits | value.abs().to_bits());
                *members &= !(u16::from(bits == 0) << column);
            }
        }
        self
    }

    /// The even columns at which the blocks of an even row start, if they have a member.
    #[inline(always)]
    pub fn blocks(&self, row: usize) -> impl Iterator<Item = usize> + use<> {
        let either = self.members[row] | self.members[row + 1];
        set_bits((either | either >> 1) & 0x5555)
    }

    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        usize::from(self.spans[row].0)..usize::from(self.spans[row].1)
    }

    /// The (row, column) of each pixel in the support.
    pub fn pixels(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..TILE).flat_map(|row| self.span(row).map(move |column| (row, column)))
    }

    /// Whether a pixel is in the support, and takes part.
    #[inline(always)]
    pub fn has_member(&self, row: usize, column: usize) -> bool {
        self.members[row] >> column & 1 == 1
    }

    /// Whether no pixel takes part.
    pub fn is_idle(&self) -> bool {
        self.members == [0; TILE]
    }

    pub fn area(&self) -> usize {
        (0..TILE).map(|row| self.span(row).len()).sum()
    }

    /// The even columns that bound the blocks of an even row.
    #[inline(always)]
    pub fn block_span(&self, row: usize) -> Range<usize> {
        let both = match (self.span(row), self.span(row + 1)) {
            (span, other) | (other, span) if other.is_empty() => span,
            (a, b) => a.start.min(b.start)..a.end.max(b.end),
        };
        if both.is_empty() { 0..0 } else { both.start & !1..both.end.next_multiple_of(2) }
    }

    /// Where a pixel of the support lies in its slice.
    #[inline(always)]
    pub fn index(&self, grid: &Grid, row: usize, column: usize) -> usize {
        row.wrapping_add_signed(self.top) * grid.columns + column.wrapping_add_signed(self.left)
    }

    /// Whether the two hold pixels that are the same or are neighbors.
    pub fn touches(&self, other: &Self) -> bool {
        self.top.abs_diff(other.top) <= TILE && self.left.abs_diff(other.left) <= TILE
    }

    /// Takes some slices' values from a volume; 0 outside the support.
    pub fn read(&self, grid: &Grid, slices: Range<usize>, image: &[f32], values: &mut TileValues) {
        *values = TileValues::ZERO;
        for (lane, slice) in slices.enumerate() {
            let slice = &image[slice * grid.pixels()..][..grid.pixels()];
            for row in 0..TILE {
                for column in set_bits(self.members[row]) {
                    values.0[row][column][lane] = slice[self.index(grid, row, column)];
                }
            }
        }
    }

    /// Adds one lane of `values` to its slice, within the support of `grid`.
    pub fn add(&self, grid: &Grid, values: &TileValues, lane: usize, slice: &mut [f32]) {
        for row in (0..TILE).filter(|&row| self.members[row] != 0) {
            let support = grid.support(row.wrapping_add_signed(self.top));
            for column in set_bits(self.members[row]) {
                if support.contains(&column.wrapping_add_signed(self.left)) {
                    slice[self.index(grid, row, column)] += values.0[row][column][lane];
                }
            }
        }
    }

    /// Puts one lane of `values` into its slice.
    pub fn write(&self, grid: &Grid, values: &TileValues, lane: usize, slice: &mut [f32]) {
        for row in 0..TILE {
            for column in set_bits(self.members[row]) {
                slice[self.index(grid, row, column)] = values.0[row][column][lane];
            }
        }
    }
}

/// Their places, from the lowest.
#[inline(always)]
pub fn set_bits(mut bits: u16) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize % TILE);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

/// The place in C order of the pixel whose turn it is. Each lies about half a tile from the one
/// before, so it need not wait for that one's store to the same ray.
#[inline(always)]
pub fn scattered_pixel(turn: usize) -> usize {
    turn * 167 % TILE_PIXELS
}

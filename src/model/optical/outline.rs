//! The shape of a medium.

use std::f64::consts::TAU;

use tomostep_geometry::Grid;

/// Points of the rule for integrals round a disc, for each node spacing of its rim.
const RIM_POINTS: f64 = 4.0;

/// A height that passes a row of nodes by less than this many spacings needs no further row.
const ROUNDING: f64 = 1e-6;

/// Keeps the count of rows from overflowing, whatever the sides.
const MOST_ROWS: usize = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outline {
    pub center: [f64; 2],
    /// Width and height; equal for a disc.
    pub sides: [f64; 2],
    pub is_disc: bool,
}

impl Outline {
    /// `size` nodes from the left edge to the right, and as many rows as cover the height.
    pub fn grid(&self, size: usize) -> Grid {
        let spacing = self.sides[0] / (size - 1) as f64;
        let rows = ((self.sides[1] / spacing - ROUNDING).ceil() as usize).clamp(1, MOST_ROWS) + 1;
        let grid = Grid::centered([1, rows, size], spacing);
        Grid { origin: [0, 1].map(|axis| grid.origin[axis] + self.center[axis]), ..grid }
    }

    /// How far inside a point is; negative outside.
    pub fn depth(&self, at: [f64; 2]) -> f64 {
        let [x, y] = self.offset(at);
        match self.is_disc {
            true => self.sides[0] / 2.0 - x.hypot(y),
            false => (self.sides[0] / 2.0 - x.abs()).min(self.sides[1] / 2.0 - y.abs()),
        }
    }

    /// The nearest point of the medium.
    pub fn clamp(&self, at: [f64; 2]) -> [f64; 2] {
        let (offset, half) = (self.offset(at), self.sides.map(|side| side / 2.0));
        let shrink =
            if self.is_disc { (half[0] / offset[0].hypot(offset[1])).min(1.0) } else { 1.0 };
        [0, 1]
            .map(|axis| self.center[axis] + (offset[axis] * shrink).clamp(-half[axis], half[axis]))
    }

    /// A rule for integrals along the boundary: points, and the length that each stands for.
    pub fn boundary(&self, grid: &Grid) -> Vec<([f64; 2], f64)> {
        let ([x, y], width) = (self.center, self.sides[0]);
        if self.is_disc {
            let (radius, count) = (width / 2.0, TAU * width / 2.0 / grid.pixel_size * RIM_POINTS);
            let count = (count.ceil() as usize).next_multiple_of(4);
            let turn = TAU / count as f64;
            let point = |index: usize| {
                let (sin, cos) = ((index as f64 + 0.5) * turn).sin_cos();
                ([x + radius * cos, y + radius * sin], radius * turn)
            };
            return (0..count).map(point).collect();
        }
        // The trapezoid rule, with a point wherever a line of the grid meets an edge.
        let corner =
            |row: usize, column: usize| self.clamp(grid.position(row as f64, column as f64));
        let (bottom, right) = (grid.rows - 1, grid.columns - 1);
        let across = (0..right).flat_map(|c| [0, bottom].map(|r| [corner(r, c), corner(r, c + 1)]));
        let down = (0..bottom).flat_map(|r| [0, right].map(|c| [corner(r, c), corner(r + 1, c)]));
        let halves =
            |[a, b]: [[f64; 2]; 2]| [a, b].map(|end| (end, (a[0] - b[0]).hypot(a[1] - b[1]) / 2.0));
        across.chain(down).flat_map(halves).collect()
    }

    fn offset(&self, at: [f64; 2]) -> [f64; 2] {
        [at[0] - self.center[0], at[1] - self.center[1]]
    }
}

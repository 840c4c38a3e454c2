//! Finite volumes on a square grid of nodes, in a medium whose boundary may cut the cells.
//!
//! Areas and faces are integrals of the nodes' bilinear hat functions over the part of each cell
//! that is inside, so a curved boundary needs no staircase.

use std::collections::BTreeMap;

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_geometry::Grid;

use super::outline::Outline;

/// A cut cell is sampled at this many points each way.
const SAMPLES: usize = 16;

/// Every cell that the boundary touches counts as at least this full, so that no node floats.
const LEAST_COVER: f64 = 1e-6;

/// A smaller product of two hats is what rounding leaves where a point is on a grid line.
const LEAST_OVERLAP: f64 = 1e-12;

/// No point of a cell is farther than this from its middle, in spacings.
const HALF_DIAGONAL: f64 = 0.71;

/// The four nodes round a point, with their shares in it.
pub(super) type Stencil = [(usize, f64); 4];

pub(super) struct Mesh {
    pub grid: Grid,
    /// The area that each node stands for; 0 outside the medium.
    pub area: Vec<f64>,
    /// The width of the face toward the next node rightward and downward, over the spacing.
    pub faces: Vec<[f64; 2]>,
    /// For nodes i <= j, the integral along the boundary of the product of their hats.
    pub boundary: BTreeMap<(usize, usize), f64>,
}

impl Mesh {
    pub fn new(outline: &Outline, size: usize) -> Result<Self> {
        let grid = outline.grid(size);
        let (area, faces) = (filled(grid.pixels(), 0.0)?, filled(grid.pixels(), [0.0; 2])?);
        let mut mesh = Self { grid, area, faces, boundary: BTreeMap::new() };
        for row in 0..grid.rows - 1 {
            for column in 0..grid.columns - 1 {
                mesh.add_cell(
                    row * grid.columns + column,
                    hat_integrals(outline, &grid, row, column),
                );
            }
        }
        for (at, length) in outline.boundary(&grid) {
            let stencil = mesh.stencil(at);
            for (i, share) in stencil {
                let overlapping =
                    |&(j, other): &(usize, f64)| i <= j && share * other > LEAST_OVERLAP;
                for (j, other) in stencil.into_iter().filter(overlapping) {
                    *mesh.boundary.entry((i, j)).or_default() += length * share * other;
                }
            }
        }
        Ok(mesh)
    }

    pub fn stencil(&self, [x, y]: [f64; 2]) -> Stencil {
        let Grid { rows, columns, pixel_size, origin, .. } = self.grid;
        let split = |along: f64, count: usize| {
            let cell = (along as usize).min(count - 2);
            (cell, (along - cell as f64).clamp(0.0, 1.0))
        };
        let (column, right) = split((x - origin[0]) / pixel_size, columns);
        let (row, down) = split((origin[1] - y) / pixel_size, rows);
        let (nodes, shares) = (self.corners(row * columns + column), hats(down, right));
        std::array::from_fn(|corner| (nodes[corner], shares[corner]))
    }

    /// A node's neighbors across each face that is open, with the face's width.
    pub fn neighbors(&self, node: usize) -> impl Iterator<Item = (usize, f64)> {
        let steps = [1, self.grid.columns].into_iter().enumerate();
        let both_ways = steps.flat_map(move |(axis, step)| {
            let back = node.checked_sub(step).map(|back| (back, self.faces[back][axis]));
            back.into_iter().chain([(node + step, self.faces[node][axis])])
        });
        both_ways.filter(|(_, face)| *face > 0.0)
    }

    fn corners(&self, first: usize) -> [usize; 4] {
        [first, first + 1, first + self.grid.columns, first + self.grid.columns + 1]
    }

    fn add_cell(&mut self, first: usize, integrals: [f64; 4]) {
        let nodes = self.corners(first);
        for (node, integral) in nodes.into_iter().zip(integrals) {
            self.area[node] += integral * self.grid.pixel_size.powi(2);
        }
        for (from, to, axis) in [(0, 1, 0), (2, 3, 0), (0, 2, 1), (1, 3, 1)] {
            self.faces[nodes[from]][axis] += integrals[from] + integrals[to];
        }
    }
}

/// The hats of a cell's corners, at a point `down` and `right` of the first.
fn hats(down: f64, right: f64) -> [f64; 4] {
    [(1.0 - down) * (1.0 - right), (1.0 - down) * right, down * (1.0 - right), down * right]
}

/// Each corner's hat, integrated over the part of a cell that is inside, in cell areas.
fn hat_integrals(outline: &Outline, grid: &Grid, row: usize, column: usize) -> [f64; 4] {
    let depth = |down: f64, right: f64| {
        outline.depth(grid.position(row as f64 + down, column as f64 + right)) / grid.pixel_size
    };

    match depth(0.5, 0.5) {
        middle if middle > HALF_DIAGONAL => return [0.25; 4],
        middle if middle < -HALF_DIAGONAL => return [0.0; 4],
        _ => {}
    }
    let mut integrals = [0.0; 4];
    for sample in 0..SAMPLES * SAMPLES {
        let [down, right] =
            [sample / SAMPLES, sample % SAMPLES].map(|k| (k as f64 + 0.5) / SAMPLES as f64);
        let cover = (0.5 + depth(down, right) * SAMPLES as f64).clamp(LEAST_COVER, 1.0);
        for (integral, hat) in integrals.iter_mut().zip(hats(down, right)) {
            *integral += cover * hat / (SAMPLES * SAMPLES) as f64;
        }
    }
    integrals
}

//! A model of the data term's Hessian over a whole slice, which is cheap to invert.
//!
//! Two pixels r apart interact as 1/r (Sauer and Bouman 1993, appendix B). The model has a diagonal
//! for short distances, and a term of rank one on each square of a quadtree for long ones:
//!
//! ```text
//! p' H p = sum over voxels of D p^2 + sum over squares of k (sum over the square of scale p)^2
//! D = damping VOXEL_CURVATURE scale^2 + proximal weight,   k = damping SQUARE_CURVATURE / side
//! ```
//!
//! `scale^2` is the weight of the local rays. Each square has a Lagrange multiplier, which is `k`
//! times its sum at the optimum, and lowers its voxels in the primal image by `scale / D` times
//! its own value.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::memory::filled;
use tomostep_base::simd::*;
use tomostep_base::{Result, parallel};
use tomostep_geometry::Grid;

use super::batch::LEAST_SHARE;
use super::pairs::Pairs;

/// Pixels along the side of the smallest square.
const CELL: usize = LANES / 2;

/// Relative to the back projection of the weights times a pixel's width, of which the Hessian's
/// diagonal is 0.7. A voxel's stands for waves as long as a cell: ICD sees to shorter ones.
const VOXEL_CURVATURE: f32 = 2.8;
const SQUARE_CURVATURE: f32 = 0.5;

/// No cell counts for less than this share of the greatest curvature, though no ray sees it.
const LEAST_WEIGHT: f32 = 1e-5;

#[derive(Clone, Copy, Default)]
struct Square {
    multiplier: f32,
    /// The scaled sum of its voxels' moves, if the multipliers of larger squares stay as they are.
    sum: f32,
    /// How far that sum falls for each unit that those multipliers rise.
    sensitivity: f32,
    /// The latest change in its multiplier and in those of all squares that hold it.
    total_change: f32,
}

#[derive(Clone, Copy, Default)]
struct Cell {
    /// Voxels in the support.
    count: f32,
    /// The root of their mean curvature.
    scale: f32,
    /// `1 / D`
    inverse_curvature: f32,
}

/// A level of the quadtree: where its squares start among a slice's, and its rows and columns.
type Level = (usize, [usize; 2]);

pub(super) struct HessianModel {
    levels: Vec<Level>,
    /// `[slice][row][column]`
    cells: Vec<Cell>,
    /// `[slice][level][row][column]`
    squares: Vec<Square>,
    /// `k` for a side of 1.
    square_curvature: f32,
}

fn levels(grid: &Grid) -> Vec<Level> {
    let first = (0, [grid.rows, grid.columns].map(|count| count.div_ceil(CELL)));
    let coarser = |&(start, shape): &Level| {
        let halved = shape.map(|count| count.div_ceil(2));
        (shape != [1, 1]).then_some((start + shape[0] * shape[1], halved))
    };
    std::iter::successors(Some(first), coarser).collect()
}

/// The cells and the squares of one slice.
fn counts(levels: &[Level]) -> [usize; 2] {
    [levels[0].1[0] * levels[0].1[1], levels[levels.len() - 1].0 + 1]
}

impl HessianModel {
    pub fn new(grid: &Grid) -> Result<Self> {
        let levels = levels(grid);
        let [cells, squares] = counts(&levels).map(|count| count * grid.slices);
        let (cells, squares) =
            (filled(cells, Cell::default())?, filled(squares, Square::default())?);
        Ok(Self { levels, cells, squares, square_curvature: 0.0 })
    }

    pub fn bytes(grid: &Grid) -> usize {
        let [cells, squares] = counts(&levels(grid));
        grid.slices * (cells * size_of::<Cell>() + squares * size_of::<Square>())
    }

    /// Takes the scales from the back projection of the rays' weights.
    pub fn set_scales(&mut self, pairs: &Pairs, weights: &[f32]) {
        let (grid, [down, across]) = (&pairs.grid, self.levels[0].1);
        parallel::each(self.cells.par_chunks_mut(across).enumerate(), |(cell_row, cells)| {
            let (first, top) = (cell_row / down * grid.rows, cell_row % down * CELL);
            cells.fill(Cell::default());
            for line in first + top..first + grid.rows.min(top + CELL) {
                let (support, weights) = (pairs.support(line), &weights[line * grid.columns..]);
                for (index, cell) in cells.iter_mut().enumerate() {
                    let columns =
                        support.start.max(index * CELL)..support.end.min((index + 1) * CELL);
                    cell.count += columns.len() as f32;
                    cell.scale += weights.get(columns).unwrap_or_default().iter().sum::<f32>();
                }
            }
            for cell in cells {
                cell.scale =
                    (cell.scale.max(0.0) * grid.pixel_size as f32 / cell.count.max(1.0)).sqrt();
            }
        });
    }

    /// Sets the curvatures for a new move, and clears the multipliers. Returns false if there is no
    /// curvature: nothing is measured.
    pub fn reset(&mut self, damping: f32, proximal_weight: f32) -> bool {
        let greatest =
            self.cells.par_iter().map(|cell| cell.scale).reduce(|| 0.0, f32::max).powi(2);
        let factor = VOXEL_CURVATURE * damping;
        self.cells.par_iter_mut().with_min_len(LEAST_SHARE).for_each(|cell| {
            let curvature = cell.scale.powi(2).max(LEAST_WEIGHT * greatest);
            cell.inverse_curvature = 1.0 / (factor * curvature + proximal_weight);
        });
        self.squares.fill(Square::default());
        self.square_curvature = SQUARE_CURVATURE * damping;
        greatest + proximal_weight > 0.0
    }

    /// Room for [`Self::inverse_curvatures`], and for a vector to run over.
    pub fn line_length(grid: &Grid) -> usize {
        grid.columns + 2 * LANES
    }

    /// `1 / D` for each voxel of a line; 0 outside the support.
    #[inline(always)]
    pub fn inverse_curvatures(&self, pairs: &Pairs, line: usize, out: &mut [f32]) {
        let ([down, across], rows) = (self.levels[0].1, pairs.grid.rows);
        let cells = &self.cells[(line / rows * down + line % rows / CELL) * across..][..across];
        for (out, cell) in out.as_chunks_mut::<CELL>().0.iter_mut().zip(cells) {
            *out = [cell.inverse_curvature; CELL];
        }
        let support = pairs.support(line);
        out[..support.start].fill(0.0);
        out[support.end..].fill(0.0);
    }

    /// Solves for the squares' multipliers in some slices, with the flows fixed, and updates the
    /// primal image. Values below `floor` count as `floor`.
    pub fn update_squares(
        &mut self,
        isa: Isa,
        pairs: &Pairs,
        slices: Range<usize>,
        floor: f32,
        image: &[f32],
        primal: &mut [f32],
    ) {
        let (grid, [cell_count, square_count]) = (&pairs.grid, counts(&self.levels));
        let (across, cell_row) = (self.levels[0].1[1], CELL * grid.columns);
        let least = (4 * LEAST_SHARE).div_ceil(cell_row);
        let primal = primal[slices.start * grid.pixels()..].par_chunks_mut(grid.pixels());
        let squares = self.squares[slices.start * square_count..].par_chunks_mut(square_count);
        slices.into_par_iter().zip(primal.zip(squares)).for_each(|(slice, (primal, squares))| {
            let cells = &self.cells[slice * cell_count..][..cell_count];
            let cell_rows = primal
                .par_chunks(cell_row)
                .zip(image[slice * grid.pixels()..].par_chunks(cell_row));
            let rows = squares.par_chunks_mut(across).zip(cells.par_chunks(across));
            cell_rows.zip(rows).with_min_len(least).for_each(
                |((primal, image), (squares, cells))| {
                    vectorized!(isa, simd => {
                        sum_moves(simd, grid.columns, floor, [primal, image], cells, squares)
                    });
                },
            );
            solve_tree(&self.levels, self.square_curvature, squares);
            let rows = squares.par_chunks(across).zip(cells.par_chunks(across));
            let cell_rows =
                primal.par_chunks_mut(cell_row).zip(rows).enumerate().with_min_len(least);
            cell_rows.for_each(|(index, (primal, (squares, cells)))| {
                vectorized!(isa, simd => {
                    apply_multipliers(simd, pairs, index * CELL, cells, squares, primal)
                });
            });
        });
    }
}

/// Sums the moves in a row of cells.
#[inline(always)]
fn sum_moves<S: Simd>(
    simd: S,
    columns: usize,
    floor: f32,
    [primal, image]: [&[f32]; 2],
    cells: &[Cell],
    squares: &mut [Square],
) {
    for (index, (cells, squares)) in cells.chunks(2).zip(squares.chunks_mut(2)).enumerate() {
        let mut sum = splat(simd, 0.0);
        for start in (0..primal.len()).step_by(columns) {
            let part = start + index * LANES..start + columns;
            sum += load_padded(simd, &primal[part.clone()]).max(floor)
                - load_padded(simd, &image[part]);
        }
        for ((cell, square), half) in
            cells.iter().zip(squares).zip(sum.to_array().as_chunks::<CELL>().0)
        {
            square.sum = cell.scale * half.iter().sum::<f32>();
            square.sensitivity = cell.scale * cell.scale * cell.inverse_curvature * cell.count;
        }
    }
}

/// Solves for all multipliers at once: by elimination up the tree, and substitution down it. For a
/// square's sum `t`, sensitivity `s` and multiplier `m`, and the change `c` in those above it:
///
/// ```text
/// new m = k (t - s (new m - m) - s c) = k (t + s m - s c) / (1 + k s)
/// ```
fn solve_tree(levels: &[Level], square_curvature: f32, squares: &mut [Square]) {
    let curvature_at = |level: usize| square_curvature / (CELL << level) as f32;
    for (level, &(start, [rows, columns])) in levels.iter().enumerate() {
        let (own, larger) = squares[start..].split_at_mut(rows * columns);
        for square in larger.iter_mut().take(rows.div_ceil(2) * columns.div_ceil(2)) {
            (square.sum, square.sensitivity) = (0.0, 0.0);
        }
        for (row, own) in own.chunks_exact_mut(columns).enumerate() {
            for (column, square) in own.iter_mut().enumerate() {
                let share = 1.0 / (1.0 + curvature_at(level) * square.sensitivity);
                square.sum = (square.sum + square.sensitivity * square.multiplier) * share;
                square.sensitivity *= share;
                if let Some(parent) = larger.get_mut(row / 2 * columns.div_ceil(2) + column / 2) {
                    parent.sum += square.sum;
                    parent.sensitivity += square.sensitivity;
                }
            }
        }
    }
    for (level, &(start, [rows, columns])) in levels.iter().enumerate().rev() {
        let (own, larger) = squares[start..].split_at_mut(rows * columns);
        for (row, own) in own.chunks_exact_mut(columns).enumerate() {
            for (column, square) in own.iter_mut().enumerate() {
                let parent = larger.get(row / 2 * columns.div_ceil(2) + column / 2);
                let total_change = parent.map_or(0.0, |parent| parent.total_change);
                let multiplier =
                    curvature_at(level) * (square.sum - square.sensitivity * total_change);
                (square.total_change, square.multiplier) =
                    (total_change + (multiplier - square.multiplier), multiplier);
            }
        }
    }
}

/// Moves a row of cells, which starts at the row `top`, by the change in the multipliers.
#[inline(always)]
fn apply_multipliers<S: Simd>(
    simd: S,
    pairs: &Pairs,
    top: usize,
    cells: &[Cell],
    squares: &[Square],
    primal: &mut [f32],
) {
    let columns = pairs.grid.columns;
    let shift = |index: usize| {
        cells
            .get(index)
            .map_or(0.0, |cell| cell.inverse_curvature * cell.scale * squares[index].total_change)
    };
    for index in (0..cells.len()).step_by(2) {
        let is_left = ramp(simd).simd_lt(CELL as f32);
        let shifts = is_left.select(splat(simd, shift(index)), splat(simd, shift(index + 1)));
        for start in (0..primal.len()).step_by(columns) {
            let part = &mut primal[start + index * CELL..start + columns];
            store_clipped(load_padded(simd, part) - shifts, part);
        }
    }
    for (row, line) in primal.chunks_exact_mut(columns).enumerate() {
        let support = pairs.support(top + row);
        line[..support.start].fill(0.0);
        line[support.end..].fill(0.0);
    }
}

//! A model of the data term's Hessian over a whole slice, which is cheap to invert.
//!
//! Two pixels r apart interact as 1/r (Sauer and Bouman 1993, appendix B). The model has a spring
//! on each voxel for short distances, and one on the sum over each square of a quadtree, in
//! inverse proportion to its side, for long ones. All are scaled by the weight of the local rays.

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

/// The springs, relative to the back projection of the weights times a pixel's width, of which the
/// Hessian's diagonal is 0.7. A voxel's stands for waves as long as a cell: ICD sees to shorter ones.
const VOXEL_SPRING: f32 = 2.8;
const SQUARE_SPRING: f32 = 0.5;

/// No cell counts for less than this share of the stiffest, though no ray sees it.
const LEAST_WEIGHT: f32 = 1e-5;

#[derive(Clone, Copy, Default)]
struct Square {
    /// The force in its spring.
    force: f32,
    /// The scaled sum of its voxels' moves, if the forces on larger squares stay as they are.
    stretch: f32,
    /// How far that sum gives way to a further force.
    give: f32,
    /// The latest change in the forces on it and on all squares around it.
    push: f32,
}

#[derive(Clone, Copy, Default)]
struct Cell {
    /// Voxels in the support.
    count: f32,
    /// The root of their mean curvature.
    scale: f32,
    /// How far one of them gives way to a force.
    mobility: f32,
}

/// A level of the quadtree: where its squares start among a slice's, and its rows and columns.
type Level = (usize, [usize; 2]);

pub(super) struct Stiffness {
    levels: Vec<Level>,
    /// `[slice][row][column]`
    cells: Vec<Cell>,
    /// `[slice][level][row][column]`
    squares: Vec<Square>,
    /// Multiplies the springs on squares.
    strength: f32,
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

impl Stiffness {
    pub fn new(grid: &Grid) -> Result<Self> {
        let levels = levels(grid);
        let [cells, squares] = counts(&levels).map(|count| count * grid.slices);
        let (cells, squares) =
            (filled(cells, Cell::default())?, filled(squares, Square::default())?);
        Ok(Self { levels, cells, squares, strength: 0.0 })
    }

    pub fn bytes(grid: &Grid) -> usize {
        let [cells, squares] = counts(&levels(grid));
        grid.slices * (cells * size_of::<Cell>() + squares * size_of::<Square>())
    }

    /// Takes the scales from the back projection of the rays' weights.
    pub fn weigh(&mut self, pairs: &Pairs, weights: &[f32]) {
        let (grid, [down, across]) = (&pairs.grid, self.levels[0].1);
        parallel::each(self.cells.par_chunks_mut(across).enumerate(), |(band, cells)| {
            let (first, top) = (band / down * grid.rows, band % down * CELL);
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

    /// Slackens all springs for a new move, and makes them `damping` times as stiff. Returns false
    /// if there are none: nothing is measured.
    pub fn release(&mut self, damping: f32, proximal_weight: f32) -> bool {
        let stiffest =
            self.cells.par_iter().map(|cell| cell.scale).reduce(|| 0.0, f32::max).powi(2);
        let spring = VOXEL_SPRING * damping;
        self.cells.par_iter_mut().with_min_len(LEAST_SHARE).for_each(|cell| {
            let curvature = cell.scale.powi(2).max(LEAST_WEIGHT * stiffest);
            cell.mobility = 1.0 / (spring * curvature + proximal_weight);
        });
        self.squares.fill(Square::default());
        self.strength = SQUARE_SPRING * damping;
        stiffest + proximal_weight > 0.0
    }

    /// Room for [`Self::mobilities`], and for a vector to run over.
    pub fn line_room(grid: &Grid) -> usize {
        grid.columns + 2 * LANES
    }

    /// How far each voxel of a line gives way to a force: not at all outside the support.
    #[inline(always)]
    pub fn mobilities(&self, pairs: &Pairs, line: usize, out: &mut [f32]) {
        let ([down, across], rows) = (self.levels[0].1, pairs.grid.rows);
        let cells = &self.cells[(line / rows * down + line % rows / CELL) * across..][..across];
        for (out, cell) in out.as_chunks_mut::<CELL>().0.iter_mut().zip(cells) {
            *out = [cell.mobility; CELL];
        }
        let support = pairs.support(line);
        out[..support.start].fill(0.0);
        out[support.end..].fill(0.0);
    }

    /// Lets the springs on squares pull `goal`, in some slices, to where they balance its distance
    /// from `image`. Values below `floor` count as `floor`.
    pub fn pull(
        &mut self,
        isa: Isa,
        pairs: &Pairs,
        slices: Range<usize>,
        floor: f32,
        image: &[f32],
        goal: &mut [f32],
    ) {
        let (grid, [cell_count, square_count]) = (&pairs.grid, counts(&self.levels));
        let (across, band) = (self.levels[0].1[1], CELL * grid.columns);
        let least = (4 * LEAST_SHARE).div_ceil(band);
        let goal = goal[slices.start * grid.pixels()..].par_chunks_mut(grid.pixels());
        let squares = self.squares[slices.start * square_count..].par_chunks_mut(square_count);
        slices.into_par_iter().zip(goal.zip(squares)).for_each(|(slice, (goal, squares))| {
            let cells = &self.cells[slice * cell_count..][..cell_count];
            let bands = goal.par_chunks(band).zip(image[slice * grid.pixels()..].par_chunks(band));
            let rows = squares.par_chunks_mut(across).zip(cells.par_chunks(across));
            bands.zip(rows).with_min_len(least).for_each(|((goal, image), (squares, cells))| {
                vectorized!(isa, simd => measure(simd, grid.columns, floor, [goal, image], cells, squares));
            });
            balance(&self.levels, self.strength, squares);
            let rows = squares.par_chunks(across).zip(cells.par_chunks(across));
            let bands = goal.par_chunks_mut(band).zip(rows).enumerate().with_min_len(least);
            bands.for_each(|(index, (goal, (squares, cells)))| {
                vectorized!(isa, simd => give_way(simd, pairs, index * CELL, cells, squares, goal));
            });
        });
    }
}

/// Sums the moves in a row of cells.
#[inline(always)]
fn measure<S: Simd>(
    simd: S,
    columns: usize,
    floor: f32,
    [goal, image]: [&[f32]; 2],
    cells: &[Cell],
    squares: &mut [Square],
) {
    for (index, (cells, squares)) in cells.chunks(2).zip(squares.chunks_mut(2)).enumerate() {
        let mut sum = splat(simd, 0.0);
        for start in (0..goal.len()).step_by(columns) {
            let part = start + index * LANES..start + columns;
            sum +=
                load_padded(simd, &goal[part.clone()]).max(floor) - load_padded(simd, &image[part]);
        }
        for ((cell, square), half) in
            cells.iter().zip(squares).zip(sum.to_array().as_chunks::<CELL>().0)
        {
            square.stretch = cell.scale * half.iter().sum::<f32>();
            square.give = cell.scale * cell.scale * cell.mobility * cell.count;
        }
    }
}

/// Solves for all forces at once: by elimination up the tree, and substitution down it.
fn balance(levels: &[Level], strength: f32, squares: &mut [Square]) {
    let spring = |level: usize| strength / (CELL << level) as f32;
    for (level, &(start, [rows, columns])) in levels.iter().enumerate() {
        let (own, larger) = squares[start..].split_at_mut(rows * columns);
        for square in larger.iter_mut().take(rows.div_ceil(2) * columns.div_ceil(2)) {
            (square.stretch, square.give) = (0.0, 0.0);
        }
        for (row, own) in own.chunks_exact_mut(columns).enumerate() {
            for (column, square) in own.iter_mut().enumerate() {
                let share = 1.0 / (1.0 + spring(level) * square.give);
                square.stretch = (square.stretch + square.give * square.force) * share;
                square.give *= share;
                if let Some(parent) = larger.get_mut(row / 2 * columns.div_ceil(2) + column / 2) {
                    parent.stretch += square.stretch;
                    parent.give += square.give;
                }
            }
        }
    }
    for (level, &(start, [rows, columns])) in levels.iter().enumerate().rev() {
        let (own, larger) = squares[start..].split_at_mut(rows * columns);
        for (row, own) in own.chunks_exact_mut(columns).enumerate() {
            for (column, square) in own.iter_mut().enumerate() {
                let parent = larger.get(row / 2 * columns.div_ceil(2) + column / 2);
                let push = parent.map_or(0.0, |parent| parent.push);
                let force = spring(level) * (square.stretch - square.give * push);
                (square.push, square.force) = (push + (force - square.force), force);
            }
        }
    }
}

/// Moves a row of cells, which starts at the row `top`, by the change in the forces.
#[inline(always)]
fn give_way<S: Simd>(
    simd: S,
    pairs: &Pairs,
    top: usize,
    cells: &[Cell],
    squares: &[Square],
    goal: &mut [f32],
) {
    let columns = pairs.grid.columns;
    let shift = |index: usize| {
        cells.get(index).map_or(0.0, |cell| cell.mobility * cell.scale * squares[index].push)
    };
    for index in (0..cells.len()).step_by(2) {
        let is_left = ramp(simd).simd_lt(CELL as f32);
        let shifts = is_left.select(splat(simd, shift(index)), splat(simd, shift(index + 1)));
        for start in (0..goal.len()).step_by(columns) {
            let part = &mut goal[start + index * CELL..start + columns];
            store_clipped(load_padded(simd, part) - shifts, part);
        }
    }
    for (row, line) in goal.chunks_exact_mut(columns).enumerate() {
        let support = pairs.support(top + row);
        line[..support.start].fill(0.0);
        line[support.end..].fill(0.0);
    }
}

//! The linearized problem `|residual - A (x - x0)|^2 / 2 + penalty(x)` on every grid, and its ICD.
//!
//! A is dense and stored by columns, with real and imaginary parts as separate rows and the
//! weights folded in. A coarser grid's A is the finer one's times the interpolation.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg32;
use rayon::prelude::*;
use tomostep_base::Result;
use tomostep_base::memory::{filled, reserved};
use tomostep_base::simd::*;
use tomostep_cost::Penalty;
use tomostep_geometry::Grid;
use tomostep_optical::Diffusion;

use super::noise::Measurements;
use crate::StopToken;
use crate::cursor::Cursor;
use crate::multigrid::{Changes, Model, coarse_penalty, contributors};

/// Vectors of A that are read between two looks at the [`StopToken`].
const PIECE: usize = 1 << 15;

/// The most nodes between two such looks, and the least that are worth another thread.
const MOST_NODES: usize = 2048;
const LEAST_NODES: usize = 64;

struct Level {
    grid: Grid,
    image: Vec<f32>,
    penalty: Penalty,
    matrix: Vec<Lanes>,
    residual: Vec<Lanes>,
    order: Vec<u32>,
}

pub(super) struct Born {
    isa: Isa,
    levels: Vec<Level>,
    /// The root of twice each row's weight.
    weights: Vec<Lanes>,
    /// A times the direction last probed.
    projection: Vec<Lanes>,
    random: Pcg32,
    cursor: Cursor,
    /// The level whose A is being made.
    filling: usize,
}

impl Born {
    pub fn memory(grids: &[Grid], pairs: usize) -> u64 {
        let column = 4 * (2 * pairs).next_multiple_of(LANES) as u64;
        grids.iter().map(|grid| (grid.pixels() as u64 + 3) * (column + 8)).sum()
    }

    pub fn new(isa: Isa, grids: &[Grid], pairs: usize, penalty: &Penalty) -> Result<Self> {
        let height = (2 * pairs).div_ceil(LANES);
        let level = |(index, grid): (usize, &Grid)| {
            let mut order = reserved(grid.pixels())?;
            order.extend(0..grid.pixels() as u32);
            Ok(Level {
                grid: *grid,
                image: filled(grid.pixels(), 0.0)?,
                penalty: if index == 0 { penalty.clone() } else { coarse_penalty(grid, false)? },
                matrix: filled(grid.pixels() * height, [0.0; LANES])?,
                residual: filled(height, [0.0; LANES])?,
                order,
            })
        };
        Ok(Self {
            isa,
            levels: grids.iter().enumerate().map(level).collect::<Result<_>>()?,
            weights: filled(height, [0.0; LANES])?,
            projection: filled(height, [0.0; LANES])?,
            random: Pcg32::seed_from_u64(0),
            cursor: Cursor::default(),
            filling: 0,
        })
    }

    /// Abandons any work under way, and starts the random order afresh.
    pub fn restart(&mut self, seed: u64) {
        (self.cursor, self.filling) = (Cursor::default(), 0);
        self.random = Pcg32::seed_from_u64(seed);
        for level in &mut self.levels {
            level.order.iter_mut().zip(0..).for_each(|(node, index)| *node = index);
        }
    }

    /// Takes the image, the residual and the derivative from a model that has been solved.
    pub fn linearize(
        &mut self,
        model: &Diffusion,
        data: &Measurements,
        alpha: f64,
        stop: &StopToken,
    ) -> bool {
        let (isa, height) = (self.isa, self.weights.len());
        if self.filling == 0 && self.cursor.is_at_start() {
            self.set_residual(model, data, alpha);
        }
        while self.filling < self.levels.len() {
            let (finer, rest) = self.levels.split_at_mut(self.filling);
            let Level { grid, matrix, .. } = &mut rest[0];
            let weights = self.weights.as_flattened();
            let is_filled = self.cursor.run([grid.pixels(), PIECE / height], stop, |nodes| {
                let columns = &mut matrix[nodes.start * height..nodes.end * height];
                let columns = columns.par_chunks_mut(height).zip(nodes).with_min_len(LEAST_NODES);
                columns.for_each(|(column, node)| {
                    vectorized!(isa, simd => match finer.last() {
                        None => model.derivative(simd, node, weights, column.as_flattened_mut()),
                        Some(finer) => finer.coarse_column(simd, node, grid, column),
                    });
                });
            });
            if !is_filled {
                return false;
            }
            self.filling += 1;
        }
        self.filling = 0;
        true
    }

    /// Takes the image, and sets each row's weight and weighted residual.
    fn set_residual(&mut self, model: &Diffusion, data: &Measurements, alpha: f64) {
        let Level { image, residual, .. } = &mut self.levels[0];
        image.copy_from_slice(&model.absorption);
        let (weights, residual) = (self.weights.as_flattened_mut(), residual.as_flattened_mut());
        let detectors = model.setup.detectors.len();
        for (pair, (value, predicted)) in data.values.iter().zip(&model.fluence).enumerate() {
            let weight = value.map_or(0.0, |value| (2.0 / data.variance(value, alpha)).sqrt());
            let error = weight * (value.unwrap_or_default() - predicted);
            // Each source has its real parts and then its imaginary ones.
            let row = pair + pair / detectors * detectors;
            for (row, part) in [(row, error.re), (row + detectors, error.im)] {
                (weights[row], residual[row]) = (weight as f32, part as f32);
            }
        }
    }
}

impl Level {
    /// The nodes in all, and in one piece of work.
    fn extent(&self) -> [usize; 2] {
        [self.image.len(), (PIECE / self.residual.len()).min(MOST_NODES)]
    }

    fn column(&self, node: usize) -> &[Lanes] {
        &self.matrix[node * self.residual.len()..][..self.residual.len()]
    }

    /// The column of a node of the next coarser grid.
    #[inline(always)]
    fn coarse_column<S: Simd>(&self, simd: S, node: usize, coarse: &Grid, out: &mut [Lanes]) {
        let (row, column) = (node / coarse.columns, node % coarse.columns);
        out.fill([0.0; LANES]);
        for (row, down) in contributors(row, self.grid.rows) {
            for (column, across) in contributors(column, self.grid.columns) {
                add_scaled(simd, out, self.column(row * self.grid.columns + column), down * across);
            }
        }
    }

    /// ICD: the data term has the slope `-column' residual` and the curvature `column' column`.
    #[inline(always)]
    fn update<S: Simd>(&mut self, simd: S, node: usize) {
        let column = &self.matrix[node * self.residual.len()..][..self.residual.len()];
        let data = [-dot(simd, column, &self.residual), dot(simd, column, column)];
        let at = [0, node / self.grid.columns, node % self.grid.columns];
        let value = self.penalty.improved(simd, self.grid.shape(), &self.image, at, data);
        add_scaled(simd, &mut self.residual, column, self.image[node] - value);
        self.image[node] = value;
    }
}

impl Model for Born {
    fn unknowns(&mut self, level: usize) -> (&mut [f32], &mut Penalty) {
        let Level { image, penalty, .. } = &mut self.levels[level];
        (image, penalty)
    }

    fn relax(&mut self, level: usize, stop: &StopToken) -> bool {
        let (isa, level) = (self.isa, &mut self.levels[level]);
        if self.cursor.is_at_start() {
            level.order.shuffle(&mut self.random);
        }
        self.cursor.run(level.extent(), stop, |places| {
            vectorized!(isa, simd => for place in places {
                level.update(simd, level.order[place] as usize);
            });
        })
    }

    fn work(&self, level: usize) -> f64 {
        self.levels[level].image.len() as f64 / self.levels[0].image.len() as f64
    }

    fn negative_gradient(&mut self, level: usize, out: &mut [f32], stop: &StopToken) -> bool {
        let (isa, level) = (self.isa, &self.levels[level]);
        self.cursor.run(level.extent(), stop, |nodes| {
            vectorized!(isa, simd => for node in nodes {
                out[node] = dot(simd, level.column(node), &level.residual);
            });
        })
    }

    fn center(&mut self, level: usize, _: &StopToken) -> bool {
        self.levels[level].residual.fill([0.0; LANES]);
        true
    }

    fn probe(&mut self, level: usize, direction: &[f32], stop: &StopToken) -> Option<Changes> {
        let (isa, level, projection) = (self.isa, &self.levels[level], &mut self.projection);
        if self.cursor.is_at_start() {
            projection.fill([0.0; LANES]);
        }
        let is_projected = self.cursor.run(level.extent(), stop, |nodes| {
            vectorized!(isa, simd => for node in nodes {
                add_scaled(simd, projection, level.column(node), direction[node]);
            });
        });
        is_projected.then(|| {
            let [along, length] = [&level.residual, &*projection].map(|other| {
                tomostep_base::parallel::dot(projection.as_flattened(), other.as_flattened())
            });
            Changes::of_parabola(-along, length)
        })
    }

    fn take_step(&mut self, level: usize, direction: &[f32], step: f32, _: &StopToken) -> bool {
        let Level { image, residual, .. } = &mut self.levels[level];
        image.iter_mut().zip(direction).for_each(|(value, change)| *value += step * change);
        vectorized!(self.isa, simd => add_scaled(simd, residual, &self.projection, -step));
        true
    }
}

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[Lanes], b: &[Lanes]) -> f32 {
    let mut sum = splat(simd, 0.0);
    for (a, b) in a.iter().zip(b) {
        sum = load(simd, a).mul_add(load(simd, b), sum);
    }
    sum.reduce_sum()
}

#[inline(always)]
fn add_scaled<S: Simd>(simd: S, sum: &mut [Lanes], term: &[Lanes], scale: f32) {
    for (sum, term) in sum.iter_mut().zip(term) {
        load(simd, term).mul_add(scale, load(simd, sum)).store_array(sum);
    }
}

//! ICD as the 1993 paper has it: one pixel at a time with its exact curvature, along the rows in
//! one pass and down the columns in the next. Under the Poisson likelihood this is pixel-by-pixel
//! ascent with exact exponentials.

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_base::simd::*;
use tomostep_cost::{Likelihood, Penalty};
use tomostep_transmission::{Column, Projector, RaysMut};

use crate::slices::every_other_slice;
use crate::{Iteration, Problem, Solver, StopToken};

/// Pixels of a line that are done between two looks at the clock.
const RUN: usize = 64;

/// Within this change of its line integral no Poisson ray's curvature grows by half, so Newton's
/// step descends.
const SAFE_NEWTON_GROWTH: f32 = 0.4;

pub(super) struct Raster {
    /// For every other slice.
    walkers: Vec<Walker>,
    down_columns: bool,
    /// Counts through the runs of every line, first in the even slices and then in the odd.
    next: usize,
    squared_change: f64,
}

/// Works along one slice.
struct Walker {
    traced: Column,
    /// The new values of the present run.
    values: Vec<f32>,
}

#[derive(Clone, Copy)]
struct Run {
    down_columns: bool,
    line: usize,
    start: usize,
    length: usize,
}

impl Run {
    fn pixel(&self, index: usize) -> [usize; 2] {
        if self.down_columns {
            [self.start + index, self.line]
        } else {
            [self.line, self.start + index]
        }
    }
}

impl Raster {
    pub fn new(projector: &dyn Projector) -> Result<Self> {
        let walker = |_| Ok(Walker { traced: Column::new(projector)?, values: filled(RUN, 0.0)? });
        let walkers =
            (0..projector.grid().slices.div_ceil(2)).map(walker).collect::<Result<_>>()?;
        Ok(Self { walkers, down_columns: false, next: 0, squared_change: 0.0 })
    }

    pub fn bytes(projector: &dyn Projector) -> usize {
        projector.grid().slices.div_ceil(2) * (Column::bytes(projector) + RUN * size_of::<f32>())
    }

    fn walk(&mut self, problem: &mut Problem, parity: usize, run: Run) {
        let Problem { projector, rays, penalty, image, .. } = problem;
        let (projector, grid) = (&**projector, projector.grid());
        let walk = |slice, walker: &mut Walker, rays: &mut RaysMut| {
            vectorized!(projector.isa(), simd => walker.walk(simd, projector, slice, rays, penalty, image, run));
        };

        every_other_slice(projector, rays, parity, &mut self.walkers, walk);
        for (slice, walker) in
            image.chunks_exact_mut(grid.pixels()).skip(parity).step_by(2).zip(&self.walkers)
        {
            for (index, new) in walker.values[..run.length].iter().enumerate() {
                let [row, column] = run.pixel(index);
                let old = std::mem::replace(&mut slice[row * grid.columns + column], *new);
                self.squared_change += f64::from(new - old).powi(2);
            }
        }
    }
}

impl Walker {
    #[inline(always)]
    #[allow(clippy::too_many_arguments)]
    fn walk<S: Simd>(
        &mut self,
        simd: S,
        projector: &dyn Projector,
        slice: usize,
        rays: &mut RaysMut,
        penalty: &Penalty,
        image: &[f32],
        run: Run,
    ) {
        let grid = projector.grid();
        let stored = |[slice, row, column]: [usize; 3]| {
            image[slice * grid.pixels() + row * grid.columns + column]
        };
        for index in 0..run.length {
            let [row, column] = run.pixel(index);
            let (at, old) = ([slice, row, column], stored([slice, row, column]));
            self.values[index] = old;
            if !grid.support(row).contains(&column) {
                continue;
            }
            let latest =
                index.checked_sub(1).map(|before| (run.pixel(before), self.values[before]));
            let present = |at: [usize; 3]| match latest {
                Some(([row, column], value)) if at == [slice, row, column] => value,
                _ => stored(at),
            };
            self.traced.trace(projector, at);
            let [slope, curvature] = self.traced.parabola(rays);
            let mut new =
                penalty.improved_among(simd, grid.shape(), present, at, [slope, curvature]);
            if rays.likelihood == Likelihood::Poisson {
                let reach = SAFE_NEWTON_GROWTH / self.traced.longest().max(f32::MIN_POSITIVE);
                new = new.clamp(old - reach, old + reach);
            }
            if new != old {
                self.traced.step(rays, new - old);
                self.values[index] = new;
            }
        }
    }
}

impl Solver for Raster {
    fn advance(&mut self, problem: &mut Problem, stop: &StopToken) -> Option<Iteration> {
        let (grid, down_columns) = (*problem.projector.grid(), self.down_columns);
        let (lines, length) =
            if down_columns { (grid.columns, grid.rows) } else { (grid.rows, grid.columns) };
        let runs = length.div_ceil(RUN);
        loop {
            let (line, start) = (self.next / runs % lines, self.next % runs * RUN);
            self.walk(
                problem,
                self.next / (runs * lines),
                Run { down_columns, line, start, length: RUN.min(length - start) },
            );
            self.next = (self.next + 1) % (runs * lines * grid.slices.min(2));
            if self.next == 0 {
                self.down_columns = !down_columns;
                return Some(Iteration::new(
                    std::mem::take(&mut self.squared_change),
                    &problem.image,
                    1.0,
                ));
            }
            if stop.must_stop() {
                return None;
            }
        }
    }

    fn restart(&mut self, _: &mut Problem, _: bool) {
        (self.down_columns, self.next, self.squared_change) = (false, 0, 0.0);
    }
}

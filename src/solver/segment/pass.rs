//! One pass over the voxels, in four interlaced scans so that no direction is favored.
//!
//! Tracing a voxel's rays takes nearly all the time, and most voxels lie deep within a region. Such
//! a voxel is skipped if even its slope at the start of the pass, with no curvature against it,
//! cannot pay for a new boundary. A pass that changes nothing has therefore missed nothing.

use rayon::prelude::*;
use tomostep_base::Result;
use tomostep_base::memory::reserved;
use tomostep_cost::{Likelihood, Penalty};
use tomostep_transmission::{Column, Projector, RaysMut};

use crate::Problem;
use crate::slices::every_other_slice;

/// The first row and column of each scan.
const SCANS: [[usize; 2]; 4] = [[0, 0], [1, 1], [0, 1], [1, 0]];

/// Columns of a row that are done between two looks at the clock.
const RUN: usize = 256;

/// Voxels that are traced at a time, where threads share a slice.
const SHARED_COLUMNS: usize = 32;

/// Fewer than this are not worth handing to another thread.
const LEAST_COLUMNS: usize = 8;

/// A gain below this share of the terms that make it up may be rounding, and could go in circles.
const LEAST_GAIN: f32 = 1e-5;

pub(super) struct InterlacedPass {
    /// They take every other slice, since neighbors must not change at the same time.
    workers: Vec<SliceWorker>,
    /// Counts through the runs of a scan's rows, the scans, the two parities and the groups of
    /// slices.
    next: usize,
}

struct SliceWorker {
    traced_columns: Vec<Column>,
    /// The columns of the present run that may change, and their labels.
    candidates: Vec<(usize, u32)>,
}

/// What the workers read.
#[derive(Clone, Copy)]
struct PassInputs<'a> {
    projector: &'a dyn Projector,
    penalty: &'a Penalty,
    densities: &'a [f32],
    image: &'a [f32],
    negative_gradient: &'a [f32],
    labels: &'a [u32],
}

/// All but the data term, as a function of one voxel: its value, its linear and proximal terms, and
/// its neighbors' values with beta b for each.
struct LocalCost {
    value: f32,
    own_slope: f32,
    proximal_weight: f32,
    neighbors: [(f32, f32); 10],
}

/// How many workers there are, and how many columns each traces at a time.
fn counts(projector: &dyn Projector, threads: usize) -> [usize; 2] {
    let most = if projector.has_independent_slices() { 2 * threads } else { 1 };
    let workers = projector.grid().slices.div_ceil(2).min(most);
    [workers, if workers < threads { SHARED_COLUMNS } else { 1 }]
}

impl InterlacedPass {
    pub fn new(projector: &dyn Projector, threads: usize) -> Result<Self> {
        let [workers, traced_columns] = counts(projector, threads);
        let worker = |_| {
            let traced_columns =
                (0..traced_columns).map(|_| Column::new(projector)).collect::<Result<_>>()?;
            Ok(SliceWorker { traced_columns, candidates: reserved(RUN)? })
        };
        Ok(Self { workers: (0..workers).map(worker).collect::<Result<_>>()?, next: 0 })
    }

    pub fn bytes(projector: &dyn Projector, threads: usize) -> usize {
        let [workers, traced_columns] = counts(projector, threads);
        workers * (traced_columns * Column::bytes(projector) + RUN * size_of::<(usize, u32)>())
    }

    pub fn rewind(&mut self) {
        self.next = 0;
    }

    pub fn is_between_passes(&self) -> bool {
        self.next == 0
    }

    /// Does the next run of each worker, and returns the squared norm of the change.
    pub fn work(
        &mut self,
        problem: &mut Problem,
        densities: &[f32],
        negative_gradient: &[f32],
        labels: &mut [u32],
    ) -> f64 {
        let Problem { projector, rays, penalty, image, .. } = problem;
        let (grid, group) = (projector.grid(), 2 * self.workers.len());
        let counts = [
            grid.columns.div_ceil(RUN),
            grid.rows.div_ceil(2),
            SCANS.len(),
            grid.slices.min(2),
            grid.slices.div_ceil(group),
        ];
        // `next` is a number whose digits have these bases, the fastest first.
        let mut rest = self.next;
        let [run, half_row, scan, parity, groups] = counts.map(|count| {
            let digit = rest % count;
            rest /= count;
            digit
        });
        self.next = (self.next + 1) % counts.iter().product::<usize>();
        let (first, row) = (groups * group + parity, 2 * half_row + SCANS[scan][0]);
        if first >= grid.slices || row >= grid.rows {
            return 0.0;
        }
        let support = grid.support(row);
        let columns = (run * RUN + SCANS[scan][1]..(run + 1) * RUN)
            .step_by(2)
            .filter(|column| support.contains(column));
        let inputs = PassInputs {
            projector: &**projector,
            penalty,
            densities,
            image,
            negative_gradient,
            labels,
        };
        every_other_slice(
            inputs.projector,
            rays,
            first,
            &mut self.workers,
            |slice, worker, rays| {
                worker.update_run(&inputs, rays, [slice, row], columns.clone());
            },
        );
        let mut squared_change = 0.0;
        for (slice, worker) in (first..grid.slices).step_by(2).zip(&self.workers) {
            for &(column, label) in &worker.candidates {
                let (voxel, density) = (
                    slice * grid.pixels() + row * grid.columns + column,
                    densities[label as usize],
                );
                squared_change += f64::from(density - image[voxel]).powi(2);
                (image[voxel], labels[voxel]) = (density, label);
            }
        }
        squared_change
    }
}

impl SliceWorker {
    fn update_run(
        &mut self,
        inputs: &PassInputs,
        rays: &mut RaysMut,
        [slice, row]: [usize; 2],
        columns: impl Iterator<Item = usize>,
    ) {
        let (projector, grid) = (inputs.projector, inputs.projector.grid());
        let start = slice * grid.pixels() + row * grid.columns;
        let may_change = columns.filter(|&column| {
            let (local_cost, slope) = (
                inputs.local_cost([slice, row, column]),
                -inputs.negative_gradient[start + column],
            );
            let may_gain = |density: &f32| {
                slope * (density - local_cost.value) + local_cost.change(*density) < 0.0
            };
            local_cost.is_on_boundary() || inputs.densities.iter().any(may_gain)
        });
        self.candidates.clear();
        self.candidates.extend(may_change.map(|column| (column, inputs.labels[start + column])));

        for candidates in self.candidates.chunks_mut(self.traced_columns.len()) {
            let traced_columns =
                self.traced_columns.par_iter_mut().zip(&*candidates).with_min_len(LEAST_COLUMNS);
            traced_columns
                .for_each(|(traced, (column, _))| traced.trace(projector, [slice, row, *column]));
            for (traced, (column, label)) in self.traced_columns.iter().zip(candidates) {
                let local_cost = inputs.local_cost([slice, row, *column]);
                if let Some(best) = local_cost.best(inputs.densities, traced, rays) {
                    traced.step(rays, inputs.densities[best] - local_cost.value);
                    *label = best as u32;
                }
            }
        }
    }
}

impl PassInputs<'_> {
    #[inline(always)]
    fn local_cost(&self, at: [usize; 3]) -> LocalCost {
        let (shape, prior) = (self.projector.grid().shape(), &self.penalty.prior);
        let index = |[slice, row, column]: [usize; 3]| (slice * shape[1] + row) * shape[2] + column;
        let value = self.image[index(at)];
        let mut neighbors = [(value, 0.0); 10];
        for (neighbor, (offset, weight)) in neighbors.iter_mut().zip(prior.links()) {
            let other: [usize; 3] =
                std::array::from_fn(|axis| at[axis].wrapping_add_signed(offset[axis]));
            if weight > 0.0 && (0..3).all(|axis| other[axis] < shape[axis]) {
                *neighbor = (self.image[index(other)], prior.beta * weight);
            }
        }
        LocalCost {
            value,
            own_slope: self.penalty.own_slope(index(at), value),
            proximal_weight: self.penalty.proximal_weight,
            neighbors,
        }
    }
}

impl LocalCost {
    fn is_on_boundary(&self) -> bool {
        self.neighbors.iter().any(|neighbor| neighbor.0 != self.value)
    }

    /// The change in all but the data term.
    #[inline(always)]
    fn change(&self, density: f32) -> f32 {
        let agreeing = |value: f32| -> f32 {
            self.neighbors
                .iter()
                .map(|(other, weight)| if *other == value { *weight } else { 0.0 })
                .sum()
        };
        let step = density - self.value;
        (agreeing(self.value) - agreeing(density))
            + (self.own_slope + self.proximal_weight * step / 2.0) * step
    }

    /// The label that lowers the cost most, if any does.
    fn best(&self, densities: &[f32], traced: &Column, rays: &mut RaysMut) -> Option<usize> {
        let [slope, curvature] = traced.parabola(rays);
        let (mut best, mut least) = (None, 0.0);
        for (label, &density) in densities.iter().enumerate() {
            let (step, rest) = (density - self.value, self.change(density));
            if slope * step + rest >= least {
                continue;
            }
            let data = match rays.likelihood {
                Likelihood::Quadratic => (slope + curvature * step / 2.0) * step,
                Likelihood::Poisson => rays.grow_scattered(traced.entries(), step, false) as f32,
            };
            let change = data + rest + LEAST_GAIN * ((slope * step).abs() + rest.abs());
            if change < least {
                (best, least) = (Some(label), change);
            }
        }
        best
    }
}

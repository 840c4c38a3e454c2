//! An offset for each detector pixel, estimated along with the image.
//!
//! ```text
//! cost(x, o) = data(Ax + o) + prior(x) + sum of o^2 / (2 v)
//! ```
//!
//! A ring about the axis fits the data as well as a stripe does, so the two priors decide between
//! them. The variances `v` are measured: a detector that shows no stripes gets no offsets.
//! The offsets are kept subtracted from the measured line integrals, so no solver knows of them.

use rayon::prelude::*;

use super::{Layout, Rays, Slab};
use crate::error::Result;
use crate::memory::filled;
use crate::scan::Stripes;
use crate::simd::*;

/// No offset moves farther at once, so that a Newton step is safe under the Poisson likelihood.
const LONGEST_STEP: f32 = 0.1;

/// The image gives up a ring only a little in each pass, so offsets overshoot to lead it. Below 2,
/// the cost still falls.
const RELAXATION: f32 = 1.85;

/// Each array is like one slot of every slab.
pub(crate) struct Rings {
    offsets: Vec<f32>,
    variances: Vec<f32>,
    /// Sums over the views.
    sums: Vec<[f32; 4]>,
    steps: Vec<f32>,
    stripes: Stripes,
}

impl Rings {
    pub fn new(layout: &Layout) -> Result<Self> {
        let pixels = layout.length() / layout.views;
        Ok(Self {
            offsets: filled(pixels, 0.0)?,
            variances: filled(pixels, 0.0)?,
            sums: filled(pixels, [0.0; 4])?,
            steps: filled(pixels, 0.0)?,
            stripes: Stripes::new(layout.channels.len())?,
        })
    }

    pub fn bytes(layout: &Layout) -> usize {
        7 * size_of::<f32>() * layout.length() / layout.views + 48 * layout.stride
    }

    /// Starts the offsets anew, from the measurements alone. The rays must be fitted again.
    pub fn estimate(&mut self, layout: &Layout, rays: &mut Rays) {
        for slab in &layout.slabs {
            let pixels = pixels_of(layout, slab);
            let has_weight =
                |slot: &usize| rays.counts[layout.slot(slab, *slot)].iter().any(|&y| y > 0.0);
            let present = (0..layout.views).filter(has_weight);
            let (count, sums) = (present.clone().count(), &mut self.sums[pixels.clone()]);
            sums.fill([0.0; 4]);
            for (rank, slot) in present.enumerate() {
                let (slot, half) = (layout.slot(slab, slot), 2 * rank / count);
                for (sums, line) in sums.iter_mut().zip(&rays.measured[slot]) {
                    sums[half] += line;
                }
            }
            let shares = [count.div_ceil(2), count / 2].map(|views| 1.0 / views.max(1) as f64);
            let center = f64::from(slab.center) - layout.channels.start as f64;
            for lane in 0..slab.slices.len() {
                let row = layout
                    .channels
                    .clone()
                    .map(|channel| pixels.start + channel * slab.lanes + lane);
                for (channel, pixel) in row.clone().enumerate() {
                    for (half, share) in shares.iter().enumerate() {
                        let mean = f64::from(self.sums[pixel][half]) * share;
                        self.stripes.halves[half][channel] = mean + f64::from(self.offsets[pixel]);
                    }
                }
                self.stripes.estimate(center);
                for (channel, pixel) in row.enumerate() {
                    self.variances[pixel] = self.stripes.variances[channel] as f32;
                    self.steps[pixel] = self.stripes.offsets[channel] as f32 - self.offsets[pixel];
                }
            }
        }
        self.take_steps(layout, &mut rays.measured);
    }

    /// Takes the offsets out of a view that has just been measured.
    pub fn correct_view(&self, layout: &Layout, view: usize, measured: &mut [f32]) {
        for slab in &layout.slabs {
            let lines = &mut measured[layout.slot(slab, layout.slots[view])];
            subtract(lines, &self.offsets[pixels_of(layout, slab)]);
        }
    }

    /// Moves every offset past its minimum for the present image.
    pub fn update(&mut self, isa: Isa, layout: &Layout, rays: &mut Rays) {
        const RUN: usize = 256;
        for slab in &layout.slabs {
            let pixels = pixels_of(layout, slab);
            let runs = self.steps[pixels.clone()].par_chunks_mut(RUN).enumerate();
            runs.for_each(|(run, steps)| {
                let [mut pulls, mut stiffness] = [[0.0; RUN]; 2];
                for slot in 0..layout.views {
                    let rays_of_run = layout.slot(slab, slot).start + run * RUN..;
                    let terms =
                        rays.residual[rays_of_run.clone()].iter().zip(&rays.weight[rays_of_run]);
                    let sums = pulls[..steps.len()].iter_mut().zip(&mut stiffness);
                    for ((pull, stiffness), (residual, weight)) in sums.zip(terms) {
                        (*pull, *stiffness) = (*pull + residual, *stiffness + weight);
                    }
                }
                for (index, step) in steps.iter_mut().enumerate() {
                    let pixel = pixels.start + run * RUN + index;
                    let (offset, variance) = (self.offsets[pixel], self.variances[pixel]);
                    let newton =
                        (variance * pulls[index] - offset) / (variance * stiffness[index] + 1.0);
                    *step = (RELAXATION * newton).clamp(-LONGEST_STEP, LONGEST_STEP);
                }
            });
            let mut rest = rays.as_mut();
            rest.split_off(slab.rays.start);
            vectorized!(isa, simd => {
                for start in (0..slab.rays.len()).step_by(pixels.len()) {
                    rest.grow(simd, start, &self.steps[pixels.clone()], 1.0);
                }
            });
        }
        self.take_steps(layout, &mut rays.measured);
    }

    /// The offsets' own part of the cost.
    pub fn cost(&self) -> f64 {
        let free =
            self.offsets.iter().zip(&self.variances).filter(|(_, variance)| **variance > 0.0);
        free.map(|(offset, variance)| f64::from(offset * offset / variance) / 2.0).sum()
    }

    fn take_steps(&mut self, layout: &Layout, measured: &mut [f32]) {
        for slab in &layout.slabs {
            let steps = &self.steps[pixels_of(layout, slab)];
            measured[slab.rays.clone()]
                .par_chunks_mut(steps.len())
                .for_each(|lines| subtract(lines, steps));
        }
        self.offsets.iter_mut().zip(&self.steps).for_each(|(offset, step)| *offset += step);
    }
}

fn pixels_of(layout: &Layout, slab: &Slab) -> std::ops::Range<usize> {
    slab.rays.start / layout.views..slab.rays.end / layout.views
}

fn subtract(lines: &mut [f32], offsets: &[f32]) {
    lines.iter_mut().zip(offsets).for_each(|(line, offset)| *line -= offset);
}

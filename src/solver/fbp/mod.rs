//! Filtered backprojection with a raised-cosine roll-off: a solver, and every solver's start.
//!
//! ```text
//! for each view:
//!     weigh each ray by the share of its line that it stands for
//!     convolve with the ramp filter
//! back project
//! ```
//!
//! Fans follow Kak and Slaney, Principles of Computerized Tomographic Imaging, section 3.4.

mod coverage;

use std::f64::consts::PI;
use std::sync::Arc;

use rayon::prelude::*;
use realfft::num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::{Iteration, Method, Pace, Problem, Solver};
use crate::error::Result;
use crate::geometry::{Beam, Grid, Scanner};
use crate::memory::filled;
use crate::model::transmission::{Layout, Slab};
use crate::parallel::{self, PerThread};
use crate::simd::LANES;
use coverage::Coverage;

pub(super) const METHOD: Method = Method {
    name: "fbp",
    settle: |_, _| Ok(()),
    lone_slices: |_| false,
    has_labels: false,
    bytes: |_| 0,
    build: |_| Ok(Box::new(Finished)),
};

/// The start is already the answer.
struct Finished;

impl Solver for Finished {
    fn advance(&mut self, _: &mut Problem, _: &Pace) -> Option<Iteration> {
        Some(Iteration { settled: true, ..Iteration::default() })
    }

    fn restart(&mut self, _: &mut Problem, _: bool) {}
}

pub(crate) struct Fbp {
    filter: Filter,
    coverage: Coverage,
    rooms: PerThread<Room>,
    /// How far the object goes from the axis, in channels.
    object_half_width: f32,
}

struct Filter {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    response: Vec<f32>,
}

struct Room {
    signal: Vec<f32>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// The filtered guards and channels of each lane.
    rows: Vec<f32>,
    /// For each guard and channel: the weight before the filter, and the one after.
    weights: Vec<[f32; 2]>,
}

impl Fbp {
    /// `cutoff` is where the response ends, over the Nyquist frequency.
    pub fn new(
        scanner: &Scanner,
        layout: &Layout,
        object_half_width: f64,
        cutoff: f64,
        threads: usize,
    ) -> Result<Self> {
        let filter = Filter::new(scanner, Self::length(layout), layout.stride, cutoff);
        let room = || {
            let scratch = filter.forward.get_scratch_len().max(filter.inverse.get_scratch_len());
            Ok(Room {
                signal: filter.forward.make_input_vec(),
                spectrum: filter.forward.make_output_vec(),
                scratch: filled(scratch, Complex32::ZERO)?,
                rows: filled(LANES * layout.stride, 0.0)?,
                weights: filled(layout.stride, [0.0; 2])?,
            })
        };
        let rooms = PerThread::new(threads, room)?;
        Ok(Self {
            filter,
            coverage: Coverage::new(layout.views)?,
            rooms,
            object_half_width: object_half_width as f32,
        })
    }

    pub fn bytes(layout: &Layout, threads: usize) -> usize {
        (threads * (LANES + 10) * layout.stride + 16 * layout.views) * size_of::<f32>()
    }

    /// Long enough that the convolution does not wrap, and quick to transform.
    fn length(layout: &Layout) -> usize {
        let step = (2 * layout.stride).next_power_of_two() / 8;
        let length = (2 * layout.stride).next_multiple_of(step.max(2));
        if length == 7 * step { 8 * step } else { length }
    }

    /// Replaces the image with the FBP of the views that `has_view` names. The rays' residual is
    /// overwritten, so [`Problem::adopt_image`] must follow.
    pub fn run(
        &mut self,
        scanner: &Scanner,
        problem: &mut Problem,
        has_view: impl Fn(usize) -> bool,
    ) {
        let Problem { projector, rays, image, sweep, .. } = problem;
        let (layout, grid) = (&projector.layout, projector.grid);
        self.coverage.measure(scanner, layout, has_view);
        for slab in &layout.slabs {
            let length = layout.stride * slab.lanes;
            let slots = rays.residual[slab.rays.clone()]
                .par_chunks_mut(length)
                .zip(rays.measured[slab.rays.clone()].par_chunks(length));
            parallel::each(slots.enumerate(), |(slot, (filtered, measured))| {
                let room = &mut *self.rooms.own();
                self.weigh(scanner, layout, slab, slot, grid.pixel_size, &mut room.weights);
                self.filter_slot(layout, slab, measured, filtered, room);
            });
        }
        // Beyond the guards only some views reach a pixel, and the sum means nothing.
        let seen = f64::from(
            layout.slabs[0].center.min(layout.stride as f32 - 1.0 - layout.slabs[0].center),
        );
        let seen = Grid { support_radius: scanner.ray(seen - 1.0).1.abs(), ..grid };
        projector.weigh_for_fbp(true);
        sweep.rewind();
        sweep.back_project(projector, &rays.residual, image, || false);
        projector.weigh_for_fbp(false);
        parallel::each(image.par_chunks_mut(grid.pixels()), |slice| seen.clear_outside(slice));
    }

    fn weigh(
        &self,
        scanner: &Scanner,
        layout: &Layout,
        slab: &Slab,
        slot: usize,
        pixel_size: f64,
        weights: &mut [[f32; 2]],
    ) {
        // The back projection multiplies by a pixel's area, over a channel's width.
        let unit = (1.0 / (pixel_size * pixel_size)) as f32;
        let mut latest = None;
        for (channel, weight) in weights.iter_mut().enumerate() {
            let offset = channel as f32 - slab.center;
            let (turn, cosine) = match scanner.beam {
                Beam::Parallel => (0.0, 1.0),
                Beam::Fan { .. } => {
                    let turn = scanner.ray(f64::from(offset)).0;
                    (turn, turn.cos().max(0.0) as f32)
                }
            };
            let share = self.coverage.share(slot, turn, offset, &mut latest);
            *weight = [share * cosine, unit * cosine];
        }
        weights[0][1] = 0.0;
        weights[layout.stride - 1][1] = 0.0;
    }

    fn filter_slot(
        &self,
        layout: &Layout,
        slab: &Slab,
        measured: &[f32],
        filtered: &mut [f32],
        room: &mut Room,
    ) {
        let Room { signal, spectrum, scratch, rows, weights } = room;
        let rows = &mut rows[..layout.stride * slab.slices.len()];
        for (lane, row) in rows.chunks_exact_mut(layout.stride).enumerate() {
            let (inside, padding) = signal.split_at_mut(layout.stride);
            for (value, ray) in inside.iter_mut().zip(measured.chunks_exact(slab.lanes)) {
                *value = ray[lane];
            }
            padding.fill(0.0);
            self.extend(layout, slab.center, signal, weights);
            let done = self.filter.forward.process_with_scratch(signal, spectrum, scratch);
            spectrum.iter_mut().zip(&self.filter.response).for_each(|(value, gain)| *value *= gain);
            let done =
                done.and(self.filter.inverse.process_with_scratch(spectrum, signal, scratch));
            done.expect("the buffers were made for these transforms");
            for ((value, signal), weight) in row.iter_mut().zip(&*signal).zip(&*weights) {
                *value = signal * weight[1];
            }
        }
        for (channel, ray) in filtered.chunks_exact_mut(slab.lanes).enumerate() {
            ray.fill(0.0);
            for (value, row) in ray.iter_mut().zip(rows.chunks_exact(layout.stride)) {
                *value = row[channel];
            }
        }
    }

    /// Weighs a row, after continuing it past the detector's ends as a round object would.
    fn extend(&self, layout: &Layout, center: f32, signal: &mut [f32], weights: &[[f32; 2]]) {
        let chord = |channel: isize| {
            (self.object_half_width.powi(2) - (channel as f32 - center).powi(2)).max(0.0).sqrt()
        };
        let (length, stride) = (signal.len() as isize, layout.stride as isize);
        for (end, direction) in
            [(layout.channels.start as isize, -1), (layout.channels.end as isize - 1, 1)]
        {
            let (value, end_chord) = (signal[end as usize], chord(end));
            let room = -(length - stride) / 2..stride + (length - stride) / 2;
            let beyond = (1..).map(|step| end + direction * step);
            for channel in beyond.take_while(|&channel| {
                room.contains(&channel) && end_chord.min(chord(channel)) > 0.0
            }) {
                let weight = if (0..stride).contains(&channel) {
                    1.0
                } else {
                    weights[channel.clamp(0, stride - 1) as usize][0]
                };
                signal[channel.rem_euclid(length) as usize] =
                    weight * value * (chord(channel) / end_chord).min(1.0);
            }
        }
        signal.iter_mut().zip(weights).for_each(|(value, weight)| *value *= weight[0]);
    }
}

impl Filter {
    /// The ramp is built from its samples in space, which gets the mean of an image right.
    fn new(scanner: &Scanner, length: usize, stride: usize, cutoff: f64) -> Self {
        let mut planner = RealFftPlanner::new();
        let (forward, inverse) =
            (planner.plan_fft_forward(length), planner.plan_fft_inverse(length));
        let mut ramp: Vec<f32> = (0..length)
            .map(|index| {
                let distance = index.min(length - index) as f64;
                let bend = match scanner.beam {
                    Beam::Fan { curved: true, .. } => {
                        let angle =
                            scanner.ray(distance.min(stride as f64)).0.abs().clamp(1e-9, 3.0);
                        (angle / angle.sin()).powi(2)
                    }
                    _ => 1.0,
                };
                match index {
                    0 => 0.25,
                    _ if index % 2 == 0 => 0.0,
                    _ => (-bend / (PI * distance).powi(2)) as f32,
                }
            })
            .collect();
        let mut spectrum = forward.make_output_vec();
        forward
            .process(&mut ramp, &mut spectrum)
            .expect("the buffers were made for this transform");
        let response = spectrum.iter().enumerate().map(|(index, ramp)| {
            let frequency = (2.0 * index as f64 / length as f64 / cutoff).min(1.0);
            ramp.re * ((1.0 + (PI * frequency).cos()) / 2.0 / length as f64) as f32
        });
        Self { response: response.collect(), forward, inverse }
    }
}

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
mod filter;

use coverage::Coverage;
use filter::{Filter, Passband, Row};
use rayon::prelude::*;
use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_base::parallel::{self, PerThread};
use tomostep_base::simd::LANES;
use tomostep_geometry::{Beam, Grid, Scanner};
use tomostep_model::transmission::{Layout, Rays, Slab};
use tomostep_options::choices;

use super::{Iteration, Method, Pace, Priors, Problem, Solver};

pub(super) const METHOD: Method = Method {
    solver: choices::Solver::Fbp,
    priors: Priors::Convex,
    is_direct: true,
    settle: |_, _| Ok(()),
    lone_slices: |_| false,
    labels: None,
    bytes: |_| 0,
    build: |_| Ok(Box::new(Finished)),
};

/// No line integral is corrected by more. Under the Poisson likelihood the misfit is a linear guess.
const LONGEST_CORRECTION: f32 = 2.0;

/// The share of a negative value that goes on to the next pixel.
const CARRIED: f32 = 0.98;

/// The start is already the answer.
struct Finished;

impl Solver for Finished {
    fn advance(&mut self, _: &mut Problem, _: &Pace) -> Option<Iteration> {
        Some(Iteration { settled: true, ..Iteration::default() })
    }

    fn restart(&mut self, _: &mut Problem, _: bool) {}
}

pub struct Fbp {
    filter: Filter,
    coverage: Coverage,
    rooms: PerThread<Room>,
    /// How far the object goes from the axis, in channels.
    object_half_width: f32,
}

struct Room {
    row: Row,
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
        let filter = Filter::new(scanner, layout.stride, cutoff);
        let room = || {
            Ok(Room {
                row: filter.row()?,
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

    /// Replaces the image with the FBP of the views that `has_view` names. The rays' residual is
    /// overwritten, so [`Problem::adopt_image`] must follow.
    pub fn run(
        &mut self,
        scanner: &Scanner,
        problem: &mut Problem,
        has_view: impl Fn(usize) -> bool,
    ) {
        self.coverage.measure(scanner, &problem.projector.layout, has_view);
        problem.clear_image();
        self.add(scanner, problem, |_, measured, _, lines| {
            lines.copy_from_slice(measured);
            Passband::Whole
        });
    }

    /// Adds the FBP of what the image leaves unexplained, as [`Self::run`] would. That fills a
    /// wedge of directions at once, which takes ICD many passes. In slots that are not new, the
    /// fine part of the residual is noise, and is left out.
    pub fn correct(
        &mut self,
        scanner: &Scanner,
        problem: &mut Problem,
        has_view: impl Fn(usize) -> bool,
        is_new: impl Fn(usize) -> bool + Sync,
    ) {
        self.coverage.measure(scanner, &problem.projector.layout, has_view);
        self.add(scanner, problem, |slot, _, weights, lines| {
            for (residual, weight) in lines.iter_mut().zip(weights) {
                let misfit = if *weight > 0.0 { *residual / weight } else { 0.0 };
                *residual = misfit.clamp(-LONGEST_CORRECTION, LONGEST_CORRECTION);
            }
            if is_new(slot) { Passband::Whole } else { Passband::Broad }
        });
    }

    /// Whether the views that `has_view` names span less than a whole scan's arc.
    pub fn leaves_wedge(
        &mut self,
        scanner: &Scanner,
        layout: &Layout,
        has_view: impl Fn(usize) -> bool,
    ) -> bool {
        self.coverage.measure(scanner, layout, has_view);
        self.coverage.leaves_wedge(scanner)
    }

    /// Adds to the image the FBP of what `fill` puts in place of each slot's residual, given the
    /// slot, its measured line integrals and its weights.
    fn add(
        &self,
        scanner: &Scanner,
        problem: &mut Problem,
        fill: impl Fn(usize, &[f32], &[f32], &mut [f32]) -> Passband + Sync,
    ) {
        let Problem { projector, rays, image, sweep, penalty, .. } = problem;
        let Rays { measured, residual, weight, .. } = rays;
        let (layout, grid) = (&projector.layout, projector.grid);
        for slab in &layout.slabs {
            let slots = residual[slab.rays.clone()].par_chunks_mut(layout.stride * slab.lanes);
            parallel::each(slots.enumerate(), |(slot, lines)| {
                let (room, rays) = (&mut *self.rooms.own(), layout.slot(slab, slot));
                let passband = fill(slot, &measured[rays.clone()], &weight[rays], lines);
                self.weigh(scanner, layout, slab, slot, grid.pixel_size, &mut room.weights);
                self.filter_slot(layout, slab, lines, passband, room);
            });
        }
        // Beyond the guards only some views reach a pixel, and the sum means nothing.
        let seen = f64::from(
            layout.slabs[0].center.min(layout.stride as f32 - 1.0 - layout.slabs[0].center),
        );
        let seen = Grid { support_radius: scanner.ray(seen - 1.0).1.abs(), ..grid };
        projector.weigh_for_fbp(true);
        sweep.add_back_projection(projector, residual, &seen, image);
        projector.weigh_for_fbp(false);
        if penalty.floor == 0.0 {
            parallel::each(image.par_chunks_mut(grid.pixels()), |slice| {
                carry_negatives(slice, grid.columns);
            });
        }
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
        lines: &mut [f32],
        passband: Passband,
        room: &mut Room,
    ) {
        let Room { row: padded, rows, weights } = room;
        let rows = &mut rows[..layout.stride * slab.slices.len()];
        for (lane, row) in rows.chunks_exact_mut(layout.stride).enumerate() {
            let (inside, padding) = padded.signal.split_at_mut(layout.stride);
            for (value, ray) in inside.iter_mut().zip(lines.chunks_exact(slab.lanes)) {
                *value = ray[lane];
            }
            padding.fill(0.0);
            self.extend(layout, slab.center, &mut padded.signal, weights);
            self.filter.apply(padded, passband);
            for ((value, signal), weight) in row.iter_mut().zip(&padded.signal).zip(&*weights) {
                *value = signal * weight[1];
            }
        }
        for (channel, ray) in lines.chunks_exact_mut(slab.lanes).enumerate() {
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

/// Takes each negative value from the pixel below instead. Merely clipping them would fill noisy air
/// with mass that no ray saw, which ICD's first tiles would then take out of the object.
fn carry_negatives(slice: &mut [f32], columns: usize) {
    for start in (columns..slice.len()).step_by(columns) {
        let (above, below) = slice[start - columns..start + columns].split_at_mut(columns);
        for (above, below) in above.iter_mut().zip(below) {
            *below += CARRIED * above.min(0.0);
            *above = above.max(0.0);
        }
    }
}

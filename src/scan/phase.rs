//! Phase retrieval for one material in the near field (Paganin et al. 2002).
//!
//! ```text
//! for each view:
//!     filter the transmitted share by 1 / (1 + L^2 k^2), mirrored at the edges
//!     take the logarithm
//! ```

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use rustdct::{DctPlanner, TransformType2And3};
use tomostep_base::memory::filled;
use tomostep_base::parallel::{self, PerThread};
use tomostep_base::{Result, error};
use tomostep_geometry::Scanner;
use tomostep_options::Options;
use tomostep_options::table::{
    DELTA_OVER_BETA, ENERGY, PHASE_LENGTH, PROPAGATION_DISTANCE, THREADS,
};

use crate::hardening::Hardening;
use crate::rays::{Converter, Piece, Rays, transmitted};

/// A photon's wavelength in millimeters, times its energy in keV.
const WAVELENGTH_AT_ONE_KEV: f64 = 1.239_841_984e-6;

/// The filter is felt over this many times L, and this many rows more.
const LENGTHS_FELT: f64 = 7.0;
const ROWS_FELT: usize = 4;

/// Ringing beside an opaque part must not make the transmission negative.
const LEAST_TRANSMISSION: f32 = 1e-9;

/// Sets `phase-length` from `delta-over-beta`, if only that is given. `unit` is the unit of length,
/// in millimeters.
pub fn settle_length(scanner: &Scanner, unit: Option<f64>, options: &mut Options) -> Result<()> {
    let Some(ratio) = options.number(DELTA_OVER_BETA).filter(|_| !options.is_set(PHASE_LENGTH))
    else {
        return Ok(());
    };
    let lacks = |what| error!(Argument, "'delta-over-beta' needs {what}, or else 'phase-length'");
    let energy = options.number(ENERGY).ok_or_else(|| lacks("the 'energy' in keV"))?;
    let unit = unit.ok_or_else(|| lacks("the 'channel-size' and its 'length-unit'"))?;
    let distances = scanner.beam.distances();
    let distance = (options.number(PROPAGATION_DISTANCE))
        .or(distances.map(|[source, detector]| (detector - source).abs() * unit))
        .ok_or_else(|| lacks("the 'propagation-distance' in mm"))?;
    // A magnified image is that of a parallel beam over a shorter way (Fresnel's scaling).
    let distance = distance * distances.map_or(1.0, |[source, detector]| source / detector);
    let squared = ratio * WAVELENGTH_AT_ONE_KEV / energy * distance / (4.0 * PI);
    options.set_number(PHASE_LENGTH, squared.sqrt() / unit)
}

/// L, in rows and in channels.
#[derive(Clone, Copy, Debug)]
pub struct PhaseFilter([f64; 2]);

impl PhaseFilter {
    pub fn of(scanner: &Scanner, options: &Options) -> Option<Self> {
        let length = options.number(PHASE_LENGTH).filter(|&length| length > 0.0)?;
        Some(Self([length / scanner.row_at_axis(), length / scanner.channel_at_axis()]))
    }

    /// The rows of a detector that are felt in some of them.
    pub fn rows_felt(self, rows: Range<usize>, height: usize) -> Range<usize> {
        let reach = ((LENGTHS_FELT * self.0[0]).ceil() as usize).saturating_add(ROWS_FELT);
        rows.start.saturating_sub(reach)..rows.end.saturating_add(reach).min(height)
    }

    /// The pixels over which the filter averages noise. A ray stands for that many times its photons.
    fn pixels_averaged(self, shape: [usize; 2]) -> f32 {
        let squares = |axis: usize| {
            (0..shape[axis])
                .map(move |k| (self.0[axis] * PI * k as f64 / shape[axis] as f64).powi(2))
        };
        let gains =
            squares(0).flat_map(|down| squares(1).map(move |it| (1.0 + down + it).powi(-2)));
        ((shape[0] * shape[1]) as f64 / gains.sum::<f64>()) as f32
    }
}

/// One direction of a view.
struct Side {
    transform: Arc<dyn TransformType2And3<f32>>,
    /// `L^2 k^2` for each cosine.
    squares: Vec<f32>,
}

struct Scratch {
    view: Vec<f32>,
    column: Vec<f32>,
    transform: Vec<f32>,
}

/// For views of one shape. Nothing here allocates after [`Self::new`].
pub(super) struct Retrieval {
    sides: [Side; 2],
    pixels_averaged: f32,
    hardening: Hardening,
    scratch: PerThread<Scratch>,
}

impl Retrieval {
    /// For `shape` of a detector of `height` rows. Takes the hardening from the converter, since it
    /// is of the retrieved line integrals.
    pub fn new(
        filter: PhaseFilter,
        (shape, height): ([usize; 2], usize),
        converter: &mut Converter,
        options: &Options,
    ) -> Result<Self> {
        let mut planner = DctPlanner::new();
        let sides = [0, 1].map(|axis| {
            let square = |k| (filter.0[axis] * PI * k as f64 / shape[axis] as f64).powi(2) as f32;
            let squares = (0..shape[axis]).map(square).collect();
            Side { transform: planner.plan_dct2(shape[axis]), squares }
        });
        let room = sides.iter().map(|side| side.transform.get_scratch_len()).fold(0, usize::max);
        let scratch = PerThread::new(options.count(THREADS).unwrap_or(1), || {
            let [view, column, transform] =
                [shape[0] * shape[1], shape[0], room].map(|length| filled(length, 0.0));
            Ok(Scratch { view: view?, column: column?, transform: transform? })
        })?;
        let hardening = std::mem::take(&mut converter.hardening);
        Ok(Self {
            sides,
            pixels_averaged: filter.pixels_averaged([height, shape[1]]),
            hardening,
            scratch,
        })
    }

    pub fn apply(&self, piece: &mut Piece) {
        let pixels = piece.rows * piece.channels;
        let views = piece.counts.par_chunks_mut(pixels).zip(piece.lines.par_chunks_mut(pixels));
        if piece.background.is_empty() {
            parallel::each(views, |(counts, lines)| {
                self.retrieve(Rays { counts, lines, background: &mut [] });
            });
        } else {
            let views = views.zip(piece.background.par_chunks_mut(pixels));
            parallel::each(views, |((counts, lines), background)| {
                self.retrieve(Rays { counts, lines, background });
            });
        }
    }

    fn retrieve(&self, Rays { counts, lines, background }: Rays) {
        let (scratch, channels) = (&mut *self.scratch.own(), self.sides[1].squares.len());
        scratch.view.iter_mut().zip(&*lines).for_each(|(share, line)| *share = (-line).exp());
        self.filter(scratch);
        for (ray, share) in scratch.view.iter().enumerate() {
            let line = -share.max(LEAST_TRANSMISSION).ln();
            if counts[ray] >= 0.0 {
                let stray = background.get(ray).copied().unwrap_or(0.0);
                let passed = transmitted(counts[ray], stray) * (lines[ray] - line).exp();
                counts[ray] = self.pixels_averaged * (passed + stray);
            }
            lines[ray] = line;
        }
        background.iter_mut().for_each(|photons| *photons *= self.pixels_averaged);
        let mut backgrounds = background.chunks_mut(channels);
        for (counts, lines) in counts.chunks_mut(channels).zip(lines.chunks_mut(channels)) {
            let background = backgrounds.next().unwrap_or_default();
            self.hardening.correct(Rays { counts, lines, background });
        }
    }

    fn filter(&self, Scratch { view, column, transform: room }: &mut Scratch) {
        let [down, across] = &self.sides;
        // A transform and its inverse multiply by half the length.
        let (channels, unit) = (across.squares.len(), 4.0 / view.len() as f32);
        for row in view.chunks_exact_mut(channels) {
            across.transform.process_dct2_with_scratch(row, room);
        }
        for (channel, square) in across.squares.iter().enumerate() {
            column
                .iter_mut()
                .zip(view[channel..].iter().step_by(channels))
                .for_each(|(a, b)| *a = *b);
            down.transform.process_dct2_with_scratch(column, room);
            for (value, other) in column.iter_mut().zip(&down.squares) {
                *value *= unit / (1.0 + square + other);
            }
            down.transform.process_dct3_with_scratch(column, room);
            view[channel..].iter_mut().step_by(channels).zip(&*column).for_each(|(a, b)| *a = *b);
        }
        for row in view.chunks_exact_mut(channels) {
            across.transform.process_dct3_with_scratch(row, room);
        }
    }
}

//! The axis on a panel whose rays cross slices, where no row is the sinogram of a slice.
//!
//! Whole views are compared instead, by the [`symmetry`] of opposite rays and of the mean view, and
//! by what two views say of the [`planes`] that they share. Each condition is a set of
//! [`equations`], to which the center and the roll are fitted.

mod coverage;
mod equations;
mod fit;
mod planes;
mod radiographs;
mod search;
mod stage;
mod symmetry;

use std::ops::Range;

use tomostep_base::Result;
use tomostep_base::memory::reserved;
use tomostep_geometry::{Scanner, middle_of};

use self::coverage::Coverage;
use self::equations::{Equations, Placement};
use self::fit::Fit;
use self::radiographs::{Radiographs, Side, add_binned};
use self::search::{SEARCH_CHANNELS, Search};
use super::columns::blank_gaps;
use super::estimate::{Axis, LEAST_TILT_ROWS};
use super::sinogram::Sinogram;
use crate::angles::AngleOrder;
use crate::rays::Piece;
use crate::reader::Reader;

/// Views are binned to at most this many channels, and their rows until all have so many rays.
const MOST_CHANNELS: usize = 512;
const MOST_RAYS: usize = 3 << 21;

/// Rows are binned no further than to so many.
const LEAST_BINNED_ROWS: usize = 16;

/// The views looked at in a turn and the readings of one condition: of a whole scan, and of a
/// sample in a live step.
const VIEWS_A_TURN: usize = 192;
const READINGS: usize = 120_000;
const SAMPLE_VIEWS_A_TURN: usize = 128;
const SAMPLE_READINGS: usize = 24_000;

/// Views are read in bands of about this many pixels, to keep their flats small.
const BAND_PIXELS: usize = 1 << 19;

/// A roll costs speed, so it is kept only if it is this many standard deviations, and either this
/// large or moves the panel's rim by so many channels.
const ROLL_DEVIATIONS: f64 = 3.0;
const LEAST_ROLL_DEGREES: f64 = 0.05;
const LEAST_RIM_CHANNELS: f64 = 0.2;

/// A roll must leave no more than this share of the misfit of a shear, which is faster.
const ROLL_MISFIT_SHARE: f64 = 0.98;

/// Prepares some rows of a whole scan to be read.
pub(crate) type Calibrate<'a> = &'a dyn Fn(Range<usize>) -> Result<Reader>;

/// Radiographs and working memory. Once it is made, only [`Self::read`] allocates.
pub(super) struct Panel {
    levels: Vec<Radiographs>,
    equations: Equations,
    views: Vec<usize>,
    views_a_turn: usize,
    coverage: Option<Coverage>,
}

impl Panel {
    /// With room for a sample's rows, which are spread evenly.
    pub fn for_sample(scanner: &Scanner, rows: &[usize]) -> Result<Self> {
        let (count, first) = (rows.len(), rows[0] as f64);
        let pitch = ((rows[count - 1] as f64 - first) / (count - 1) as f64).max(1.0);
        let views = Coverage::most_views(scanner, SAMPLE_VIEWS_A_TURN);
        let rows = Side { count, first, pitch };
        Self::new(scanner, views, rows, SAMPLE_VIEWS_A_TURN, SAMPLE_READINGS)
    }

    /// The most that [`Self::for_sample`] allocates.
    pub fn sample_bytes(scanner: &Scanner, rows: usize) -> usize {
        let frames = Coverage::most_views(scanner, SAMPLE_VIEWS_A_TURN) + 1;
        2 * size_of::<f32>() * frames * rows * scanner.channels.min(MOST_CHANNELS)
            + SAMPLE_READINGS * Equations::BYTES_A_READING
    }

    /// Reads whole views; `None` if there are too few.
    pub fn read(
        sinogram: &Sinogram,
        order: &AngleOrder,
        calibrate: Calibrate,
    ) -> Result<Option<Self>> {
        let scanner = sinogram.scanner;
        let mut views = reserved(scanner.views())?;
        let Some(coverage) = Coverage::choose(sinogram, order, VIEWS_A_TURN, &mut views) else {
            return Ok(None);
        };
        let (height, bin) = (scanner.rows, channel_bin(scanner));
        let row_bin = (views.len() * height * (scanner.channels / bin)).div_ceil(MOST_RAYS);
        let row_bin = row_bin.max(bin).min(height / LEAST_BINNED_ROWS).max(1);
        let rows = Side::binned(height, row_bin);
        let readings = if scanner.crosses_slices() { READINGS } else { READINGS / 2 };
        let mut panel = Self::new(scanner, views.len(), rows, VIEWS_A_TURN, readings)?;
        let frames = &mut panel.levels[0];
        frames.reset(views.iter().map(|&view| coverage.unwrapped(scanner.angles[view])));
        let (pixels, width) = (frames.pixels(), frames.channels.count);
        let band = (BAND_PIXELS / (scanner.channels * row_bin)).max(1);
        let mut piece = Piece::default();
        for first in (0..rows.count).step_by(band) {
            let mut reader = calibrate(first * row_bin..(first + band).min(rows.count) * row_bin)?;
            for (frame, &view) in frames.lines.chunks_exact_mut(pixels).zip(&views) {
                reader.read(view..view + 1, &mut piece)?;
                let rows = piece.lines.chunks_exact_mut(piece.channels);
                rows.zip(piece.counts.chunks_exact(piece.channels))
                    .for_each(|(lines, counts)| blank_gaps(counts, lines));
                let out = &mut frame[first * width..];
                add_binned(&piece.lines, piece.channels, [row_bin, bin], out, width);
            }
        }
        panel.views = views;
        panel.finish(scanner, coverage);
        Ok(Some(panel))
    }

    /// Takes its views from a sample; `line` is room for one row.
    pub fn take(&mut self, sinogram: &Sinogram, order: &AngleOrder, line: &mut [f32]) {
        let Sinogram { piece: sample, scanner, .. } = *sinogram;
        self.coverage = None;
        let chosen = Coverage::choose(sinogram, order, self.views_a_turn, &mut self.views);
        let Some(coverage) = chosen else { return };
        let frames = &mut self.levels[0];
        frames.reset(self.views.iter().map(|&view| coverage.unwrapped(scanner.angles[view])));
        let spans =
            self.views.iter().flat_map(|&view| (0..sample.rows).map(move |row| (view, row)));
        for (out, (view, row)) in frames.lines.chunks_exact_mut(frames.channels.count).zip(spans) {
            line.copy_from_slice(&sample.lines[sample.span(view, row)]);
            blank_gaps(&sample.counts[sample.span(view, row)], line);
            add_binned(line, line.len(), [1, channel_bin(scanner)], out, out.len());
        }
        self.finish(scanner, coverage);
    }

    fn new(
        scanner: &Scanner,
        views: usize,
        mut rows: Side,
        views_a_turn: usize,
        readings: usize,
    ) -> Result<Self> {
        let mut channels = Side::binned(scanner.channels, channel_bin(scanner));
        let mut levels = vec![Radiographs::with_capacity(views, rows, channels)?];
        while channels.count > SEARCH_CHANNELS / 2 {
            channels = channels.coarser(2);
            let is_finer = rows.pitch * scanner.row_size < channels.pitch * scanner.channel_size;
            if is_finer && rows.count >= 2 * LEAST_BINNED_ROWS {
                rows = rows.coarser(2);
            }
            levels.push(Radiographs::with_capacity(views, rows, channels)?);
        }
        let (equations, views) = (Equations::with_capacity(readings)?, reserved(scanner.views())?);
        Ok(Self { levels, equations, views, views_a_turn, coverage: None })
    }

    /// Makes the mean view and the coarser levels from the views that were just filled in.
    fn finish(&mut self, scanner: &Scanner, coverage: Coverage) {
        let shifts = self.views.iter().filter_map(|&view| scanner.orbit.shifts.get(view));
        self.levels[0].unshift(shifts.copied());
        if coverage.is_closed && coverage.is_dense {
            self.levels[0].average();
        }
        self.levels[0].blur();
        for level in 1..self.levels.len() {
            let (finer, coarser) = self.levels.split_at_mut(level);
            coarser[0].shrink(&finer[level - 1]);
        }
        self.coverage = Some(coverage);
    }

    fn search<'a>(&'a mut self, scanner: &'a Scanner) -> Option<Search<'a>> {
        let coverage = self.coverage.as_ref()?;
        Some(Search { levels: &self.levels, coverage, scanner, equations: &mut self.equations })
    }

    /// The axis of a scanner whose rays cross slices. `guess` is what the rows alone suggest.
    pub fn find(
        &mut self,
        scanner: &Scanner,
        guess: Option<Axis>,
        given_tilt: Option<f64>,
    ) -> Option<Axis> {
        let holds_roll = given_tilt.is_some() || scanner.rows < LEAST_TILT_ROWS;
        let center = guess.map_or(middle_of(scanner.channels), |axis| axis.center);
        let start = placement(scanner, center, given_tilt.unwrap_or(0.0));
        let mut search = self.search(scanner)?;
        let mut fit = search.find(start, holds_roll)?;
        if !holds_roll && !is_rolled(&fit, scanner) {
            let upright = Placement { roll: 0.0, ..fit.placement };
            let level = 1.min(search.levels.len() - 1);
            fit = search.fit(upright, level, true).unwrap_or(Fit { placement: upright, ..fit });
        }
        let axis = axis(&fit, scanner);
        Some(Axis { tilt: given_tilt.unwrap_or(axis.tilt), ..axis })
    }

    /// The axis of a parallel scan that was taken to have level rows, if its panel is rolled.
    pub fn find_roll(&mut self, scanner: &Scanner, by_rows: Axis) -> Option<Axis> {
        let mut search = self.search(scanner)?;
        let (start, coarsest) =
            (placement(scanner, by_rows.center, by_rows.tilt), search.levels.len() - 1);
        let rolled = search.fit(start, coarsest, false).filter(|fit| is_rolled(fit, scanner))?;
        let start = Placement { is_shear: true, ..start };
        let sheared = search.fit(start, coarsest, false).map_or(start, |fit| fit.placement);
        (search.misfit_ratio([rolled.placement, sheared]) < ROLL_MISFIT_SHARE)
            .then(|| axis(&rolled, scanner))
    }
}

fn channel_bin(scanner: &Scanner) -> usize {
    scanner.channels.div_ceil(MOST_CHANNELS)
}

fn placement(scanner: &Scanner, center: f64, tilt: f64) -> Placement {
    let roll = (tilt * scanner.channel_size / scanner.row_size).atan();
    Placement { center, roll, is_shear: false }
}

fn is_rolled(fit: &Fit, scanner: &Scanner) -> bool {
    let roll = fit.placement.roll.abs();
    let rim = scanner.rows.max(scanner.channels) as f64 / 2.0;
    roll > ROLL_DEVIATIONS * fit.roll_error
        && (roll.to_degrees() > LEAST_ROLL_DEGREES || roll * rim > LEAST_RIM_CHANNELS)
}

fn axis(fit: &Fit, scanner: &Scanner) -> Axis {
    let (Placement { center, roll, .. }, aspect) =
        (fit.placement, scanner.row_size / scanner.channel_size);
    Axis {
        center,
        center_error: fit.center_error,
        tilt: roll.tan() * aspect,
        tilt_error: fit.roll_error * aspect,
        is_roll: roll != 0.0,
    }
}

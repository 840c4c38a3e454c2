//! The grid that the caller sees, and the one that is solved.

use std::ops::Range;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure};
use tomostep_geometry::{Grid, Scanner};
use tomostep_options::Options;
use tomostep_options::choices::Support;
use tomostep_options::table::{HEIGHT, PIXEL_SIZE, SIZE};
use tomostep_scan::Survey;
use tomostep_transmission::SystemModel;

/// An axis farther from the detector's middle than this share of its width is there on purpose.
const OFF_CENTER: f64 = 0.1;

/// How far the object goes is a guess, so a grid this much wider than the detector gets no warning.
const AMPLE_GRID: f64 = 1.1;

/// A margin reaches no more than this share of the way to the source.
const MOST_NEARNESS: f64 = 0.8;

/// Pixels and channels may differ in size by no more than this factor.
const GREATEST_RATIO: f64 = 1024.0;

#[derive(Clone)]
pub(super) struct Extent {
    pub visible: Grid,
    /// Wider, by `margin` pixels all round, if the object is wider than the detector: what lies
    /// outside a grid piles up as a bright rim.
    pub solved: Grid,
    margin: usize,
    /// Solved slices before the first visible one. Rays that see it may cross others.
    below: usize,
    /// The detector rows that are read.
    pub rows: Range<usize>,
}

impl Extent {
    pub fn settle(
        scanner: &Scanner,
        survey: &Survey,
        options: &mut Options,
        warnings: &Warnings,
    ) -> Result<Self> {
        let pixel_size = options.number(PIXEL_SIZE).unwrap_or(scanner.channel_at_axis());
        let ratio = pixel_size / scanner.channel_at_axis();
        ensure!(
            ratio.max(1.0 / ratio) <= GREATEST_RATIO,
            Argument,
            "'pixel-size' is {ratio:.3e} times a channel's width at the axis; give it in the unit of 'channel-size'"
        );
        let channels = scanner.channels as f64;
        let half_width = match (scanner.center - (channels - 1.0) / 2.0).abs() {
            offset if offset > OFF_CENTER * channels => channels / 2.0 + offset,
            _ => channels / 2.0,
        };
        let columns = options
            .count(SIZE)
            .unwrap_or((2.0 * scanner.ray(half_width).1 / pixel_size).round().max(1.0) as usize);
        let rows = options.count(HEIGHT).unwrap_or(columns);
        let is_round = options.choose_by_default(if rows == columns {
            Support::Circle
        } else {
            Support::Square
        }) == Support::Circle;
        let grid = |margin: usize| {
            let grid =
                Grid::centered([scanner.rows, rows + 2 * margin, columns + 2 * margin], pixel_size)
                    .stacked(scanner.channel_at_axis(), 0.0);
            if is_round { grid.inscribed() } else { grid }
        };

        let overhang = survey.object_reach / pixel_size - rows.max(columns) as f64 / 2.0;
        let mut margin =
            if survey.object_reach > survey.reach { overhang.ceil() as usize } else { 0 };
        if margin > 0 && options.is_set(SIZE) {
            if rows.max(columns) as f64 / 2.0 * pixel_size < AMPLE_GRID * survey.reach {
                warnings.warn("the object seems wider than the detector and the grid; expect a bright rim, or leave 'size' out");
            }
            margin = 0;
        }
        if let tomostep_geometry::Beam::Fan { source_distance, .. } = scanner.beam {
            margin = (0..=margin)
                .rev()
                .find(|&margin| grid(margin).reach() < MOST_NEARNESS * source_distance)
                .unwrap_or(0);
        }
        options.set_number(PIXEL_SIZE, pixel_size)?;

        if margin == 0 {
            // A size that is given rules out a margin, so only this one can be recorded.
            options.set_number(SIZE, columns as f64)?;
            options.set_number(HEIGHT, rows as f64)?;
        }
        Ok(Self { visible: grid(0), solved: grid(margin), margin, below: 0, rows: 0..scanner.rows })
    }

    /// Some of the visible slices, with the rows that see them and all else that those rows see.
    pub fn part(&self, model: &dyn SystemModel, scanner: &Scanner, slices: Range<usize>) -> Self {
        let visible = self.visible.slab(slices.start as isize..slices.end as isize);
        let rows = model.rows_seeing(scanner, &visible);
        let widened = Grid { slices: visible.slices, bottom: visible.bottom, ..self.solved };
        let crossed = model.slices_crossed(scanner, rows.clone(), &widened);
        let solved = crossed.start.min(0)..crossed.end.max(visible.slices as isize);
        let below = solved.start.unsigned_abs();
        Self { visible, solved: widened.slab(solved), margin: self.margin, below, rows }
    }

    /// Copies the visible part of solved slices.
    pub fn crop(&self, solved: &[f32], visible: &mut [f32]) {
        for (line, values) in visible.chunks_exact_mut(self.visible.columns).enumerate() {
            values.copy_from_slice(&solved[self.start_of(line)..][..values.len()]);
        }
        self.visible.clear_outside(visible);
    }

    /// Copies visible voxels of one row, from a (slice, row, column) on.
    pub fn crop_run(&self, solved: &[f32], [slice, row, column]: [usize; 3], out: &mut [f32]) {
        let (line, support) =
            (&solved[self.start_of(slice * self.visible.rows + row)..], self.visible.support(row));
        for (column, out) in (column..).zip(out) {
            *out = if support.contains(&column) { line[column] } else { 0.0 };
        }
    }

    /// Replaces the visible part of the solved image.
    pub fn paste(&self, visible: &[f32], solved: &mut [f32]) {
        for (line, values) in visible.chunks_exact(self.visible.columns).enumerate() {
            let support = self.visible.support(line % self.visible.rows);
            solved[self.start_of(line)..][support.clone()].copy_from_slice(&values[support]);
        }
    }

    /// Where a visible line starts in the solved image.
    pub fn start_of(&self, line: usize) -> usize {
        let (slice, row) = (line / self.visible.rows, line % self.visible.rows);
        (slice + self.below) * self.solved.pixels()
            + (row + self.margin) * self.solved.columns
            + self.margin
    }
}

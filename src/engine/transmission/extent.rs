//! The grid that the caller sees, and the one that is solved.

use std::ops::Range;

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, finding};
use tomostep_geometry::{Beam, Grid, Scanner};
use tomostep_options::Options;
use tomostep_options::choices::{Solver, Support};
use tomostep_options::table::{HEIGHT, PIXEL_SIZE, SIZE, SLICES};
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

const MOST_SLICES: usize = 1 << 16;

#[derive(Clone)]
pub(super) struct Extent {
    pub visible: Grid,
    /// Wider, by `margin` pixels all round, if the object is wider than the detector: what lies
    /// outside a grid piles up as a bright rim.
    pub solved: Grid,
    margin: usize,
    /// Solved slices before the first visible one. Rays that see it may cross others.
    below: usize,
    /// The detector rows and the views that are read.
    pub rows: Range<usize>,
    pub views: Range<usize>,
    /// If the caller gave the slices, those of them that lie below and above the visible ones.
    /// Nothing else is solved.
    given_beyond: Option<[usize; 2]>,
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
        // A cone's volume has a pixel for each channel, as it has a slice for each row.
        let radius = match scanner.beam {
            Beam::Cone { .. } => half_width * scanner.channel_at_axis(),
            _ => scanner.ray(half_width).1,
        };
        let columns =
            options.count(SIZE).unwrap_or((2.0 * radius / pixel_size).round().max(1.0) as usize);
        let rows = options.count(HEIGHT).unwrap_or(columns);
        let is_round = options.choose_by_default(if rows == columns {
            Support::Circle
        } else {
            Support::Square
        }) == Support::Circle;
        let slices = options.slices(scanner);
        let ratio = slices.size / scanner.row_at_axis();
        ensure!(
            ratio.max(1.0 / ratio) <= GREATEST_RATIO,
            Argument,
            "'slice-size' is {ratio:.3e} times a row's height at the axis; give it in the unit of 'channel-size'"
        );
        ensure!(
            slices.count <= MOST_SLICES,
            Argument,
            "the scan sees {} slices, past the limit of {MOST_SLICES}; check 'feed' and 'slice-size'",
            slices.count
        );
        let grid = |margin: usize| {
            let grid =
                Grid::centered([slices.count, rows + 2 * margin, columns + 2 * margin], pixel_size)
                    .stacked(slices.size, slices.middle);
            if is_round { grid.inscribed() } else { grid }
        };

        // FBP solves no surround, so a far wider grid would only cost it time.
        let object_reach =
            if options.is(Solver::Fbp) { survey.disc_reach } else { survey.object_reach };
        let overhang = object_reach / pixel_size - rows.max(columns) as f64 / 2.0;
        let mut margin = if object_reach > survey.reach { overhang.ceil() as usize } else { 0 };
        if margin > 0 && options.is_set(SIZE) {
            if rows.max(columns) as f64 / 2.0 * pixel_size < AMPLE_GRID * survey.reach {
                let doubt = finding!(
                    Extent,
                    "the object seems wider than the detector and the grid; expect a bright rim, or \
                     leave 'size' out"
                );
                warnings.report(doubt.offer("size", "auto"));
            }
            margin = 0;
        }
        if let Some([source_distance, _]) = scanner.beam.distances() {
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
        Ok(Self {
            visible: grid(0),
            solved: grid(margin),
            margin,
            below: 0,
            rows: 0..scanner.rows,
            views: 0..scanner.views(),
            given_beyond: options.is_set(SLICES).then_some([0, 0]),
        })
    }

    /// Some of the visible slices, with the rays that see them and all else that those rays see.
    /// `scanner` has this extent's views, and is left with the part's. A live scan keeps them all.
    pub fn part(
        &self,
        model: &dyn SystemModel,
        scanner: &mut Scanner,
        slices: Range<usize>,
        is_live: bool,
    ) -> Self {
        let visible = self.visible.slab(slices.start as isize..slices.end as isize);
        let given_beyond = self
            .given_beyond
            .map(|[below, above]| [below + slices.start, above + self.visible.slices - slices.end]);
        let mut part = Self { visible, given_beyond, ..self.clone() };
        if slices.len() < self.visible.slices {
            part.rows = model.rows_seeing(scanner, &visible);
            if !is_live {
                let views = model.views_seeing(scanner, &visible);
                part.views = self.views.start + views.start..self.views.start + views.end;
                *scanner = scanner.part(views);
            }
        }
        part.with_crossed_slices(model, scanner)
    }

    fn with_crossed_slices(self, model: &dyn SystemModel, scanner: &Scanner) -> Self {
        let Grid { slices, bottom, .. } = self.visible;
        let widened = Grid { slices, bottom, ..self.solved };
        let crossed = model.slices_crossed(scanner, self.rows.clone(), &widened);
        let [most_below, most_above] = self.given_beyond.unwrap_or([usize::MAX; 2]);
        let below = (crossed.start.min(0).unsigned_abs()).min(most_below);
        let above = (crossed.end - slices as isize).max(0).unsigned_abs().min(most_above);
        Self { solved: widened.slab(-(below as isize)..(slices + above) as isize), below, ..self }
    }

    pub fn has_margin(&self) -> bool {
        self.margin > 0
    }

    /// The visible slices, rows and columns among the solved ones.
    pub fn kept(&self) -> [Range<usize>; 3] {
        let (firsts, shape) = ([self.below, self.margin, self.margin], self.visible.shape());
        [0, 1, 2].map(|axis| firsts[axis]..firsts[axis] + shape[axis])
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

//! Stored arrays as stacks of frames, and the frames in them that were never written.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{ArrayViewMut3, Axis};
use tomostep_base::{Result, ensure, error, memory};
use tomostep_scan::{Field, Frames};

use super::array::Array;
use super::axes::{Axes, AxisOrder, Flips, spell_shape};
use super::panel::Panel;
use super::tasks::share_out;

/// The most pixels that are read into a passing buffer.
const MOST_AT_ONCE: usize = 1 << 21;

/// The scan's main stack, and the order of its axes.
pub(super) type MainStack = (Stack, AxisOrder);

/// Some or all of the frames of an array.
#[derive(Clone)]
pub(super) struct Stack {
    array: Arc<Array>,
    axes: Axes,
    picked: Option<Arc<[usize]>>,
    /// Blank frames read as NaN, so that they get no weight.
    masks_blanks: bool,
    flips: Flips,
}

impl Stack {
    pub fn new(array: Arc<Array>, axes: Axes) -> Self {
        Self { array, axes, picked: None, masks_blanks: false, flips: Flips::default() }
    }

    pub fn origin(&self) -> &str {
        &self.array.origin
    }

    pub fn is_constant(&self) -> bool {
        self.array.is_constant()
    }

    pub fn frames(&self) -> usize {
        self.shape()[0]
    }

    /// The number of frames to which the stored array may grow, if that is limited.
    pub fn most_frames(&self) -> Option<usize> {
        self.axes.of_views().map_or(Some(1), |axis| self.array.most_shape[axis])
    }

    pub fn frame_shape(&self) -> [usize; 2] {
        let [_, rows, channels] = self.shape();
        [rows, channels]
    }

    pub fn select(&self, frames: &[usize]) -> Self {
        let picked = frames.iter().map(|&frame| self.stored_index(frame)).collect();
        Self { picked: Some(picked), ..self.clone() }
    }

    pub fn masking_blanks(self) -> Self {
        Self { masks_blanks: true, ..self }
    }

    /// Undoes flips of the detector, unless the frames' own file has recorded some.
    pub fn unflipped(self, flips: Flips) -> Self {
        if self.flips == Flips::default() { Self { flips, ..self } } else { self }
    }

    pub fn panel(&self) -> Option<Panel> {
        self.array.panel
    }

    /// Whether both are frames of one array.
    pub fn is_stored_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.array, &other.array)
    }

    /// What belongs to these frames, in a list that has something for each stored one.
    pub fn of_each_frame<T: Copy>(&self, list: &[T]) -> Option<Vec<T>> {
        let own = (0..self.frames()).map(|frame| list[self.stored_index(frame)]);
        (list.len() == self.axes.shape(&self.array.shape)[0]).then(|| own.collect())
    }

    fn stored_index(&self, frame: usize) -> usize {
        self.picked.as_ref().map_or(frame, |picked| picked[frame])
    }

    /// The frames for which the file has made room.
    pub fn stored(&self) -> Vec<usize> {
        let marks = match self.axes.of_views() {
            Some(axis) => self.array.stored_along(axis),
            None => vec![!self.array.is_unwritten()],
        };
        (0..self.frames()).filter(|&frame| marks[self.stored_index(frame)]).collect()
    }

    /// The stored frames, without the blank ones at the end that were sized ahead of the writer.
    pub fn written(&self) -> Result<Vec<usize>> {
        let mut frames = self.stored();
        let (mut filled, mut blank) = (0, frames.len());
        // The last frame usually settles it. Otherwise bisect.
        let mut probe = blank.saturating_sub(1);
        while filled < blank {
            if self.is_blank(frames[probe])? {
                blank = probe;
            } else {
                filled = probe + 1;
            }
            probe = (filled + blank) / 2;
        }
        // Bisection can be misled by a blank frame in the middle, so check what would be lost.
        while frames.len() > filled && self.is_blank_in_the_middle(frames[frames.len() - 1])? {
            frames.pop();
        }
        Ok(frames)
    }

    /// The written frames, without the blank ones among them. It looks at every frame.
    pub fn not_blank(&self) -> Result<Vec<usize>> {
        let kept = |frame| self.is_blank(frame).map(|is| (!is).then_some(frame)).transpose();
        self.written()?.into_iter().filter_map(kept).collect()
    }

    /// Whether these values are all what an unwritten part of the file gives.
    pub fn looks_blank(&self, values: &[f32]) -> bool {
        values
            .iter()
            .all(|&value| value == 0.0 || self.array.fills.contains(&value) || value.is_nan())
    }

    pub fn is_blank(&self, frame: usize) -> Result<bool> {
        if !self.is_blank_in_the_middle(frame)? {
            return Ok(false);
        }
        let [rows, channels] = self.frame_shape();
        let step = (MOST_AT_ONCE / channels).max(1);
        for start in (0..rows).step_by(step) {
            if !self.are_blank(frame, start..rows.min(start + step))? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// A quick test. It takes a row off the middle too, since gaps between modules lie there.
    pub fn is_blank_in_the_middle(&self, frame: usize) -> Result<bool> {
        let is_blank = |row| self.are_blank(frame, row..row + 1);
        let [rows, _] = self.frame_shape();
        Ok(is_blank(rows / 2)? && is_blank(rows * 2 / 7)?)
    }

    fn are_blank(&self, frame: usize, rows: Range<usize>) -> Result<bool> {
        let mut values = memory::filled(rows.len() * self.frame_shape()[1], 0.0)?;
        self.read_run(self.stored_index(frame), 1, &rows, &mut values)?;
        Ok(self.looks_blank(&values))
    }

    fn read_run(
        &self,
        first: usize,
        count: usize,
        rows: &Range<usize>,
        out: &mut [f32],
    ) -> Result<()> {
        let [all_rows, channels] = self.frame_shape();
        let first_row = if self.flips.rows { all_rows - rows.end } else { rows.start };
        let mut view = ArrayViewMut3::from_shape((count, rows.len(), channels), &mut *out)
            .map_err(|_| error!(Internal, "a buffer for frames has the wrong length"))?;
        if self.flips.rows {
            view.invert_axis(Axis(1));
        }
        let (origin, view) =
            self.axes.as_stored(self.array.shape.len(), [first, first_row, 0], view);
        self.array.read(origin, view)?;
        // Reading into reversed rows would be far slower.
        if self.flips.channels {
            out.chunks_mut(channels).for_each(<[f32]>::reverse);
        }
        Ok(())
    }
}

impl Frames for Stack {
    fn shape(&self) -> [usize; 3] {
        let [frames, rows, channels] = self.axes.shape(&self.array.shape);
        [self.picked.as_ref().map_or(frames, |picked| picked.len()), rows, channels]
    }

    fn saturation(&self) -> Option<f32> {
        self.array.saturation
    }

    fn cached_bytes(&self) -> usize {
        self.array.cached_bytes()
    }

    fn read(&self, frames: Range<usize>, rows: Range<usize>, out: &mut [f32]) -> Result<()> {
        let [all_frames, all_rows, channels] = self.shape();
        let piece = rows.len() * channels;
        ensure!(
            frames.end <= all_frames && rows.end <= all_rows && out.len() == frames.len() * piece,
            Internal,
            "frames {frames:?} and rows {rows:?} of {} do not fit it or their buffer",
            self.origin()
        );
        if out.is_empty() {
            return Ok(());
        }
        match &self.picked {
            None => self.read_run(frames.start, frames.len(), &rows, out)?,
            Some(picked) => {
                let mut rest = &mut *out;
                let runs = picked[frames.clone()].chunk_by(|before, after| before + 1 == *after);
                let runs =
                    runs.filter_map(|run| Some((run, rest.split_off_mut(..run.len() * piece)?)));
                share_out(runs.collect(), |(run, out)| {
                    self.read_run(run[0], run.len(), &rows, out)
                })?;
            }
        }
        if self.masks_blanks {
            for (frame, values) in frames.zip(out.chunks_mut(piece)) {
                if self.looks_blank(values) && self.is_blank(frame)? {
                    values.fill(f32::NAN);
                }
            }
        }
        Ok(())
    }

    /// Rows that are decoded together are read together, a few frames to a thread.
    fn read_rows(&self, frames: Range<usize>, rows: &[usize], out: &mut [f32]) -> Result<()> {
        let chunk_length =
            |axis: Option<usize>| axis.map_or(1, |axis| self.array.chunk_length(axis));
        let (view_chunk_length, row_chunk_length) =
            (chunk_length(self.axes.of_views()), chunk_length(self.axes.of_rows()));
        let channels = self.frame_shape()[1];
        let most_frames = MOST_AT_ONCE / (row_chunk_length * channels);
        let batch =
            (view_chunk_length * 16usize.div_ceil(view_chunk_length)).min(most_frames).max(1);
        let piece = (rows.len() * channels).max(1);
        share_out(
            frames.step_by(batch).zip(out.chunks_mut(batch * piece)).collect(),
            |(first, out)| {
                let (count, mut done) = (out.len() / piece, 0);
                for group in rows.chunk_by(|a, b| a / row_chunk_length == b / row_chunk_length) {
                    let span = group[0]..group[group.len() - 1] + 1;
                    let mut values = memory::filled(count * span.len() * channels, 0.0)?;
                    self.read(first..first + count, span.clone(), &mut values)?;
                    for (frame, out) in
                        values.chunks(span.len() * channels).zip(out.chunks_mut(piece))
                    {
                        for (row, out) in group.iter().zip(out.chunks_mut(channels).skip(done)) {
                            out.copy_from_slice(
                                &frame[(row - span.start) * channels..][..channels],
                            );
                        }
                    }
                    done += group.len();
                }
                Ok(())
            },
        )
    }
}

impl fmt::Display for Stack {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Array { number, storage, origin, .. } = &*self.array;
        write!(out, "{} {number} from {origin} ({storage})", spell_shape(&self.shape()))
    }
}

/// Flats, darks or a background.
#[derive(Clone)]
pub(super) enum StoredField {
    /// With its origin.
    Constant(f32, String),
    /// With the number of views before each frame, if that is known.
    Frames(Stack, Option<Vec<usize>>),
}

impl StoredField {
    pub fn into_field(self) -> Field {
        match self {
            Self::Constant(value, _) => Field::Constant(value),
            Self::Frames(stack, taken_after) => {
                Field::Frames { frames: Arc::new(stack), taken_after }
            }
        }
    }
}

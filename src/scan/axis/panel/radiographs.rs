//! Whole views, binned and blurred, that can be read between their pixels and angles.

use std::f64::consts::TAU;

use rayon::prelude::*;
use tomostep_base::memory::reserved;
use tomostep_base::{Result, parallel};

use super::coverage::Coverage;

/// With fewer rows than this, rows are not blurred together: the border would take most of them.
const LEAST_BLURRED_ROWS: usize = 12;

/// Blur and interpolation feel the panel's border this many pixels inside it.
pub(super) const BORDER: f64 = 1.5;

/// Angles closer than this are the same.
const ANGLE_ROUNDING: f64 = 1e-6;

/// Evenly spaced pixels along one side of the panel, in the detector's own channels or rows.
#[derive(Clone, Copy)]
pub(super) struct Side {
    pub count: usize,
    pub first: f64,
    pub pitch: f64,
}

impl Side {
    /// The whole bins among so many pixels.
    pub fn binned(pixels: usize, bin: usize) -> Self {
        Self { count: pixels, first: 0.0, pitch: 1.0 }.coarser(bin)
    }

    pub fn coarser(self, bin: usize) -> Self {
        let first = self.at((bin - 1) as f64 / 2.0);
        Self { count: self.count / bin, first, pitch: self.pitch * bin as f64 }
    }

    pub fn at(self, index: f64) -> f64 {
        self.first + index * self.pitch
    }

    pub fn last(self) -> f64 {
        self.at(self.count as f64 - 1.0)
    }
}

pub(super) struct Radiographs {
    pub channels: Side,
    pub rows: Side,
    /// Ascending, one for each frame but the last, which is the mean over the turn.
    pub angles: Vec<f64>,
    /// As (frame, row, channel); NaN where nothing was measured.
    pub lines: Vec<f32>,
}

impl Radiographs {
    pub fn with_capacity(views: usize, rows: Side, channels: Side) -> Result<Self> {
        let lines = reserved((views + 1) * rows.count * channels.count)?;
        Ok(Self { channels, rows, angles: reserved(views)?, lines })
    }

    pub fn pixels(&self) -> usize {
        self.rows.count * self.channels.count
    }

    /// Makes a frame of zeros for each angle.
    pub fn reset(&mut self, angles: impl Iterator<Item = f64>) {
        self.angles.clear();
        self.angles.extend(angles);
        self.lines.clear();
        self.lines.resize((self.angles.len() + 1) * self.pixels(), 0.0);
    }

    pub fn mean_frame(&self) -> usize {
        self.angles.len()
    }

    /// Undoes each frame's shift, in the detector's channels and rows.
    pub fn unshift(&mut self, shifts: impl Iterator<Item = [f64; 2]>) {
        let (pixels, width, has_close_rows) =
            (self.pixels(), self.channels.count, self.blurs_rows());
        for (frame, [across, up]) in self.lines.chunks_exact_mut(pixels).zip(shifts) {
            frame
                .chunks_exact_mut(width)
                .for_each(|row| slide(row, 1, across / self.channels.pitch));
            if has_close_rows {
                slide(frame, width, up / self.rows.pitch);
            }
        }
    }

    /// Weighs each view by the part of a whole turn that is nearest to it.
    pub fn average(&mut self) {
        let (count, pixels) = (self.angles.len(), self.pixels());
        let (views, mean) = self.lines.split_at_mut(count * pixels);
        for (index, view) in views.chunks_exact(pixels).enumerate() {
            let before = self.angles[(index + count - 1) % count];
            let after = self.angles[(index + 1) % count];
            let share = ((after - before).rem_euclid(TAU) / (2.0 * TAU)) as f32;
            mean.iter_mut().zip(view).for_each(|(sum, line)| *sum += share * line);
        }
    }

    fn blurs_rows(&self) -> bool {
        self.rows.count >= LEAST_BLURRED_ROWS
    }

    /// Blur makes the noise of a reading the same wherever between the pixels it falls.
    pub fn blur(&mut self) {
        let (pixels, width, blurs_rows) = (self.pixels(), self.channels.count, self.blurs_rows());
        parallel::each(self.lines.par_chunks_mut(pixels), |frame| {
            for row in frame.chunks_exact_mut(width) {
                binomial(row, 1);
            }
            if blurs_rows {
                binomial(frame, width);
            }
        });
    }

    /// Becomes a copy of finer radiographs, whose pixels its own are whole bins of.
    pub fn shrink(&mut self, finer: &Self) {
        self.reset(finer.angles.iter().copied());
        let bins = [self.rows.pitch / finer.rows.pitch, self.channels.pitch / finer.channels.pitch];
        let bins = bins.map(|bin| bin.round() as usize);
        let (pixels, width) = (self.pixels(), self.channels.count);
        let frames = self.lines.par_chunks_mut(pixels).zip(finer.lines.par_chunks(finer.pixels()));
        parallel::each(frames, |(frame, fine)| {
            add_binned(fine, finer.channels.count, bins, frame, width);
        });
        self.blur();
    }

    /// The pixels from the first and last row that cannot be read.
    pub fn row_border(&self) -> f64 {
        if self.blurs_rows() { BORDER } else { -0.5 }
    }

    /// The quadratic B-spline at a place given in its own pixels; NaN near the border.
    #[inline]
    pub fn read(&self, frame: usize, row: f32, channel: f32) -> f32 {
        let (height, width) = (self.rows.count, self.channels.count);
        let is_inside = |at: f32, count: usize, border: f64| {
            at >= border as f32 && at < count as f32 - 1.0 - border as f32
        };
        if !(is_inside(channel, width, BORDER) && is_inside(row, height, self.row_border())) {
            return f32::NAN;
        }
        let ((row, down), (channel, across)) = (spline(row), spline(channel));
        let rows = [row.saturating_sub(1), row, row + 1].map(|row| row.min(height - 1));
        let along_row = |row: usize| {
            let lines = &self.lines[(frame * height + row) * width + channel - 1..][..3];
            across[0] * lines[0] + across[1] * lines[1] + across[2] * lines[2]
        };
        down[0] * along_row(rows[0]) + down[1] * along_row(rows[1]) + down[2] * along_row(rows[2])
    }

    /// Two frames and their weights, on a line through which lies the view at an angle. The line
    /// is followed a little past the ends of an arc.
    pub fn around(&self, angle: f64, coverage: &Coverage) -> Option<[(usize, f64); 2]> {
        let (angles, angle) = (&self.angles, coverage.unwrapped(angle));
        let last = angles.len() - 1;
        let next = angles.partition_point(|&other| other <= angle);
        let at = |frame: usize| (frame, angles[frame]);
        let mut nearest = [next.saturating_sub(1), next.min(last)].into_iter();
        if let Some(frame) = nearest.find(|&frame| (angles[frame] - angle).abs() < ANGLE_ROUNDING) {
            return Some([(frame, 1.0), (frame, 0.0)]);
        }
        let [(first, from), (second, to)] = if (1..=last).contains(&next) {
            [at(next - 1), at(next)]
        } else if coverage.is_closed {
            let turns = if next == 0 { -TAU } else { 0.0 };
            [(last, angles[last] + turns), (0, angles[0] + turns + TAU)]
        } else {
            let end = if next == 0 { 0 } else { last };
            let mut inward = (0..=last).map(|steps| at(end.abs_diff(steps)));
            let is_near = (angle - angles[end]).abs() <= coverage.extrapolation();
            let is_apart = |inner: &(_, f64)| (inner.1 - angles[end]).abs() > coverage.step / 2.0;
            [at(end), is_near.then(|| inward.find(is_apart))??]
        };
        let share = (angle - from) / (to - from);
        ((to - from).abs() <= coverage.widest_interval())
            .then_some([(first, 1.0 - share), (second, share)])
    }
}

/// Adds to each pixel of `out` the mean of its bin of (rows, channels) in `fine`.
pub(super) fn add_binned(
    fine: &[f32],
    fine_width: usize,
    [row_bin, bin]: [usize; 2],
    out: &mut [f32],
    width: usize,
) {
    let share = 1.0 / (row_bin * bin) as f32;
    for (out, rows) in out.chunks_exact_mut(width).zip(fine.chunks_exact(row_bin * fine_width)) {
        for row in rows.chunks_exact(fine_width) {
            for (sum, lines) in out.iter_mut().zip(row.chunks_exact(bin)) {
                *sum += share * lines.iter().sum::<f32>();
            }
        }
    }
}

/// The nearest pixel, and the weights of it and its two neighbors.
#[inline]
fn spline(at: f32) -> (usize, [f32; 3]) {
    let nearest = (at + 0.5) as u32;
    let x = at - nearest as f32;
    (nearest as usize, [0.5 * (0.5 - x).powi(2), 0.75 - x * x, 0.5 * (0.5 + x).powi(2)])
}

/// Replaces each value by that which lies `by` strides on, or by NaN.
fn slide(values: &mut [f32], stride: usize, by: f64) {
    let (length, share) = (values.len(), (by - by.floor()) as f32);
    let reaches = [by.floor(), by.ceil()].map(|it| it as isize * stride as isize);
    // In the order in which no value is overwritten before it is read.
    for index in (0..length).map(|index| if by > 0.0 { index } else { length - 1 - index }) {
        let [before, after] = reaches
            .map(|reach| values.get(index.wrapping_add_signed(reach)).copied().unwrap_or(f32::NAN));
        values[index] = before + share * (after - before);
    }
}

/// Filters values `stride` apart by (1 2 1) / 4, in place, as two means of neighbors.
fn binomial(values: &mut [f32], stride: usize) {
    for index in stride..values.len() {
        values[index - stride] = 0.5 * (values[index - stride] + values[index]);
    }
    for index in (stride..values.len()).rev() {
        values[index] = 0.5 * (values[index - stride] + values[index]);
    }
}

//! What each pixel of a sample reads on average, and which pixels would mislead the search.

use tomostep_base::Result;
use tomostep_base::memory::filled;

use crate::rays::Piece;
use crate::statistics::{mean, quantile, spread};

/// The means are those of at most this many views.
const MOST_VIEWS: usize = 256;

/// Up to so many faulty channels in a row are interpolated; more are a gap.
const WIDEST_BRIDGE: usize = 3;

/// A pixel is stuck if its mean is off the median of so many about it by this share of the row's
/// range, and by this many times as much as is usual in the row.
const MEDIAN_WIDTH: usize = 5;
const STUCK_SHARE: f64 = 0.15;
const STUCK_DEVIATIONS: f64 = 8.0;

/// Without its stuck pixels, a row must still range over this many times that usual difference.
/// Otherwise they are the object.
const OBJECT_DEVIATIONS: f64 = 12.0;

/// A row ends in air if it reads less there than this share of its peak.
const AIR_SHARE: f32 = 0.1;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Sound,
    Faulty,
}

/// Both arrays are (row, channel).
pub(super) struct Columns {
    means: Vec<f32>,
    states: Vec<State>,
    channels: usize,
}

impl Columns {
    pub fn new(rows: usize, channels: usize) -> Result<Self> {
        let (means, states) =
            (filled(rows * channels, 0.0)?, filled(rows * channels, State::Sound)?);
        Ok(Self { means, states, channels })
    }

    /// `line` is room for one row.
    pub fn measure(&mut self, sample: &Piece, views: &[usize], line: &mut [f32]) {
        let chosen = spread(views.len(), MOST_VIEWS).map(|index| views[index]);
        let share = 1.0 / chosen.len() as f32;
        let rows = self.means.chunks_mut(self.channels).zip(self.states.chunks_mut(self.channels));
        for (row, (means, states)) in rows.enumerate() {
            means.fill(0.0);
            line.fill(0.0);
            for span in chosen.clone().map(|view| sample.span(view, row)) {
                let rays = sample.lines[span.clone()].iter().zip(&sample.counts[span]);
                for ((mean, unusable), (value, &count)) in
                    means.iter_mut().zip(&mut *line).zip(rays)
                {
                    *mean += share * value;
                    *unusable += if count < 0.0 { share } else { 0.0 };
                }
            }
            for (state, &unusable) in states.iter_mut().zip(&*line) {
                *state = if unusable > 0.5 { State::Faulty } else { State::Sound };
            }
            mark_stuck(means, states, line);
            accept_air(means, states);
            mend(states, means);
        }
    }

    /// The mean over the rows; 0 where all have a gap.
    pub fn mean_profile(&self) -> impl Iterator<Item = f32> + Clone {
        let of = |channel| mean(self.means.iter().skip(channel).step_by(self.channels).copied());
        (0..self.channels).map(of).map(|line| if line.is_finite() { line as f32 } else { 0.0 })
    }

    /// Interpolates the faulty pixels of a view, and makes its gaps NaN.
    pub fn mend(&self, view: &mut [f32]) {
        let rows = self.states.chunks(self.channels).zip(view.chunks_mut(self.channels));
        rows.for_each(|(states, lines)| mend(states, lines));
    }
}

/// Makes NaN of the runs of unusable rays that are too long for their interpolation to be trusted.
pub(super) fn blank_gaps(counts: &[f32], lines: &mut [f32]) {
    if counts.iter().fold(false, |any, &count| any | (count < 0.0)) {
        let mut start = 0;
        for run in counts.chunk_by(|a, b| (*a < 0.0) == (*b < 0.0)) {
            if run[0] < 0.0 && run.len() > WIDEST_BRIDGE {
                lines[start..][..run.len()].fill(f32::NAN);
            }
            start += run.len();
        }
    }
}

fn mark_stuck(means: &[f32], states: &mut [State], medians: &mut [f32]) {
    for (channel, median) in medians.iter_mut().enumerate() {
        let first = channel.saturating_sub(MEDIAN_WIDTH / 2).min(means.len() - MEDIAN_WIDTH);
        let mut near: [f32; MEDIAN_WIDTH] = std::array::from_fn(|index| means[first + index]);
        *median = quantile(&mut near, 0.5) as f32;
    }
    let [least, most] =
        [f32::min, f32::max].map(|pick| medians.iter().copied().fold(medians[0], pick));
    let range = f64::from(most - least);
    let steps = medians.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    let usual = mean(steps);
    if range > OBJECT_DEVIATIONS * usual {
        let limit = (STUCK_SHARE * range).max(STUCK_DEVIATIONS * usual) as f32;
        let pixels = states.iter_mut().zip(means.iter().zip(&*medians));
        pixels
            .filter(|(_, (mean, median))| (*mean - *median).abs() > limit)
            .for_each(|(state, _)| *state = State::Faulty);
    }
}

/// An unlit or clipped margin was filled in from its inner end. If that is air, so is the margin.
fn accept_air(means: &[f32], states: &mut [State]) {
    let air = AIR_SHARE * means.iter().fold(0.0, |most: f32, line| most.max(line.abs()));
    let accept = |pixels: &mut dyn Iterator<Item = (&mut State, &f32)>| {
        pixels
            .take_while(|(state, line)| **state == State::Faulty && line.abs() < air)
            .for_each(|(state, _)| *state = State::Sound);
    };
    accept(&mut states.iter_mut().zip(means));
    accept(&mut states.iter_mut().zip(means).rev());
}

fn mend(states: &[State], lines: &mut [f32]) {
    let mut start = 0;
    for run in states.chunk_by(|a, b| a == b) {
        let end = start + run.len();
        if run[0] == State::Faulty {
            let (before, after) = (lines[..start].last().copied(), lines.get(end).copied());
            let first = before.or(after).filter(|_| run.len() <= WIDEST_BRIDGE).unwrap_or(f32::NAN);
            let step = (after.unwrap_or(first) - first) / (run.len() + 1) as f32;
            (1..)
                .zip(&mut lines[start..end])
                .for_each(|(at, line)| *line = first + step * at as f32);
        }
        start = end;
    }
}

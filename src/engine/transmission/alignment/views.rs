//! All of a scan's views, binned until they are cheap to reconstruct many times over.

use std::ops::Range;

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_geometry::{Pose, Scanner};
use tomostep_scan::{Piece, Reader};

/// The finest views have at most so many rays, and so many rays times channels, which is what a
/// projection costs. They are not binned to fewer channels than this to meet those.
const MOST_RAYS: usize = 1 << 24;
const MOST_WORK: usize = 1 << 31;
const LEAST_FINE_CHANNELS: usize = 32;

/// For the views, their coarser copies, and the fit's arrays.
const BYTES_A_RAY: usize = 40;

/// Fewer rows do not show a shift along the axis, and more are not binned to fewer.
const LEAST_ROWS: usize = 12;

/// Views are read in bands of about this many pixels, to keep their flats small.
const BAND_PIXELS: usize = 1 << 19;

pub(super) struct BinnedViews {
    /// The detector's channels and rows in one pixel. Those left over at the ends are dropped.
    pub bins: [usize; 2],
    pub rows: usize,
    pub channels: usize,
    /// As (view, row, channel); NaN where half of a bin or more has no weight.
    pub lines: Vec<f32>,
}

impl BinnedViews {
    /// As finely as the limits on work and `memory` allow.
    pub fn read(
        [views, rows, channels]: [usize; 3],
        memory: Option<usize>,
        calibrate: &dyn Fn(Range<usize>) -> Result<Reader>,
    ) -> Result<Self> {
        let most_rays = memory.map_or(MOST_RAYS, |bytes| MOST_RAYS.min(bytes / BYTES_A_RAY));
        let fits = |&bin: &usize| {
            let rays = views * (rows / row_bin(rows, bin)) * (channels / bin);
            rays <= most_rays && rays * (channels / bin) <= MOST_WORK
        };
        let widest = (channels / LEAST_FINE_CHANNELS).max(1);
        let bin = (1..widest).find(fits).unwrap_or(widest);
        let mut binned = Self::empty([views, rows, channels], [bin, row_bin(rows, bin)])?;
        let (bins, pixels, width) = (binned.bins, binned.pixels(), binned.channels);
        let (band, mut piece) = ((BAND_PIXELS / (channels * bins[1])).max(1), Piece::default());
        for first in (0..binned.rows).step_by(band) {
            let end = binned.rows.min(first + band);
            let mut reader = calibrate(first * bins[1]..end * bins[1])?;
            for (view, frame) in binned.lines.chunks_exact_mut(pixels).enumerate() {
                reader.read(view..view + 1, &mut piece)?;
                let ray = |at: usize| (piece.lines[at], piece.counts[at] >= 0.0);
                bin_frame(ray, channels, bins, &mut frame[first * width..end * width]);
            }
        }
        Ok(binned)
    }

    fn empty([views, rows, channels]: [usize; 3], bins: [usize; 2]) -> Result<Self> {
        let (rows, channels) = (rows / bins[1], channels / bins[0]);
        Ok(Self { bins, rows, channels, lines: filled(views * rows * channels, 0.0)? })
    }

    /// With half as many channels.
    pub fn coarser(&self) -> Result<Self> {
        let (views, bins) = (self.lines.len() / self.pixels(), [2, row_bin(self.rows, 2)]);
        let mut coarser = Self::empty([views, self.rows, self.channels], bins)?;
        let pixels = coarser.pixels();
        for (frame, fine) in coarser.lines.chunks_mut(pixels).zip(self.lines.chunks(self.pixels()))
        {
            bin_frame(|at| (fine[at], true), self.channels, bins, frame);
        }
        Ok(Self { bins: [0, 1].map(|side| self.bins[side] * bins[side]), ..coarser })
    }

    pub fn pixels(&self) -> usize {
        self.rows * self.channels
    }

    pub fn shows_height(&self) -> bool {
        self.rows >= LEAST_ROWS
    }

    /// For each pixel of a view that was measured, its slopes along the channels and the rows. They
    /// are 0 where a neighbor is missing.
    pub fn slopes(&self, view: usize) -> impl Iterator<Item = Option<[f64; 2]>> {
        let (lines, width) = (&self.lines[view * self.pixels()..][..self.pixels()], self.channels);
        let slope = move |at: usize, stride: usize, is_inside: bool| {
            let rise = if is_inside { lines[at + stride] - lines[at - stride] } else { 0.0 };
            if rise.is_finite() { f64::from(rise) / 2.0 } else { 0.0 }
        };
        (0..self.rows).flat_map(move |row| {
            let is_inner_row = self.shows_height() && (1..self.rows - 1).contains(&row);
            (0..width).map(move |channel| {
                let (at, is_inner) = (row * width + channel, (1..width - 1).contains(&channel));
                lines[at]
                    .is_finite()
                    .then(|| [slope(at, 1, is_inner), slope(at, width, is_inner_row)])
            })
        })
    }

    /// The scanner that would have taken these views.
    pub fn scanner(&self, whole: &Scanner) -> Scanner {
        let [across, up] = self.bins.map(|bin| bin as f64);
        let mut scanner = Scanner {
            rows: self.rows,
            channels: self.channels,
            channel_size: whole.channel_size * across,
            row_size: whole.row_size * up,
            strip_width: 1.0 + (whole.strip_width - 1.0) / across,
            center: (whole.center + 0.5) / across - 0.5,
            center_row: (whole.center_row + 0.5) / up - 0.5,
            tilt: whole.tilt * up / across,
            ..whole.clone()
        };
        scanner.orbit.shifts.iter_mut().for_each(|it| *it = [it[0] / across, it[1] / up]);
        let dropped =
            [whole.channels % self.bins[0], whole.rows % self.bins[1]].map(|it| it as f64);
        for pose in &mut scanner.orbit.poses {
            *pose = Pose {
                middle: pose.point(-dropped[0] / 2.0, -dropped[1] / 2.0),
                channel_step: pose.channel_step * across,
                row_step: pose.row_step * up,
                ..*pose
            };
        }
        scanner
    }
}

/// The rows to a bin that go with so many channels.
fn row_bin(rows: usize, bin: usize) -> usize {
    bin.min(if rows < LEAST_ROWS { rows } else { rows / LEAST_ROWS })
}

/// `ray` gives the line integral at a place in rows of this `width`, and whether it has weight.
fn bin_frame(ray: impl Fn(usize) -> (f32, bool), width: usize, bins: [usize; 2], out: &mut [f32]) {
    let ([across, up], size) = (bins, bins[0] * bins[1]);
    for (row, out) in out.chunks_exact_mut(width / across).enumerate() {
        for (channel, mean) in out.iter_mut().enumerate() {
            let starts = (row * up..(row + 1) * up).map(|row| row * width + channel * across);
            let rays = starts.flat_map(|start| start..start + across).map(&ray);
            let (sum, usable) =
                rays.fold((0.0, 0), |all, it| (all.0 + it.0, all.1 + usize::from(it.1)));
            *mean = if 2 * usable > size { sum / size as f32 } else { f32::NAN };
        }
    }
}

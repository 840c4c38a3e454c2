//! Stored frames as they are meant: the right way round, and with the counts that can be trusted.

use std::ops::Range;
use std::sync::Arc;

use tomostep_base::Result;
use tomostep_options::Options;
use tomostep_options::choices::Flip;
use tomostep_options::table::{LOGGED, SATURATION};

use crate::frames::{Frames, Role};
use crate::transmission::Scan;

/// What a 16-bit count loses when it is read as signed.
pub(super) const WRAP: f32 = 65536.0;

/// Whether the rows, and the channels, are to be reversed.
pub(super) fn flips(options: &Options) -> [bool; 2] {
    [Flip::Rows, Flip::Channels].map(|flip| options.is(flip) || options.is(Flip::Both))
}

struct Amended {
    frames: Arc<dyn Frames>,
    flips: [bool; 2],
    unwraps: bool,
    saturation: Option<f32>,
}

impl Amended {
    fn of(frames: &Arc<dyn Frames>) -> Self {
        let saturation = frames.saturation();
        Self { frames: Arc::clone(frames), flips: [false; 2], unwraps: false, saturation }
    }

    fn amend(&self, rows: usize, out: &mut [f32]) {
        let ([flips_rows, flips_channels], channels) = (self.flips, self.shape()[2]);
        if flips_rows {
            out.chunks_exact_mut(rows * channels).for_each(<[f32]>::reverse);
        }
        // Reversing a whole frame has reversed its channels too.
        if flips_rows != flips_channels {
            out.chunks_exact_mut(channels).for_each(<[f32]>::reverse);
        }
        if self.unwraps {
            out.iter_mut().filter(|count| **count < 0.0).for_each(|count| *count += WRAP);
        }
    }
}

impl Frames for Amended {
    fn shape(&self) -> [usize; 3] {
        self.frames.shape()
    }

    fn saturation(&self) -> Option<f32> {
        self.saturation
    }

    fn read(&self, frames: Range<usize>, rows: Range<usize>, out: &mut [f32]) -> Result<()> {
        let height = self.shape()[1];
        let rows = if self.flips[0] { height - rows.end..height - rows.start } else { rows };
        self.frames.read(frames, rows.clone(), out)?;
        self.amend(rows.len(), out);
        Ok(())
    }

    fn read_rows(&self, frames: Range<usize>, rows: &[usize], out: &mut [f32]) -> Result<()> {
        let mirrored: Vec<_> = rows.iter().rev().map(|row| self.shape()[1] - 1 - row).collect();
        self.frames.read_rows(frames, if self.flips[0] { &mirrored } else { rows }, out)?;
        self.amend(rows.len(), out);
        Ok(())
    }
}

impl Scan {
    /// Whether its views are counts, or will be when they come.
    pub fn has_counts(&self, options: &Options) -> bool {
        self.line_integrals.is_none() && !options.flag(LOGGED)
    }

    /// The stored count from which on a ray gets no weight, other than by the stored type.
    pub(super) fn saturation(&self, options: &Options) -> Option<f32> {
        options.number(SATURATION).map(|level| level as f32).or(self.saturation)
    }

    /// The scan with what the user and the file say of its frames applied.
    pub(super) fn as_described(&self, options: &Options) -> Result<Self> {
        let (flips, level) = (flips(options), self.saturation(options));
        let mut scan = self.clone();
        if options.flag(LOGGED) && scan.counts.is_some() {
            scan.line_integrals = scan.counts.take();
            (scan.flats, scan.darks, scan.background, scan.exposures) = (None, None, None, None);
        }
        scan.map(|frames, role| {
            let level = level.filter(|_| is_counted(role));
            if level.is_none() && flips == [false; 2] {
                return Ok(Arc::clone(frames));
            }
            let saturation = level.into_iter().chain(frames.saturation()).reduce(f32::min);
            Ok(Arc::new(Amended { flips, saturation, ..Amended::of(frames) }))
        })
    }

    /// The scan with its signed 16-bit counts read as unsigned.
    pub(super) fn unwrapped(&self) -> Result<Self> {
        self.map(|frames, role| {
            let saturation = Some(WRAP - 1.0);
            Ok(match is_counted(role) {
                true => Arc::new(Amended { unwraps: true, saturation, ..Amended::of(frames) }),
                false => Arc::clone(frames),
            })
        })
    }
}

fn is_counted(role: Role) -> bool {
    matches!(role, Role::Counts | Role::Flats | Role::Darks)
}

//! The line integral of many rays together, and of the detector's ends.

use std::iter::Sum;
use std::ops::{Add, Range};

use crate::rays::{Piece, transmitted};

/// A window at the detector's end is this many times narrower than the detector.
const WINDOWS_ACROSS: usize = 32;

/// Sums over the usable ones of some rays.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Light {
    pub rays: f64,
    /// Photons, or the weights of line integrals.
    pub photons: f64,
    /// The photons through the object, and without it. Both stay 0 for line integrals.
    passed: f64,
    blank: f64,
    lines: f64,
}

impl Light {
    /// Summing photons before the logarithm is taken leaves no bias at low counts.
    pub fn line(&self) -> f64 {
        match self.blank > 0.0 {
            true => (self.blank / self.passed.max(0.5)).ln(),
            false => self.lines / self.rays,
        }
    }

    /// The variance of [`Self::line`], from the views' noise.
    pub fn variance(&self) -> f64 {
        if self.blank > 0.0 { self.photons.max(1.0) } else { self.photons }.recip()
    }
}

impl Add for Light {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            rays: self.rays + other.rays,
            photons: self.photons + other.photons,
            passed: self.passed + other.passed,
            blank: self.blank + other.blank,
            lines: self.lines + other.lines,
        }
    }
}

impl Sum for Light {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Self::add)
    }
}

/// Sums the rays of a sample.
#[derive(Clone, Copy)]
pub(crate) struct Meter<'a> {
    pub sample: &'a Piece,
    pub has_counts: bool,
}

impl Meter<'_> {
    pub fn read(&self, view: usize, row: usize, channels: impl Iterator<Item = usize>) -> Light {
        let (Piece { counts, lines, background, .. }, mut light) = (self.sample, Light::default());
        let start = self.sample.span(view, row).start;
        for ray in channels.map(|channel| start + channel).filter(|&ray| counts[ray] >= 0.0) {
            light.rays += 1.0;
            light.photons += f64::from(counts[ray]);
            light.lines += f64::from(lines[ray]);
            if self.has_counts {
                let background = background.get(ray).copied().unwrap_or(0.0);
                light.passed += f64::from(counts[ray] - background);
                light.blank += f64::from(transmitted(counts[ray], background) * lines[ray].exp());
            }
        }
        light
    }

    /// A whole view, from some of its channels.
    pub fn view(&self, view: usize) -> Light {
        const MOST_CHANNELS: usize = 128;
        let Piece { rows, channels, .. } = *self.sample;
        let some = (0..channels).step_by(channels.div_ceil(MOST_CHANNELS));
        (0..rows).map(|row| self.read(view, row, some.clone())).sum()
    }

    pub fn window_width(&self) -> usize {
        (self.sample.channels / WINDOWS_ACROSS).max(2)
    }

    /// The channels of a row from its first usable one to its last; `None` if they are too few to
    /// have ends and a middle.
    pub fn lit(&self, row: usize) -> Option<Range<usize>> {
        let Piece { views, channels, counts, .. } = self.sample;
        let is_lit = |channel: &usize| {
            (0..*views).any(|view| counts[self.sample.span(view, row).start + channel] >= 0.0)
        };
        let lit = (0..*channels).find(is_lit)?..(0..*channels).rfind(is_lit)? + 1;
        (lit.len() >= 8 * self.window_width()).then_some(lit)
    }

    /// The window at each end of some channels, so many windows in.
    pub fn ends(&self, lit: &Range<usize>, depth: usize) -> [Range<usize>; 2] {
        let width = self.window_width();
        let firsts = [lit.start + depth * width, lit.end - (depth + 1) * width];
        firsts.map(|first| first..first + width)
    }
}

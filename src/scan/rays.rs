//! Calibrated rays, and how one detector row of raw values becomes them.

use std::ops::Range;

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_base::photons::{FLOOR, UNUSABLE};
use tomostep_options::Options;
use tomostep_options::table::{OPAQUE, ZINGERS};

use crate::hardening::Hardening;

/// More photons than this, or a longer line integral, would overflow single-precision sums.
const MOST_PHOTONS: f32 = 1e24;
pub(super) const LONGEST_LINE: f32 = 1e12;

/// How many standard deviations a zinger stands above its neighbors.
pub(super) const ZINGER_DEVIATIONS: f32 = 5.0;

/// Fewer photons than this count as none.
const LEAST_PHOTONS: f32 = 1e-20;

/// Calibrated rays, as (view, row, channel) in C order.
#[derive(Clone, Debug, Default)]
pub struct Piece {
    pub views: usize,
    pub rows: usize,
    pub channels: usize,
    /// Photons `y`, at least 0, or [`UNUSABLE`]. For a scan of line integrals, their weights.
    pub counts: Vec<f32>,
    /// `ln(B / transmitted(y, r))`. Always finite: an unusable ray's is interpolated.
    pub lines: Vec<f32>,
    /// Photons `r`; empty if the scan has no background.
    pub background: Vec<f32>,
}

/// The rays of one view, (row, channel) in C order.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub counts: &'a [f32],
    pub lines: &'a [f32],
}

impl Piece {
    /// Gives the piece a shape, allocating only if it never was as large.
    pub fn resize(&mut self, shape: [usize; 3], has_background: bool) -> Result<()> {
        [self.views, self.rows, self.channels] = shape;
        let rays = shape.iter().product();
        let lengths = [rays, rays, if has_background { rays } else { 0 }];
        let arrays = [&mut self.counts, &mut self.lines, &mut self.background];
        for (array, length) in arrays.into_iter().zip(lengths) {
            if array.capacity() < length {
                *array = filled(length, 0.0)?;
            }
            array.resize(length, 0.0);
        }
        Ok(())
    }

    /// Whether any ray of a view has weight.
    pub fn is_usable(&self, view: usize) -> bool {
        self.counts[self.rays_of(view)].iter().any(|&count| count >= 0.0)
    }

    pub(super) fn view(&self, view: usize) -> View<'_> {
        View { counts: &self.counts[self.rays_of(view)], lines: &self.lines[self.rays_of(view)] }
    }

    /// Replaces a view by one of a piece with the same rows.
    pub(super) fn copy_view(&mut self, view: usize, source: &Self, from: usize) {
        self.copy_rays(self.rays_of(view), source, source.rays_of(from));
    }

    /// Replaces a view by these rows of one of a taller piece.
    pub(super) fn copy_rows(
        &mut self,
        view: usize,
        (source, from): (&Self, usize),
        rows: impl Iterator<Item = usize>,
    ) {
        for (index, row) in rows.enumerate() {
            let (to, from) = (self.span(view, index), source.span(from, row));
            self.copy_rays(to, source, from);
        }
    }

    pub(super) fn copy_rays(&mut self, to: Range<usize>, source: &Self, from: Range<usize>) {
        let arrays = [&mut self.counts, &mut self.lines, &mut self.background];
        for (array, source) in
            arrays.into_iter().zip([&source.counts, &source.lines, &source.background])
        {
            if !source.is_empty() {
                array[to.clone()].copy_from_slice(&source[from.clone()]);
            }
        }
    }

    /// Where one view lies in the arrays.
    pub fn rays_of(&self, view: usize) -> Range<usize> {
        view * self.rows * self.channels..(view + 1) * self.rows * self.channels
    }

    /// Where one row of one view lies in the arrays.
    pub fn span(&self, view: usize, row: usize) -> Range<usize> {
        let start = (view * self.rows + row) * self.channels;
        start..start + self.channels
    }
}

/// One detector row of one view.
pub(super) struct Rays<'a> {
    pub counts: &'a mut [f32],
    pub lines: &'a mut [f32],
    /// Empty if there is none.
    pub background: &'a mut [f32],
}

/// Where the weights of given line integrals come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Weighting {
    Given,
    /// `exp(-p)`, as photons would give.
    Transmission,
    Equal,
}

/// The gain, and the corrections that were asked for.
#[derive(Clone, Debug)]
pub(super) struct Converter {
    pub gain: f32,
    zingers: bool,
    opaque: Option<f32>,
    pub hardening: Hardening,
}

impl Converter {
    pub fn new(gain: f64, options: &Options) -> Result<Self> {
        let hardening = Hardening::new(options)?;
        let opaque = options.number(OPAQUE).map(|limit| limit as f32);
        Ok(Self { gain: gain as f32, zingers: options.flag(ZINGERS), opaque, hardening })
    }

    /// The same gain, with no corrections.
    pub fn plain(gain: f64) -> Self {
        Self { gain: gain as f32, zingers: false, opaque: None, hardening: Hardening::default() }
    }

    /// Calibrates in place. On entry the counts and the background are raw, and `lines` holds the
    /// raw flat.
    pub fn convert_counts(&self, rays: Rays, dark: &[f32], saturation: f32) {
        let gain = self.gain;
        // y = gain (counts - dark), B = gain (flat - dark), line = ln(B / (y - r))
        let convert = |count: &mut f32, line: &mut f32, dark: f32, background: f32| {
            let (photons, blank) = (gain * (*count - dark), gain * (*line - dark));
            // `&` and not `&&`, so that the loop has no branch. NaN fails every comparison.
            let usable = (*count < saturation)
                & (photons.abs() < MOST_PHOTONS)
                & (blank > 1.0 / MOST_PHOTONS)
                & (blank < MOST_PHOTONS)
                & (background < MOST_PHOTONS);
            *line = ln(blank / transmitted(photons, background));
            *count = if usable { at_least(photons, 0.0) } else { UNUSABLE };
        };
        let pixels = rays.counts.iter_mut().zip(rays.lines.iter_mut()).zip(dark);
        if rays.background.is_empty() {
            pixels.for_each(|((count, line), &dark)| convert(count, line, dark, 0.0));
        } else {
            for (((count, line), &dark), background) in pixels.zip(rays.background.iter_mut()) {
                convert(count, line, dark, gain * background.clamp(0.0, f32::INFINITY));
                *background = if *count < 0.0 { 0.0 } else { at_least(gain * *background, 0.0) };
            }
        }
        self.correct(rays);
    }

    /// Weighs line integrals in place. On entry `counts` holds their weights, if they are given.
    pub fn convert_lines(&self, rays: Rays, weighting: Weighting) {
        for (count, &line) in rays.counts.iter_mut().zip(rays.lines.iter()) {
            let weight = self.gain
                * match weighting {
                    Weighting::Given => *count,
                    Weighting::Transmission => (-line).exp(),
                    Weighting::Equal => 1.0,
                };
            let usable = line.abs() < LONGEST_LINE && weight > 0.0 && weight < MOST_PHOTONS;
            *count = if usable { weight } else { UNUSABLE };
        }
        self.correct(rays);
    }

    fn correct(&self, mut rays: Rays) {
        if let Some(limit) = self.opaque {
            rays.reject_opaque(limit);
        }
        rays.interpolate_unusable();
        if self.zingers {
            rays.reject_zingers();
            rays.interpolate_unusable();
        }
        self.hardening.correct(rays);
    }
}

impl Rays<'_> {
    fn interpolate_unusable(&mut self) {
        interpolate_unusable(self.counts, self.lines);
    }

    /// Marks the rays with a longer line integral than `limit`, and those beside them, whose channels
    /// the opaque part may half cover.
    fn reject_opaque(&mut self, limit: f32) {
        let mut was_opaque = false;
        for channel in 0..self.lines.len() {
            let is_opaque = self.counts[channel] >= 0.0 && self.lines[channel] > limit;
            if is_opaque || was_opaque {
                self.counts[channel.saturating_sub(usize::from(is_opaque))..=channel]
                    .fill(UNUSABLE);
            }
            was_opaque = is_opaque;
        }
    }

    /// Marks spots, up to two channels wide, that are brighter than both sides by more than the
    /// noise and the slopes beside them explain.
    fn reject_zingers(&mut self) {
        let last = self.lines.len() - 1;
        for channel in 0..=last {
            // The line integral near the channel, and its rise from there outward.
            let side = |near: Option<usize>, far: Option<usize>| {
                let (near, far) = near.zip(far).filter(|&(near, far)| near.max(far) <= last)?;
                Some((self.lines[near], (self.lines[far] - self.lines[near]).max(0.0)))
            };
            let left = side(channel.checked_sub(2), channel.checked_sub(3));
            let right = side(Some(channel + 2), Some(channel + 3));
            let Some((left, right)) = left.or(right).zip(right.or(left)) else { continue };
            // The floor of a real valley lies where its walls lead.
            let expected = left.0.min(right.0) - 2.0 * left.1.min(right.1);
            let excess = expected - self.lines[channel];
            if excess > 0.0 {
                // The square root of a count has a deviation of 1/2 at any dose.
                let root = at_least(self.counts[channel], 0.0).sqrt();
                if 2.0 * root * (1.0 - (-excess / 2.0).exp()) > ZINGER_DEVIATIONS {
                    self.counts[channel] = UNUSABLE;
                }
            }
        }
    }
}

/// Interpolates the line integrals of unusable rays from their usable neighbors.
pub(super) fn interpolate_unusable(counts: &[f32], lines: &mut [f32]) {
    if !counts.iter().fold(false, |any, &count| any | (count < 0.0)) {
        return;
    }
    let mut start = 0;
    for run in counts.chunk_by(|a, b| (*a < 0.0) == (*b < 0.0)) {
        let end = start + run.len();
        if run[0] < 0.0 {
            let before = start.checked_sub(1).map(|channel| lines[channel]);
            let after = lines.get(end).copied();
            let first = before.or(after).unwrap_or(0.0);
            let step = (after.unwrap_or(first) - first) / (run.len() + 1) as f32;
            for (index, line) in lines[start..end].iter_mut().enumerate() {
                *line = first + step * (index + 1) as f32;
            }
        }
        start = end;
    }
}

/// The photons `y - r` that came through the object, or [`FLOOR`] if there are none.
pub(super) fn transmitted(photons: f32, background: f32) -> f32 {
    if photons - background > LEAST_PHOTONS { photons - background } else { FLOOR }
}

/// `f32::max` as the one vector instruction that it is when NaN need not be told apart.
fn at_least(value: f32, least: f32) -> f32 {
    if value > least { value } else { least }
}

/// The logarithm of a positive, normal number, in a form that the compiler vectorizes.
fn ln(value: f32) -> f32 {
    // value = 2^exponent * mantissa, with the mantissa between sqrt(1/2) and sqrt(2).
    let bits = value.to_bits() as i32;
    let exponent = bits.wrapping_sub(std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits(bits.wrapping_sub(exponent << 23) as u32);
    // ln(mantissa) = 2 atanh(s) = 2 (s + s^3 / 3 + s^5 / 5 + ...)
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let z = s * s;
    let series = 2.0 + z * (2.0 / 3.0 + z * (2.0 / 5.0 + z * (2.0 / 7.0 + z * (2.0 / 9.0))));
    exponent as f32 * std::f32::consts::LN_2 + s * series
}

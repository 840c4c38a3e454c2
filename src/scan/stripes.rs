//! The stripes that a detector's gain errors draw down one row's sinogram.
//!
//! A stripe is the same in every view, so it is what the two halves of a scan have in common at
//! the finest scale. Something round on the axis is the same in every view too; it differs in
//! having edges where stripes have noise, and in being mirrored about the axis.

use super::statistics::quantile;
use crate::error::Result;
use crate::memory::{filled, reserved};

/// An offset is allowed this share of the stripes' variance. The image's prior pulls on a whole
/// ring at once, far harder than chance would, and with more room it flattens the object too.
const VARIANCE_SHARE: f64 = 0.3;

/// An edge bends the profile by this many standard deviations within this many channels.
const EDGE_DEVIATIONS: f64 = 8.0;
const EDGE_SPAN: usize = 4;

/// An edge's hold on the offsets fades over this many channels, and ends at the second.
const EDGE_FADE: f64 = 2.5;
const EDGE_REACH: usize = 24;

/// A lone stripe this many standard deviations high is a faulty pixel, with a variance of its own.
const FAULT_DEVIATIONS: f64 = 5.0;

/// The standard deviation of normal values, over their median magnitude.
const PER_MEDIAN: f64 = 1.4826;

/// Working memory, and the results, for rows of one length.
pub(crate) struct Stripes {
    /// The input: each channel's mean line integral in the two halves of the scan.
    pub halves: [Vec<f64>; 2],
    /// A first estimate of each channel's offset.
    pub offsets: Vec<f64>,
    /// The variance that each offset may have; 0 where there is no sign of one.
    pub variances: Vec<f64>,
    profile: Vec<f64>,

    sorted: Vec<f64>,
}

impl Stripes {
    pub fn new(channels: usize) -> Result<Self> {
        let row = || filled(channels, 0.0);
        Ok(Self {
            halves: [row()?, row()?],
            offsets: row()?,
            variances: row()?,
            profile: row()?,

            sorted: reserved(channels)?,
        })
    }

    pub fn estimate(&mut self, center: f64) {
        self.offsets.fill(0.0);
        self.variances.fill(0.0);
        let channels = self.profile.len();
        if channels < 8 {
            return;
        }
        let (total, noise) = (self.fine_variance(1.0), self.fine_variance(-1.0));
        // What chance could explain is not counted, so that a clean scan is left alone.
        let shared = total - noise;
        let common = if shared > 14.0 * noise / (channels as f64).sqrt() { shared } else { 0.0 };
        for channel in 0..channels {
            let fault = self.fault(channel, center, FAULT_DEVIATIONS * total.sqrt().max(1e-4));
            self.profile[channel] =
                (self.halves[0][channel] + self.halves[1][channel]) / 2.0 - fault;
            (self.offsets[channel], self.variances[channel]) = (fault, fault * fault);
        }
        if common == 0.0 {
            return;
        }
        for channel in 0..channels {
            let freedom = self.freedom(channel, total.sqrt());
            self.offsets[channel] += freedom * common / total * self.finest_detail(channel);
            self.variances[channel] += freedom * VARIANCE_SHARE * common;
        }
    }

    /// What a binomial blur takes out of the profile. Anything coarser may be the object's, and
    /// only the image can tell.
    fn finest_detail(&self, channel: usize) -> f64 {
        match channel.checked_sub(2).and_then(|first| self.profile.get(first..first + 5)) {
            Some(&[a, b, middle, c, d]) => (10.0 * middle - 4.0 * (b + c) - (a + d)) / 16.0,
            _ => 0.0,
        }
    }

    /// From 1, down to 0 near the edge of something round on the axis. The image's prior would
    /// gladly pay for offsets that blunt such an edge.
    fn freedom(&self, channel: usize, deviation: f64) -> f64 {
        let near = channel.saturating_sub(EDGE_REACH).max(EDGE_SPAN)
            ..(channel + EDGE_REACH + 1).min(self.profile.len() - EDGE_SPAN);
        let holds = near.map(|at| {
            let around = self.profile[at - EDGE_SPAN] + self.profile[at + EDGE_SPAN];
            let bend = (around - 2.0 * self.profile[at]) / (EDGE_DEVIATIONS * deviation);
            bend.powi(4) / (1.0 + (at.abs_diff(channel) as f64 / EDGE_FADE).powi(4))
        });
        1.0 / (1.0 + holds.fold(0.0, f64::max))
    }

    /// The variance, from channel to channel, of half the sum or half the difference of the halves.
    fn fine_variance(&mut self, sign: f64) -> f64 {
        let third = |p: &[f64]| (p[0] - p[3] + 3.0 * (p[2] - p[1])) / 20f64.sqrt();
        let pairs = self.halves[0].windows(4).zip(self.halves[1].windows(4));
        self.sorted.clear();
        self.sorted.extend(pairs.map(|(a, b)| (third(a) + sign * third(b)).abs() / 2.0));
        (PER_MEDIAN * quantile(&mut self.sorted, 0.5)).powi(2)
    }

    /// The height of a lone stripe above `least`, unless its mirror image shows it to be a wall.
    fn fault(&self, channel: usize, center: f64, least: f64) -> f64 {
        let height = self.spike(channel);
        let mirror = (2.0 * center - channel as f64).round();
        let is_mirrored = [-1.0, 0.0, 1.0].iter().any(|step| {
            mirror + step >= 0.0 && self.spike((mirror + step) as usize) / height > 0.25
        });
        if height.abs() < least || is_mirrored {
            return 0.0;
        }
        let above = |half: &Vec<f64>| half[channel] - (half[channel - 1] + half[channel + 1]) / 2.0;
        self.halves.iter().map(above).sum::<f64>() / 2.0
    }

    /// How far a channel stands out, in both halves, from where its left, its right and both its
    /// neighbors lead. An edge stands out from only some of them.
    fn spike(&self, channel: usize) -> f64 {
        let (mut least, mut most) = (f64::INFINITY, f64::NEG_INFINITY);
        for half in &self.halves {
            let around = channel.checked_sub(2).and_then(|first| half.get(first..first + 5));
            let Some(&[a, b, middle, c, d]) = around else { return 0.0 };
            for expected in [2.0 * b - a, 2.0 * c - d, (b + c) / 2.0] {
                (least, most) = (least.min(middle - expected), most.max(middle - expected));
            }
        }
        least.max(0.0) + most.min(0.0)
    }
}

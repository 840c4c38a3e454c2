//! The stripes that a detector's gain errors draw down one row's sinogram.
//!
//! A stripe is the same in every view, so it is what the two halves of a scan have in common at
//! the finest scale. Something round on the axis is the same in every view too; it differs in
//! having edges where stripes have noise, and in being mirrored about the axis.

use super::statistics::quantile;
use crate::error::Result;
use crate::memory::{filled, reserved};

/// The object is taken to own the features that are longer than this many channels.
const LONGEST_PERIOD: f64 = 20.0;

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
    smooth: Vec<f64>,
    bands: Vec<[f64; 3]>,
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
            smooth: row()?,
            bands: filled(channels + 2, [0.0; 3])?,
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
            (self.offsets[channel], self.variances[channel]) = (fault, common + fault * fault);
        }
        if common > 0.0 {
            self.fit_object(total.sqrt());
            for ((offset, mean), object) in
                self.offsets.iter_mut().zip(&self.profile).zip(&self.smooth)
            {
                *offset += common / total * (mean - object);
            }
        }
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

    /// A smoothing spline through the profile, whose stiffness gives way at the object's edges.
    fn fit_object(&mut self, deviation: f64) {
        let stiffness = (LONGEST_PERIOD / std::f64::consts::TAU).powi(4);
        // Stripes alone bend the spline by about a third of this.
        let kink = 0.12 * deviation;
        self.smooth.fill(0.0);
        for _ in 0..8 {
            self.bands.fill([1.0, 0.0, 0.0]);
            for (first, values) in self.smooth.windows(3).enumerate() {
                let bend = (values[0] + values[2] - 2.0 * values[1]) / kink;
                let weight = stiffness / (1.0 + bend * bend);
                let entries = [[1.0, -2.0, 1.0], [4.0, -2.0, 0.0], [1.0, 0.0, 0.0]];
                for (band, entries) in self.bands[first..].iter_mut().zip(entries) {
                    band.iter_mut().zip(entries).for_each(|(sum, entry)| *sum += weight * entry);
                }
            }
            self.smooth.copy_from_slice(&self.profile);
            solve_banded(&mut self.bands, &mut self.smooth);
        }
    }
}

/// Solves a symmetric system in place. `bands[i][j]` is entry (i, i + j); two more rows pad it.
fn solve_banded(bands: &mut [[f64; 3]], values: &mut [f64]) {
    for row in 0..values.len() {
        let [pivot, next, last] = bands[row];
        bands[row + 1][0] -= next * next / pivot;
        bands[row + 1][1] -= next * last / pivot;
        bands[row + 2][0] -= last * last / pivot;
        let scaled = values[row] / pivot;
        values[row + 1..]
            .iter_mut()
            .zip([next, last])
            .for_each(|(value, entry)| *value -= entry * scaled);
    }
    for row in (0..values.len()).rev() {
        let known: f64 = values[row + 1..].iter().zip(&bands[row][1..]).map(|(x, a)| x * a).sum();
        values[row] = (values[row] - known) / bands[row][0];
    }
}

//! The ramp filter, with a raised-cosine roll-off.

use std::f64::consts::PI;
use std::sync::Arc;

use realfft::num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_geometry::{Beam, Scanner};

use crate::Layout;

/// The cutoff that passes only what is broad.
const BROAD_CUTOFF: f64 = 0.2;

/// How much of a row gets through.
#[derive(Clone, Copy)]
pub enum Passband {
    Whole,
    Broad,
}

pub struct Ramp {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    /// For each passband.
    responses: [Vec<f32>; 2],
}

/// A padded row, and room to filter it.
pub struct PaddedRow {
    pub signal: Vec<f32>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl PaddedRow {
    /// With its spectrum and the transform's scratch, each about as large.
    pub fn bytes(stride: usize) -> usize {
        3 * padded_length(stride) * size_of::<f32>()
    }
}

impl Ramp {
    /// For rows of `stride` values. `cutoff` is where the response ends, over the Nyquist frequency.
    /// The ramp is built from its samples in space, which gets the mean of an image right.
    pub fn new(scanner: &Scanner, stride: usize, cutoff: f64) -> Self {
        let length = padded_length(stride);
        let mut planner = RealFftPlanner::new();
        let (forward, inverse) =
            (planner.plan_fft_forward(length), planner.plan_fft_inverse(length));
        let mut ramp: Vec<f32> = (0..length)
            .map(|index| {
                let distance = index.min(length - index) as f64;
                let bend = match scanner.beam {
                    Beam::Fan { curved: true, .. } => {
                        let angle =
                            scanner.ray(distance.min(stride as f64)).0.abs().clamp(1e-9, 3.0);
                        (angle / angle.sin()).powi(2)
                    }
                    _ => 1.0,
                };
                match index {
                    0 => 0.25,
                    _ if index % 2 == 0 => 0.0,
                    _ => (-bend / (PI * distance).powi(2)) as f32,
                }
            })
            .collect();
        let mut spectrum = forward.make_output_vec();
        forward
            .process(&mut ramp, &mut spectrum)
            .expect("the buffers were made for this transform");
        let responses = [cutoff, cutoff.min(BROAD_CUTOFF)].map(|cutoff| {
            let gain = |(index, ramp): (usize, &Complex32)| {
                let frequency = (2.0 * index as f64 / length as f64 / cutoff).min(1.0);
                ramp.re * ((1.0 + (PI * frequency).cos()) / 2.0 / length as f64) as f32
            };
            spectrum.iter().enumerate().map(gain).collect()
        });
        Self { responses, forward, inverse }
    }

    pub fn row(&self) -> Result<PaddedRow> {
        let scratch = self.forward.get_scratch_len().max(self.inverse.get_scratch_len());
        Ok(PaddedRow {
            signal: self.forward.make_input_vec(),
            spectrum: self.forward.make_output_vec(),
            scratch: filled(scratch, Complex32::ZERO)?,
        })
    }

    pub fn apply(
        &self,
        PaddedRow { signal, spectrum, scratch }: &mut PaddedRow,
        passband: Passband,
    ) {
        let done = self.forward.process_with_scratch(signal, spectrum, scratch);
        for (value, gain) in spectrum.iter_mut().zip(&self.responses[passband as usize]) {
            *value *= gain;
        }
        let done = done.and(self.inverse.process_with_scratch(spectrum, signal, scratch));
        done.expect("the buffers were made for these transforms");
    }
}

/// Weighs a padded row, after continuing it past the detector's ends as a round object would.
/// There are `weights` for the guards and channels; the axis is at `center` among them.
pub fn extend_and_weigh(
    layout: &Layout,
    center: f32,
    object_half_width: f32,
    signal: &mut [f32],
    weights: &[f32],
) {
    let chord = |channel: isize| {
        (object_half_width.powi(2) - (channel as f32 - center).powi(2)).max(0.0).sqrt()
    };
    let (length, stride) = (signal.len() as isize, layout.stride as isize);
    // Each end has half of the padding, which wraps round.
    let room = -(length - stride) / 2..stride + (length - stride) / 2;
    for (end, direction) in
        [(layout.channels.start as isize, -1), (layout.channels.end as isize - 1, 1)]
    {
        let (value, end_chord) = (signal[end as usize], chord(end));
        let is_in_object =
            |channel: &isize| room.contains(channel) && end_chord.min(chord(*channel)) > 0.0;
        for channel in (1..).map(|step| end + direction * step).take_while(is_in_object) {
            let weight = match (0..stride).contains(&channel) {
                true => 1.0, // Guards are weighed below.
                false => weights[channel.clamp(0, stride - 1) as usize],
            };
            signal[channel.rem_euclid(length) as usize] =
                weight * value * (chord(channel) / end_chord).min(1.0);
        }
    }
    signal.iter_mut().zip(weights).for_each(|(value, weight)| *value *= weight);
}

/// Long enough that the convolution does not wrap, and quick to transform.
fn padded_length(stride: usize) -> usize {
    let step = (2 * stride).next_power_of_two() / 8;
    let length = (2 * stride).next_multiple_of(step.max(2));
    if length == 7 * step { 8 * step } else { length }
}

//! Measurements of diffuse light.

use std::path::PathBuf;

use num_complex::Complex64;
use tomostep_base::{Result, ensure, error};
use tomostep_options::{Options, choices};

/// The most sources, and the most detectors.
pub const MOST_OPTODES: usize = 1024;

/// What an optical instrument measured, and what its file says of it.
#[derive(Clone, Default)]
pub struct OpticalScan {
    pub sources: Vec<[f64; 2]>,
    pub detectors: Vec<[f64; 2]>,
    /// The unit of length.
    pub unit: Option<String>,
    /// In Hz.
    pub frequency: Option<f64>,
    pub measured: Option<Readings>,
    /// The same pairs, on a uniform medium.
    pub reference: Option<Readings>,
    pub reference_file: Option<PathBuf>,
}

/// An amplitude and a phase for each pair, source by source. NaN marks a missing pair.
#[derive(Clone)]
pub struct Readings {
    amplitude: Vec<f64>,
    phase: Vec<f64>,
    /// A file's phases are converted as they are read; a caller's wait for the option.
    in_radians: bool,
}

impl Readings {
    pub fn new(amplitude: Vec<f64>, phase: Vec<f64>, in_radians: bool) -> Result<Self> {
        ensure!(
            amplitude.len() == phase.len() && !phase.is_empty(),
            Argument,
            "each pair needs an amplitude and a phase, but there are {} and {}",
            amplitude.len(),
            phase.len()
        );
        if let Some(pair) = amplitude.iter().position(|amplitude| *amplitude < 0.0) {
            let found = amplitude[pair];
            return Err(error!(
                Data,
                "the amplitude of pair {pair} is {found}; amplitudes must be linear, not \
                 logarithmic, with NaN for a missing pair"
            ));
        }
        Ok(Self { amplitude, phase, in_radians })
    }

    /// Each pair's complex fluence, whose argument is the phase lag; `None` if it is unusable.
    pub fn fluence(&self, options: &Options) -> Vec<Option<Complex64>> {
        let in_degrees = !self.in_radians && options.is(choices::PhaseUnit::Degrees);
        let unit = if in_degrees { 1f64.to_radians() } else { 1.0 };
        let sign = if options.is(choices::PhaseSign::Lead) { -1.0 } else { 1.0 };
        let pairs = self.amplitude.iter().zip(&self.phase);
        pairs
            .map(|(&amplitude, &phase)| {
                (amplitude.is_normal() && phase.is_finite())
                    .then(|| Complex64::from_polar(amplitude, sign * unit * phase))
            })
            .collect()
    }
}

//! The correction of beam hardening by a polynomial.

use tomostep_base::photons::UNUSABLE;
use tomostep_base::{Result, ensure};
use tomostep_options::Options;
use tomostep_options::table::{BEAM_HARDENING, TRUSTED_LINE};

use crate::rays::{LONGEST_LINE, Rays, interpolate_unusable};

/// The most that a flat stretch of the polynomial multiplies a weight by.
const MOST_WEIGHT_FACTOR: f32 = 1e4;

/// Past the trusted line integral, the model is taken to err by the excess. A ray that errs by more
/// than this is left out, or it would pass for one of few photons, and streak the FBP.
const MOST_EXCESS: f32 = 0.1;

/// The default changes nothing.
#[derive(Clone, Debug, Default)]
pub(super) struct Hardening {
    coefficients: Vec<f32>,
    trusted_line: Option<f32>,
}

impl Hardening {
    pub fn new(options: &Options) -> Result<Self> {
        let coefficients: Vec<_> =
            options.numbers(BEAM_HARDENING).iter().map(|&it| it as f32).collect();
        ensure!(
            coefficients.first().is_none_or(|&linear| linear > 0.0),
            Argument,
            "'beam-hardening' starts with the coefficient of p, which must be above 0; \
             1,0.05 stands for p + 0.05 p^2"
        );
        Ok(Self { coefficients, trusted_line: options.number(TRUSTED_LINE).map(|it| it as f32) })
    }

    /// The polynomial stretches the noise of one row by its slope, so the photons that stand for
    /// a ray's weight shrink by the slope's square.
    pub fn correct(&self, Rays { counts, lines, background }: Rays) {
        if self.coefficients.is_empty() && self.trusted_line.is_none() {
            return;
        }
        for (channel, (count, line)) in counts.iter_mut().zip(lines.iter_mut()).enumerate() {
            let (value, slope) = self.value_and_slope(*line);
            let excess = self.trusted_line.map_or(0.0, |it| (value - it).max(0.0));
            if !(slope > 0.0 && value.abs() < LONGEST_LINE && excess < MOST_EXCESS) {
                *count = UNUSABLE;
            } else if *count >= 0.0 {
                let factor =
                    (slope * slope + excess * excess * *count).recip().min(MOST_WEIGHT_FACTOR);
                *count *= factor;
                if let Some(background) = background.get_mut(channel) {
                    *background *= factor;
                }
            }
            *line = value;
        }
        interpolate_unusable(counts, lines);
    }

    fn value_and_slope(&self, line: f32) -> (f32, f32) {
        if self.coefficients.is_empty() {
            return (line, 1.0);
        }
        let horner = |(value, slope), c: &f32| (value * line + c, slope * line + value);
        self.coefficients.iter().rev().chain([&0.0]).fold((0.0, 0.0), horner)
    }
}

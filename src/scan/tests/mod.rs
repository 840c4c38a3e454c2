//! Simulated scans of discs, projected in closed form, that the tests of this module share.

mod axis;
mod fields;
mod noise;

use std::sync::Arc;

use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, Poisson};
use rand_pcg::Pcg64;
use tomostep_base::Result;
use tomostep_base::warnings::Warnings;
use tomostep_geometry::{Beam, Scanner};
use tomostep_options::{OptionInfo, Options};

use super::frames::Stack;
use super::{Field, Frames, Piece, Reader, Scan, Survey};

/// A scanner and what it scans: a cylinder with inclusions, a little off the axis.
#[derive(Clone)]
struct Experiment {
    scanner: Scanner,
    /// Of the cylinder, in channels at the axis.
    radius: f64,
    dose: f64,
    seed: u64,
}

impl Experiment {
    fn new(views: usize, degrees: f64, rows: usize, channels: usize) -> Self {
        let angles = (0..views).map(|view| degrees.to_radians() * view as f64 / views as f64);
        let scanner = Options::default().scanner(angles.collect(), rows, channels).unwrap();
        Self { scanner, radius: 0.36 * channels as f64, dose: 5000.0, seed: 1 }
    }

    fn fan(mut self, curved: bool) -> Self {
        let source_distance = 1.5 * self.scanner.channels as f64;
        let detector_distance = 2.0 * source_distance;
        self.scanner.beam = Beam::Fan { source_distance, detector_distance, curved };
        self.scanner.channel_size = 2.0;
        self
    }

    /// Each is (x, y, radius, attenuation).
    fn discs(&self) -> Vec<[f64; 4]> {
        let (mut random, size) = (Pcg64::seed_from_u64(self.seed), self.radius);
        let (x, y, attenuation) = (0.06 * size, -0.08 * size, 0.8 / size);
        let mut discs = vec![[x, y, size, attenuation]];
        discs.extend((0..30).map(|_| {
            let (distance, turn) =
                (random.random_range(0.0..0.8), random.random_range(0.0..6.3f64));
            let [dx, dy] = [turn.cos(), turn.sin()].map(|along| along * distance * size);
            let radius = random.random_range(0.03..0.15) * size;
            [x + dx, y + dy, radius, attenuation * random.random_range(-0.5..1.2)]
        }));
        discs
    }

    /// From the source and channel positions of the contract, with two rays to a channel.
    fn lines(&self) -> Vec<f32> {
        let (scanner, discs) = (&self.scanner, self.discs());
        let integral = |angle: f64, offset: f64| -> f64 {
            let (along, (sin, cos)) = (offset * scanner.channel_size, angle.sin_cos());
            let (point, heading) = match scanner.beam {
                Beam::Parallel => ([along * cos, along * sin], [-sin, cos]),
                Beam::Cone { .. } => panic!("its rows are slices"),
                Beam::Fan { source_distance, detector_distance, curved } => {
                    let ratio = along / detector_distance;
                    let (across, ahead) = if curved { ratio } else { ratio.atan() }.sin_cos();
                    let source = [source_distance * sin, -source_distance * cos];
                    (source, [across * cos - ahead * sin, across * sin + ahead * cos])
                }
            };
            let chord = |&[x, y, radius, attenuation]: &[f64; 4]| {
                let miss = (x - point[0]) * heading[1] - (y - point[1]) * heading[0];
                2.0 * attenuation * (radius * radius - miss * miss).max(0.0).sqrt()
            };
            discs.iter().map(chord).sum()
        };
        let mut lines = Vec::new();
        for &angle in &scanner.angles {
            for row in 0..scanner.rows {
                if row > 0 && scanner.tilt == 0.0 {
                    lines.extend_from_within(lines.len() - scanner.channels..);
                    continue;
                }
                let offsets = (0..scanner.channels).map(|k| k as f64 - scanner.center_of_row(row));
                lines.extend(offsets.map(|at| {
                    ((integral(angle, at - 0.25) + integral(angle, at + 0.25)) / 2.0) as f32
                }));
            }
        }
        lines
    }

    fn expected(&self) -> Vec<f32> {
        self.lines().iter().map(|line| self.dose as f32 * (-line).exp()).collect()
    }

    fn counts(&self) -> Vec<f32> {
        noisy(&self.expected(), self.seed)
    }

    fn frames(&self, values: Vec<f32>) -> Arc<dyn Frames> {
        let [_, rows, channels] = self.scanner.shape();
        let shape = [values.len() / (rows * channels), rows, channels];
        Arc::new(Stack { shape, saturation: Some(65535.0).filter(|_| self.dose < 6e4), values })
    }

    /// Noisy frames at these levels.
    fn field(&self, levels: &[f32], taken_after: Option<Vec<usize>>) -> Option<Field> {
        let pixels = self.scanner.rows * self.scanner.channels;
        let means: Vec<_> = levels.iter().flat_map(|&level| vec![level; pixels]).collect();
        Some(Field::Frames { frames: self.frames(noisy(&means, self.seed + 1000)), taken_after })
    }

    /// These counts, with an exact flat.
    fn scan_of(&self, counts: Vec<f32>) -> Scan {
        let flats = Some(Field::Constant(self.dose as f32));
        Scan { counts: Some(self.frames(counts)), flats, ..Scan::default() }
    }

    fn scan(&self) -> Scan {
        self.scan_of(self.counts())
    }

    fn try_calibrate(&self, scan: &Scan, settings: &[(&str, &str)]) -> Result<Outcome> {
        let (mut options, warnings) = (Options::default(), Warnings::default());
        for (name, value) in settings {
            options.set_text(OptionInfo::named(name)?, value)?;
        }
        let [views, rows, channels] = scan.shape(&options).unwrap();
        let scanner = Scanner { center: 0.0, tilt: 0.0, rows, channels, ..self.scanner.clone() };
        let survey = Survey::take(scan, &scanner, &options, &warnings)?;
        let mut rays = Piece::default();
        let mut reader = Reader::new(scan, 0..rows, &survey, &options)?;
        reader.read(0..views, &mut rays)?;
        reader.report(&warnings);
        let warnings = std::iter::from_fn(|| warnings.take()).collect::<Vec<_>>().join("\n");
        Ok(Outcome { survey, rays, warnings })
    }

    fn calibrate(&self, scan: &Scan, settings: &[(&str, &str)]) -> Outcome {
        self.try_calibrate(scan, settings).unwrap()
    }
}

struct Outcome {
    survey: Survey,
    rays: Piece,
    warnings: String,
}

fn noisy(means: &[f32], seed: u64) -> Vec<f32> {
    let mut random = Pcg64::seed_from_u64(seed);
    let draw =
        |&mean: &f32| Poisson::new(f64::from(mean)).map_or(0.0, |p| p.sample(&mut random) as f32);
    means.iter().map(draw).collect()
}

fn largest_difference(a: &[f32], b: &[f32]) -> f32 {
    assert_eq!(a.len(), b.len());
    assert!(a.iter().all(|value| value.is_finite()));
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f32::max)
}

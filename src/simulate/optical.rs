//! Optical phantoms, measured by a ring of optodes and written as SNIRF.

use std::f64::consts::TAU;
use std::path::Path;

use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;
use tomostep_base::{Result, ensure, error};
use tomostep_io::output::{NewFile, Staged, cannot_write, snirf};
use tomostep_optical::{Diffusion, LIGHT_SPEED, Outline, Setup};

/// In cm, per cm and Hz.
const SIDE: f64 = 8.0;
const BACKGROUND: f64 = 0.02;
const FREQUENCY: f64 = 200e6;

/// A disc's x, y and radius, and the absorption that it adds.
type Disc = [f64; 4];

const PHANTOMS: [(&str, &[Disc]); 4] = [
    ("two-discs", &[[-1.5, -1.0, 1.2, 0.05], [1.3, 1.5, 0.8, 0.06]]),
    ("three-discs", &[[-1.8, 1.6, 0.9, 0.05], [1.9, 1.2, 0.7, 0.06], [0.2, -1.9, 1.0, 0.04]]),
    ("ring", &[[0.0, 0.0, 2.6, 0.03], [0.0, 0.0, 1.5, -0.03]]),
    ("uniform", &[]),
];

/// A simulated frequency-domain measurement at 200 MHz, by 12 sources and 12 detectors that
/// alternate round a square of 8 cm. The medium has a reduced scattering of 10 per cm, a background
/// absorption of 0.02 per cm, a refractive index of 1.4 and no reflection at its edge.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OpticalSimulation {
    /// One of [`Self::PHANTOMS`].
    pub phantom: String,
    /// Seeds the noise and the couplings. Phantoms with the same seed share their couplings.
    pub seed: u64,
    /// The signal-to-noise ratio of the weakest pair, in dB; infinite for no noise.
    pub snr: f64,
    /// The spread of each optode's unknown coupling: of its log gain, and of its phase in radians.
    pub coupling: f64,
    /// Nodes across the grid that the light is computed on.
    pub nodes: usize,
}

impl Default for OpticalSimulation {
    fn default() -> Self {
        Self { phantom: PHANTOMS[0].0.to_owned(), seed: 0, snr: 30.0, coupling: 0.0, nodes: 513 }
    }
}

impl OpticalSimulation {
    /// The names of the phantoms. The last serves as a reference.
    pub const PHANTOMS: &[&str] = &[PHANTOMS[0].0, PHANTOMS[1].0, PHANTOMS[2].0, PHANTOMS[3].0];

    /// Writes a SNIRF file. The true absorption, on the simulation's nodes, goes to `/truth`.
    pub fn write(&self, path: &Path) -> Result<()> {
        let Self { phantom, snr, coupling, nodes, .. } = self;
        let index = Self::PHANTOMS.iter().position(|name| name == phantom).ok_or_else(|| {
            error!(
                Argument,
                "an optical phantom is one of {}, not '{phantom}'",
                Self::PHANTOMS.join(", ")
            )
        })?;
        ensure!(
            (3..=1025).contains(nodes),
            Argument,
            "a simulation has 3 to 1025 nodes across, not {nodes}"
        );
        ensure!(
            *snr >= -100.0,
            Argument,
            "the signal-to-noise ratio is {snr} dB, not -100 or more"
        );
        ensure!(
            (0.0..=10.0).contains(coupling),
            Argument,
            "the coupling is {coupling}, not 0 to 10"
        );
        let staged = Staged::new(path, &[])?;
        let mut model = Diffusion::new(&self.setup())?;
        draw(PHANTOMS[index].1, &mut model);
        model.solve();
        let fluence = self.measure(&model, index as u64);
        let write = || {
            let (file, setup) = (NewFile::create(staged.path())?, &model.setup);
            snirf::write(&file, [&setup.sources, &setup.detectors], FREQUENCY, &fluence)?;
            let truth = file.new_dataset::<f32>().shape([*nodes; 2]).deflate(1).create("truth");
            truth?.write_raw(&model.absorption)?;
            file.close()
        };
        write().map_err(|cause| cannot_write(path, cause))?;
        staged.commit()
    }

    fn setup(&self) -> Setup {
        // Six to a side, clockwise from the top left, a little over a scattering length inside.
        let optode = |index: usize| {
            let on_top = Complex64::new(1.25 * ((index % 6) as f64 - 2.5), SIDE / 2.0 - 0.125);
            let at = on_top * (-Complex64::I).powu(index as u32 / 6);
            [at.re, at.im]
        };
        Setup {
            outline: Outline { center: [0.0; 2], sides: [SIDE; 2], is_disc: false },
            size: self.nodes,
            sources: (0..24).step_by(2).map(optode).collect(),
            detectors: (1..24).step_by(2).map(optode).collect(),
            scattering: 10.0,
            wavenumber: TAU * FREQUENCY * 1.4 / (100.0 * LIGHT_SPEED),
            reflection: 1.0,
        }
    }

    /// Adds the couplings, and shot noise, whose variance is in proportion to the magnitude.
    fn measure(&self, model: &Diffusion, noise_stream: u64) -> Vec<Complex64> {
        let stream = |number: u64| {
            let mut random = Pcg64::seed_from_u64(self.seed ^ number << 56);
            move || Complex64::new(random.sample(StandardNormal), random.sample(StandardNormal))
        };
        let (mut optodes, mut noise) = (stream(0), stream(1 + noise_stream));
        let mut couplings = |all: &[[f64; 2]]| -> Vec<_> {
            all.iter().map(|_| (self.coupling * optodes()).exp()).collect()
        };
        let (sources, detectors) =
            (couplings(&model.setup.sources), couplings(&model.setup.detectors));
        let gains =
            sources.iter().flat_map(|source| detectors.iter().map(move |other| source * other));
        let clean: Vec<_> =
            gains.zip(&model.fluence).map(|(gain, fluence)| gain * fluence).collect();
        let weakest = clean.iter().map(|value| value.norm()).fold(f64::MAX, f64::min);
        let alpha = weakest * 10f64.powf(-self.snr / 10.0);
        clean.iter().map(|value| value + (alpha * value.norm() / 2.0).sqrt() * noise()).collect()
    }
}

/// Edges are one node wide, so that the phantom is the same on every grid.
fn draw(discs: &[Disc], model: &mut Diffusion) {
    let grid = model.setup.grid();
    for (node, absorption) in model.absorption.iter_mut().enumerate() {
        let at = grid.position((node / grid.columns) as f64, (node % grid.columns) as f64);
        let added = |&[x, y, radius, contrast]: &Disc| {
            let depth = (radius - (at[0] - x).hypot(at[1] - y)) / grid.pixel_size;
            contrast * (depth + 0.5).clamp(0.0, 1.0)
        };
        *absorption = (BACKGROUND + discs.iter().map(added).sum::<f64>()) as f32;
    }
}

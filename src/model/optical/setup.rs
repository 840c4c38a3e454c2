//! What the diffusion equation takes as known.

use tomostep_geometry::Grid;

use super::outline::Outline;

/// An instrument and all that is known of its medium: everything but the absorption.
#[derive(Clone, Debug)]
pub struct Setup {
    pub outline: Outline,
    /// Nodes across the medium.
    pub size: usize,
    pub sources: Vec<[f64; 2]>,
    pub detectors: Vec<[f64; 2]>,
    /// mu_s': the reduced scattering coefficient.
    pub scattering: f64,
    /// omega / c: the modulation's angular frequency over the speed of light in the medium.
    pub wavenumber: f64,
    /// A: the factor for internal reflection in the boundary condition.
    pub reflection: f64,
}

impl Setup {
    pub fn grid(&self) -> Grid {
        self.outline.grid(self.size)
    }

    pub fn pairs(&self) -> usize {
        self.sources.len() * self.detectors.len()
    }

    /// A scale for absorption that is never 0: the background, plus what the boundary lets out.
    pub fn natural_absorption(&self, background: f64) -> f64 {
        let width = self.outline.sides[0].max(self.outline.sides[1]);
        background + self.diffusivity(background) * (std::f64::consts::PI / width).powi(2)
    }

    /// D: the diffusion coefficient.
    pub fn diffusivity(&self, absorption: f64) -> f64 {
        1.0 / (3.0 * (absorption + self.scattering))
    }
}

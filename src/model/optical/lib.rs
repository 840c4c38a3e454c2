//! The frequency-domain diffusion equation in two dimensions:
//!
//! ```text
//! -div(D grad phi) + (mu_a - j omega / c) phi = delta(r - source),   D = 1 / (3 (mu_a + mu_s'))
//! phi + 2 A D dphi/dn = 0 on the boundary
//! ```

mod derivative;
mod diffusion;
mod errand;
mod mesh;
mod outline;
#[cfg(test)]
mod tests;

pub use diffusion::Diffusion;
pub use errand::Errand;
pub use outline::Outline;

/// In metres a second.
pub const LIGHT_SPEED: f64 = 299_792_458.0;

/// An instrument and all that is known of its medium: everything but the absorption.
#[derive(Clone, Debug)]
pub struct Setup {
    pub outline: Outline,
    /// Nodes across the medium.
    pub size: usize,
    pub sources: Vec<[f64; 2]>,
    pub detectors: Vec<[f64; 2]>,
    /// mu_s'
    pub scattering: f64,
    /// omega / c
    pub wavenumber: f64,
    /// A
    pub reflection: f64,
}

impl Setup {
    pub fn grid(&self) -> tomostep_geometry::Grid {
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

    /// D
    pub fn diffusivity(&self, absorption: f64) -> f64 {
        1.0 / (3.0 * (absorption + self.scattering))
    }
}

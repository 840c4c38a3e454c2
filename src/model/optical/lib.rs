//! The frequency-domain diffusion equation in two dimensions:
//!
//! ```text
//! -div(D grad phi) + (mu_a - j omega / c) phi = delta(r - source),   D = 1 / (3 (mu_a + mu_s'))
//! phi + 2 A D dphi/dn = 0 on the boundary
//! ```

mod derivative;
mod diffusion;
mod mesh;
mod outline;
mod setup;
#[cfg(test)]
mod tests;
mod worker;

pub use diffusion::Diffusion;
pub use outline::Outline;
pub use setup::Setup;
pub use worker::BackgroundWorker;

/// In metres a second.
pub const LIGHT_SPEED: f64 = 299_792_458.0;

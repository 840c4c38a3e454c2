//! Scans of phantoms, projected in closed form, so that no pixel model is built into them.

mod ellipse;
mod optical;
mod phantom;
mod transmission;

pub use optical::OpticalSimulation;
pub use phantom::Phantom;
pub use transmission::Simulation;

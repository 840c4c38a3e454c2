//! Scans of phantoms, projected in closed form, so that no pixel model is built into them.

mod ellipse;
mod ellipsoid;
mod optical;
mod phantom;
mod scene;
mod transmission;

pub use optical::OpticalSimulation;
pub use phantom::Phantom;
pub use transmission::Simulation;

//! Likelihoods and priors.

mod likelihood;
mod line;
mod neighborhood;
mod penalty;
mod potential;
mod prior;

pub use likelihood::{Likelihood, RayState};
pub use line::{Line, differences};
pub use neighborhood::{Neighborhood, Parabola, Relaxation};
pub use penalty::Penalty;
pub use potential::Potential;
pub use prior::Prior;

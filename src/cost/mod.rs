//! Likelihoods and priors.

mod likelihood;
mod line;
mod neighborhood;
mod penalty;
mod potential;
mod prior;

pub(crate) use likelihood::{Likelihood, RayState};
pub(crate) use line::{Line, differences};
pub(crate) use neighborhood::{Neighborhood, Parabola, Relaxation};
pub(crate) use penalty::Penalty;
pub(crate) use potential::Potential;
pub(crate) use prior::Prior;

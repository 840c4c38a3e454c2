//! What a prepared session runs: a system model with its measurements, its cost and its solver.

mod interface;
pub(crate) mod optical;
mod settings;
pub(crate) mod transmission;
mod watch;

pub(crate) use interface::{Arrival, Engine, Fit, Plan};
pub(crate) use watch::Watch;

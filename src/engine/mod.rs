//! What a prepared session runs: a system model with its measurements, its cost and its solver.

mod interface;
pub(crate) mod optical;
mod settings;
pub(crate) mod transmission;

pub(crate) use interface::{Arrival, Engine, Plan};

//! Sessions of the transmission model.

mod automatic;
mod engine;
mod extent;
mod loading;
mod planning;

pub(super) use planning::plan;

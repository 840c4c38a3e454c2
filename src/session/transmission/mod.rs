//! Sessions of the transmission model.

mod automatic;
mod engine;
mod extent;
mod live;
mod loading;
mod planning;

pub(super) use automatic::prior;
pub(super) use planning::plan;

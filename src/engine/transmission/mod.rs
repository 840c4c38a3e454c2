//! The engine of the transmission model.

mod alignment;
mod automatic;
mod engine;
mod extent;
mod fit;
mod live;
mod loading;
mod planning;
mod rings;

pub(crate) use automatic::prior;
pub(crate) use planning::{Request, plan};

//! The engine of the transmission model.

mod alignment;
mod automatic;
mod engine;
mod extent;
mod fit;
mod live;
mod loading;
mod model;
mod next_scan;
mod plan;
mod planning;
mod reconstruction;
mod review;
mod rings;
mod start;
mod tally;
mod trial;

pub(crate) use automatic::prior;
pub(crate) use planning::{Request, plan};

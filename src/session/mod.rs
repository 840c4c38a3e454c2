//! The three objects that callers hold, and the life of a reconstruction.

pub(crate) mod checkpoint;
pub(crate) mod configurable;
pub(crate) mod data;
mod engine;
mod follow;
mod geometry;
mod images;
mod life;
pub(crate) mod live;
mod machine;
pub(crate) mod optical;
mod report;
pub(crate) mod save;
pub(crate) mod slabs;
mod transmission;
mod workers;

pub use configurable::Configurable;
pub use data::Data;
pub use follow::Follower;
pub use geometry::Geometry;
pub use life::Session;
pub use live::{Feed, Samples};
pub use report::{Canceller, Report, Status};
pub use save::Volume;
pub use slabs::{Progress, Slabs};
pub(crate) use workers::panic_to_error;

//! The three objects that callers hold, and the life of a reconstruction.

mod checkpoint;
mod comparison;
pub(crate) mod configurable;
mod data;
mod feed;
mod findings;
mod follow;
pub(crate) mod geometry;
mod images;
pub(crate) mod life;
mod optical;
mod recorded;
mod report;
pub(crate) mod save;
pub(crate) mod workers;

pub use configurable::Configurable;
pub use data::Data;
pub use feed::Feed;
pub use follow::Follower;
pub use geometry::Geometry;
pub use life::Session;
pub use report::{Canceller, Report, Status};
pub use save::Volume;
pub use tomostep_scan::live::Samples;
pub(crate) use workers::panic_to_error;

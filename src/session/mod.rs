//! The three objects that callers hold, and the life of a reconstruction.

mod adjust;
mod checkpoint;
mod comparison;
pub(crate) mod configurable;
mod data;
mod feed;
mod findings;
mod fingerprint;
mod follow;
pub(crate) mod geometry;
mod images;
pub(crate) mod life;
mod metadata;
mod next_scan;
mod optical;
mod prepare;
mod recorded;
mod report;
mod run;
pub(crate) mod save;
mod viewer;
pub(crate) mod workers;

pub use configurable::Configurable;
pub use data::Data;
pub use feed::Feed;
pub use follow::Follower;
pub use geometry::Geometry;
pub use life::Session;
pub use report::{Canceller, Report, Status};
pub use save::Volume;
pub use tomostep_scan::live::{Frame, Samples};
pub use viewer::{Axis, Viewer};
pub(crate) use workers::panic_to_error;

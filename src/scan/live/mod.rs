//! Frames that arrive while a session runs.

mod fields;
mod inbox;
mod intake;
mod presets;
mod references;
mod samples;

pub use inbox::Inbox;
pub use intake::{Arrivals, Intake};
pub use samples::Samples;

//! Frames that arrive while a session runs.

mod fields;
mod frame;
mod inbox;
mod intake;
mod presets;
mod reader;
mod references;
mod review;
mod samples;
mod screen;
mod slots;

pub use frame::{Frame, Position};
pub use inbox::Inbox;
pub use intake::{Arrivals, Intake};
pub use samples::Samples;

//! Frames that arrive while a session runs.

mod inbox;
mod references;
mod samples;

pub(crate) use inbox::Inbox;
pub use samples::Samples;

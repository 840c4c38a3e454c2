//! The C boundary: handles, pointers, panics and status codes, and no logic.
//!
//! `include/tomostep.h` is made from `manual.h` and the modules that `tests/header.rs` lists. In
//! those, the module's comment opens a section of the header, and each public item's comment speaks
//! to the C caller.

mod borrowed;
mod call;
mod data;
mod findings;
mod geometry;
mod handles;
mod images;
mod inbox;
mod library;
mod live;
mod options;
mod output;
mod pointers;
mod preview;
mod samples;
mod session;
mod settings;
mod slots;
mod status;
mod warnings;

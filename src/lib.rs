//! Statistical tomographic reconstruction. `include/tomostep.h` is the same interface for C.
//!
//! ```no_run
//! use std::path::Path;
//! use tomostep::{Configurable, Data, Session, Status};
//!
//! let mut data = Data::new();
//! data.open(Path::new("scan.h5"))?;
//! let mut session = Session::new(&data.geometry()?, &data)?;
//! session.set("sharpness", "1")?;
//! session.prepare()?;
//! while session.step(None)? == Status::Running {
//!     println!("cost {}", session.report()?.cost);
//! }
//! session.save(Path::new("volume.h5"))?;
//! # Ok::<(), tomostep::Error>(())
//! ```

#![warn(missing_docs)]

mod engine;
mod ffi;
mod session;
mod simulate;
mod slabs;

pub use session::{
    Axis, Canceller, Configurable, Data, Feed, Follower, Frame, Geometry, Report, Samples, Session,
    Status, Viewer,
};
pub use slabs::Progress;
pub use tomostep_base::{Error, ErrorKind, Finding, FindingKind, Result};
pub use tomostep_options::{OptionInfo, Scope};
// What is hidden serves the command alone, and is no part of the promise of compatibility.
#[doc(hidden)]
pub use {
    session::Volume,
    simulate::{OpticalSimulation, Phantom, Simulation},
    slabs::Slabs,
};

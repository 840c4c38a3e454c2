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

// What only the C interface calls is unused without it.
#![cfg_attr(test, allow(dead_code, unused_imports))]

mod cost;
mod error;
#[cfg(not(test))]
mod ffi;
// The exported functions would pull every solver into the unit tests' build and slow it. A module
// of `ffi` that has unit tests must be listed here, or they will not run.
#[cfg(test)]
mod ffi {
    mod call;
    mod status;
}
mod geometry;
mod io;
mod memory;
mod model;
mod options;
mod parallel;
mod scan;
mod session;
mod simd;
mod simulate;
mod solver;
mod warnings;

pub use error::{Error, ErrorKind, Result};
pub use options::{OptionInfo, Scope};
pub use session::{
    Canceller, Configurable, Data, Feed, Follower, Geometry, Progress, Report, Samples, Session,
    Status,
};
// What is hidden serves the command alone, and is no part of the promise of compatibility.
#[doc(hidden)]
pub use {
    session::{Slabs, Volume},
    simulate::{OpticalSimulation, Phantom, Simulation},
};

//! Statistical tomographic reconstruction.

mod cost;
mod error;
mod ffi;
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
pub use session::*;
pub use simulate::*;

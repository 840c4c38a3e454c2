//! What every part of tomostep stands on: errors, memory, threads and vectors.

mod error;
pub mod memory;
pub mod parallel;
pub mod photons;
pub mod simd;
pub mod text;
pub mod warnings;

pub use error::{Error, ErrorKind, Result};

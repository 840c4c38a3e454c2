//! What every part of tomostep stands on: errors, memory, threads and vectors.

pub mod algebra;
mod error;
mod finding;
pub mod memory;
pub mod parallel;
pub mod photons;
pub mod simd;
pub mod text;
pub mod warnings;

pub use error::{Error, ErrorKind, Result};
pub use finding::{Finding, FindingKind};

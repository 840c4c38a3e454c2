//! Files in and out.

pub mod input;
pub mod output;

// HDF5 calls this library of Windows, and its crate does not say so.
#[cfg(windows)]
#[link(name = "shlwapi")]
unsafe extern "C" {}

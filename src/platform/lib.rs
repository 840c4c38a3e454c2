//! Everything that depends on the operating system or the processor.

pub mod files;
pub mod float;
pub mod folders;
pub mod machine;
#[cfg(not(windows))]
mod memory_limits;
pub mod pages;

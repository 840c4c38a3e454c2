//! Everything that depends on the operating system.

pub mod files;
pub mod machine;
pub mod pages;

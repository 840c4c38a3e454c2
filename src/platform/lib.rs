//! Everything that depends on the operating system.

pub mod machine;
pub mod pages;

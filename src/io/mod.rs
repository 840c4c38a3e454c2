//! Files in and out.

pub(crate) mod input;
pub(crate) mod output;

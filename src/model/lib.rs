//! System models: how an image gives rise to measurements.

pub mod optical;
pub mod transmission;

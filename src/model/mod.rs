//! System models: how an image gives rise to measurements.

pub(crate) mod optical;
pub(crate) mod transmission;

//! Measurements of diffuse light.

/// Amplitudes and phases for pairs of a source and a detector.
#[derive(Clone, Default)]
pub(crate) struct OpticalScan {}

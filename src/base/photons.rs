//! The two counts of photons that mean something special, from calibration through to the cost.

/// The count of a ray that must get no weight.
pub const UNUSABLE: f32 = -1.0;

/// The photons that a line integral is taken from where none came through.
pub const FLOOR: f32 = 0.5;

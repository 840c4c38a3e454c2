//! Optical inversion.

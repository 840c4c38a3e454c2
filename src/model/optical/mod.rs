//! The diffusion of light.

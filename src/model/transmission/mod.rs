//! The transmission model: strip integrals through square pixels, with no stored matrix.
//!
//! All work is done on tiles of 16 x 16 pixels. Images are plain C arrays; the model owns the
//! layout of sinograms, and what solvers do to those is the same for every ray.

mod band;
mod curvature;
mod footprint;
mod kernel;
mod layout;
mod projector;
mod rays;
mod rings;
mod shadow;
mod sweep;
#[cfg(test)]
mod tests;
mod tile;
mod track;

pub(crate) use band::{Band, Move};
pub(crate) use curvature::{Curvature, SPAN};
pub(crate) use footprint::Footprint;
pub(crate) use layout::{Layout, Slab};
pub(crate) use projector::Projector;
pub(crate) use rays::{Rays, RaysMut};
pub(crate) use rings::Rings;
pub(crate) use sweep::Sweep;
pub(crate) use tile::{Lattice, TILE, Tile, TileValues};
pub(crate) use track::Track;

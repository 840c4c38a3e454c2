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

mod shadow;
mod sweep;
#[cfg(test)]
mod tests;
mod tile;
mod track;

pub use band::{Band, Move};
pub use curvature::{Curvature, SPAN};
pub use footprint::Footprint;
pub use layout::{Layout, Slab};
pub use projector::Projector;
pub use rays::{Rays, RaysMut};
pub use sweep::Sweep;
pub use tile::{Lattice, TILE, Tile, TileValues};
pub use track::Track;

//! Pictures of volumes.

mod canvas;
mod planes;
mod sheet;

pub use canvas::Canvas;
pub use planes::{Frame, Planes};
pub use sheet::{Sheet, Tile};

//! Measurements: counts, flats and darks, their corrections, and what they say of the scanner.

mod angles;
mod axis;
mod binning;
mod calibration;
mod extent;
mod fields;
mod frames;
pub mod live;
mod noise;
pub mod optical;
mod rays;
mod sampling;
mod statistics;
mod stripes;
mod survey;
#[cfg(test)]
mod tests;
mod transmission;

pub use calibration::Calibration;
pub use frames::{Frames, MOST_CACHED_BYTES, Role};
pub use rays::Piece;
pub use stripes::Stripes;
pub use survey::Survey;
pub use transmission::{Field, Scan};

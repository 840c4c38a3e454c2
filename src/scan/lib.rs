//! Measurements: counts, flats and darks, their corrections, and what they say of the scanner.

mod angles;
mod averages;
mod axis;
mod binning;
mod calibration;
mod consistency;
mod extent;
mod fields;
mod frames;
mod gain;
mod hardening;
pub mod live;
mod noise;
pub mod optical;
pub mod phase;
mod rays;
mod reader;
mod sample;
mod sampling;
mod screening;
mod statistics;
mod stored;
mod stripes;
mod survey;
mod surveying;
#[cfg(test)]
mod tests;
mod transmission;

pub use frames::{Frames, MOST_CACHED_BYTES, Role};
pub use rays::Piece;
pub use reader::Reader;
pub use stripes::Stripes;
pub use survey::Survey;
pub use transmission::{Field, Scan};

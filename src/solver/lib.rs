//! The algorithms, one to a file or folder.

mod aim;
mod catalog;
mod coarse_start;
mod cursor;
pub mod fbp;
mod gca;
mod gradient;
pub mod icd;
mod line_search;
mod method;
pub mod multigrid;
pub mod optical;
mod problem;
mod sbo;
pub mod segment;
mod slices;
mod stop;
#[cfg(test)]
mod tests;

pub use aim::Aim;
pub use coarse_start::CoarseStart;
pub use cursor::Cursor;
pub use method::{Crop, Labels, Method, Priors, ScanStatistics, Setting, Solver};
pub use problem::{CostSum, Problem};
pub use stop::StopToken;

/// What one whole iteration did.
#[derive(Clone, Copy, Debug, Default)]
pub struct Iteration {
    /// The norm of the change in the image, over the norm of the image.
    pub change: f64,
    /// The work done, in ICD passes over the finest grid.
    pub work: f64,
    /// Further iterations cannot help, whatever the tolerance.
    pub settled: bool,
}

impl Iteration {
    /// From the squared norm of the change that led to `image`.
    pub fn new(squared_change: f64, image: &[f32], work: f64) -> Self {
        Self::beside(squared_change, tomostep_base::parallel::dot(image, image), work)
    }

    fn beside(squared_change: f64, squared_norm: f64, work: f64) -> Self {
        let squared_norm = squared_norm.max(squared_change).max(f64::MIN_POSITIVE);
        Self { change: (squared_change / squared_norm).sqrt(), work, settled: false }
    }
}

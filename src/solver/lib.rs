//! The algorithms, one to a file or folder.

mod catalog;
pub mod fbp;
mod gca;
mod gradient;
pub mod icd;
mod method;
pub mod multigrid;
pub mod optical;
mod pace;
mod problem;
mod safeguard;
mod sbo;
pub mod segment;

pub use method::{Evidence, Labels, Method, Priors, Setting, Solver, Window};
pub use pace::Pace;
pub use problem::{Problem, Tally};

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
        let squared_norm =
            tomostep_base::parallel::dot(image, image).max(squared_change).max(f64::MIN_POSITIVE);
        Self { change: (squared_change / squared_norm).sqrt(), work, settled: false }
    }
}

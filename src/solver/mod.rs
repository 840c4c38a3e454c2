//! The algorithms, one to a file or folder.

pub(crate) mod fbp;
mod gca;
mod gradient;
pub(crate) mod icd;
mod method;
pub(crate) mod multigrid;
pub(crate) mod optical;
mod pace;
mod problem;
mod safeguard;
mod sbo;
pub(crate) mod segment;

pub(crate) use method::{Evidence, Method, Setting, Solver, Window};
pub(crate) use pace::Pace;
pub(crate) use problem::{Problem, Tally};

/// What one whole iteration did.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Iteration {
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
            crate::parallel::dot(image, image).max(squared_change).max(f64::MIN_POSITIVE);
        Self { change: (squared_change / squared_norm).sqrt(), work, settled: false }
    }
}

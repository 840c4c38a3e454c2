//! The algorithms, one to a file or folder.

pub(crate) mod multigrid;
pub(crate) mod optical;
mod pace;

pub(crate) use pace::Pace;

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

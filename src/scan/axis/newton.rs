//! What a condition on the axis gives to Newton's method.

use crate::sampling::MOST_SAMPLE_ROWS;

/// The derivatives of a condition's misfit at trial centers. Alone, each row's center would move by
/// `negative_gradient / curvature`.
#[derive(Default)]
pub(super) struct NewtonTerms {
    pub rows: [RowTerms; MOST_SAMPLE_ROWS],
    /// Of the sum of the rows' gradients, whose errors need not be independent.
    pub variance: f64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct RowTerms {
    pub negative_gradient: f64,
    pub curvature: f64,
    /// Of the gradient.
    pub variance: f64,
}

//! Nonlinear multigrid.

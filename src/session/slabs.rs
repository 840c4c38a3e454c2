//! Solving a tall volume in slabs.

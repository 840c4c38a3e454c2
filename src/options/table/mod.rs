//! The option table, in sections. A key or name is never reused or changed.

/// Declares a section: a constant for each option, and the list `ALL`.
macro_rules! section {
    ($($key:literal $constant:ident $name:literal, $scope:ident, $kind:expr, $default:literal,
       $description:literal;)*) => {
        $(pub const $constant: $crate::Key = &$crate::OptionInfo {
            key: $key,
            name: $name,
            scope: $crate::Scope::$scope,
            kind: $kind,
            default: $default,
            description: $description,
        };)*
        pub(super) const ALL: &[$crate::Key] = &[$($constant),*];
    };
}

mod calibration;
mod cost;
mod geometry;
mod multigrid;
mod optical;
mod output;
mod reading;
mod running;
mod screening;
mod segments;
mod solver;

pub use calibration::*;
pub use cost::*;
pub use geometry::*;
pub use multigrid::*;
pub use optical::*;
#[allow(unused_imports)]
pub use output::*;
pub use reading::*;
pub use running::*;
pub use screening::*;
pub use segments::*;
pub use solver::*;

pub(super) const SECTIONS: &[&[super::Key]] = &[
    geometry::ALL,
    reading::ALL,
    calibration::ALL,
    screening::ALL,
    cost::ALL,
    solver::ALL,
    segments::ALL,
    multigrid::ALL,
    running::ALL,
    optical::ALL,
    output::ALL,
];

//! The solvers that work on segments: `sbo` and `segment`.

use crate::options::Kind::Numbers;

section! {
    500 DENSITIES "densities", Session, Numbers, "auto",
        "For segment: the values that a pixel may take.";
}

//! The solvers that work on segments: `sbo` and `segment`.

use crate::Kind::{Flag, Numbers};

section! {
    500 DENSITIES "densities", Session, Numbers, "auto",
        "For segment: the values that a pixel may take.";
    501 REFINE_DENSITIES "refine-densities", Session, Flag, "off",
        "For segment: fits the densities other than 0 to the data after each pass.";
    502 SPLIT_SEGMENTS "split-segments", Session, Flag, "on",
        "For sbo: splits segments too, to reach the optimum. Off gives the 1992 paper's plain form.";
}

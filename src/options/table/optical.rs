//! Optical diffusion tomography.

use crate::options::Kind::Number;

section! {
    800 SIDE "side", Geometry, Number(1e-12, 1e12), "auto",
        "Optical: the width of the medium.";
}

//! Calibrating and correcting measurements.

use crate::options::Kind::{Choice, Flag, Number};

section! {
    250 FLATS "flats", Data, Choice(&["average", "per-view"]), "auto",
        "Whether the flat frames are averaged, or each belongs to one view.";
    251 GAIN "gain", Data, Number(1e-12, 1e12), "auto",
        "Photons for each count. Estimated from the noise by default.";
    260 RINGS "rings", Data, Flag, "off",
        "Removes rings, by estimating an offset for each detector pixel along with the image.";
}

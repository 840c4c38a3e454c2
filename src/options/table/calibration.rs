//! Calibrating and correcting measurements.

use crate::Kind::{Choice, Flag, Integer, Number, Numbers};
use crate::choices;

section! {
    250 FLATS "flats", Data, Choice(choices::Flats::NAMES), "auto",
        "Whether the flat frames are averaged, or each belongs to one view. By default they are \
         averaged, and interpolated in time if they drift.";
    251 GAIN "gain", Data, Number(1e-12, 1e12), "auto",
        "Photons for each count. Estimated from the noise by default.";
    252 BIN "bin", Data, Integer(1, 64), "1",
        "Sums squares of this many rows and channels. The geometry and its options then describe \
         the binned detector.";
    253 CENTER_UNCERTAINTY "center-uncertainty", Geometry, Number(0.0, 1e6), "auto",
        "The standard deviation of `center`, in channels. It is measured when the center is; \
         beside a center that you give, it is only recorded.";
    260 RINGS "rings", Data, Flag, "off",
        "Removes rings, by estimating an offset for each detector pixel along with the image.";
    261 ZINGERS "zingers", Data, Flag, "off",
        "Gives no weight to isolated rays that are far brighter than their neighbors.";
    262 BEAM_HARDENING "beam-hardening", Data, Numbers, "auto",
        "Coefficients A,B,... that replace each line integral p by A p + B p^2 + ... None by \
         default.";
}

//! Calibrating and correcting measurements.

use crate::Kind::{Choice, Flag, Integer, Number, Numbers};
use crate::choices;

section! {
    250 FLATS "flats", Data, Choice(choices::Flats::NAMES), "auto",
        "Whether the flat frames are averaged, or each belongs to one view. By default they are \
         averaged, and interpolated in time if they drift.";
    251 GAIN "gain", Data, Number(1e-12, 1e22), "auto",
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
    263 FIT_HARDENING "fit-hardening", Data, Flag, "off",
        "Estimates `beam-hardening` and `trusted-line` from the scan, unless the first is given. The \
         object must be mostly of one material, and fit the detector.";
    264 TRUSTED_LINE "trusted-line", Data, Number(0.0, 1e12), "auto",
        "Rays with a longer line integral than this, after `beam-hardening`, lose weight as they \
         exceed it: for dense metal. None by default.";
    265 PHASE_LENGTH "phase-length", Data, Number(0.0, 1e12), "auto",
        "The length L of Paganin's filter 1 / (1 + L^2 k^2), with k in radians per unit length at \
         the axis. No phase retrieval by default.";
    266 DELTA_OVER_BETA "delta-over-beta", Data, Number(0.0, 1e9), "auto",
        "The material's ratio of phase shift to absorption. With `energy` and \
         `propagation-distance` it gives `phase-length`.";
    267 ENERGY "energy", Geometry, Number(1e-3, 1e6), "auto",
        "Of the photons, in keV, for `delta-over-beta`. Taken from the file.";
    268 PROPAGATION_DISTANCE "propagation-distance", Geometry, Number(0.0, 1e12), "auto",
        "From the sample to the detector, in millimeters, for `delta-over-beta`. Taken from the file, \
         or from a fan's or cone's distances.";
}

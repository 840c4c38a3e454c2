//! Where the rays and the pixels are.

use crate::Kind::{self, Choice, Integer, Number, Range};
use crate::choices;

const LENGTH: Kind = Number(1e-12, 1e12);

section! {
    100 GEOMETRY "geometry", Geometry, Choice(choices::BeamShape::NAMES), "parallel",
        "The shape of the beam and the detector.";
    101 CENTER "center", Geometry, Number(-1e6, 1e6), "auto",
        "The channel, counted from 0, onto which the rotation axis projects in the detector's middle \
         row. Found from the data if left out.";
    102 TILT "tilt", Geometry, Number(-1.0, 1.0), "auto",
        "How far the center moves from one row to the next, in channels. Found with the center; \
         0 if the center is given.";
    103 CHANNEL_SIZE "channel-size", Geometry, LENGTH, "auto",
        "The distance between channels, at the detector. Taken from the file, or else 1.";
    104 STRIP_WIDTH "strip-width", Geometry, Number(1.0, 16.0), "1",
        "The width that a channel sees, as a multiple of the distance between channels.";
    105 SOURCE_DISTANCE "source-distance", Geometry, LENGTH, "auto",
        "For a fan: from the source to the rotation axis.";
    106 DETECTOR_DISTANCE "detector-distance", Geometry, LENGTH, "auto",
        "For a fan: from the source to the detector.";
    120 SIZE "size", Geometry, Integer(1, 32768), "auto",
        "Pixels across a slice (optical: nodes across the medium). By default the grid covers the \
         field of view.";
    121 HEIGHT "height", Geometry, Integer(1, 32768), "auto",
        "Pixels down a slice, for an oblong grid. The same as the size by default.";
    122 PIXEL_SIZE "pixel-size", Geometry, LENGTH, "auto",
        "The side of a pixel. One channel's width at the axis by default.";
    123 SUPPORT "support", Geometry, Choice(choices::Support::NAMES), "auto",
        "The pixels that may differ from 0: those in the inscribed circle, or all. The circle by \
         default, unless the grid is oblong.";
    124 ROWS "rows", Geometry, Range, "auto",
        "The detector rows to reconstruct. All by default.";
}

//! Where the rays and the pixels are.

use crate::Kind::{self, Choice, Flag, Integer, Number, Range, Text};
use crate::choices;

const LENGTH: Kind = Number(1e-12, 1e12);

section! {
    100 GEOMETRY "geometry", Geometry, Choice(choices::BeamShape::NAMES), "parallel",
        "The shape of the beam and the detector.";
    101 CENTER "center", Geometry, Number(-1e6, 1e6), "auto",
        "The channel, counted from 0, onto which the rotation axis projects in the detector's middle \
         row, or in `center-row`. Found from the data if left out. A prepared session takes it \
         too, between steps.";
    102 TILT "tilt", Geometry, Number(-1.0, 1.0), "auto",
        "How far the center moves from one row to the next, in channels. Found with the center; \
         0 if the center is given. Where rays cross slices, `roll` says the same.";
    103 CHANNEL_SIZE "channel-size", Geometry, LENGTH, "auto",
        "The distance between channels, at the detector. Taken from the file, or else 1.";
    104 STRIP_WIDTH "strip-width", Geometry, Number(1.0, 16.0), "1",
        "The width that a channel sees, as a multiple of the distance between channels.";
    105 SOURCE_DISTANCE "source-distance", Geometry, LENGTH, "auto",
        "For a fan or cone: from the source to the rotation axis.";
    106 DETECTOR_DISTANCE "detector-distance", Geometry, LENGTH, "auto",
        "For a fan or cone: from the source to the detector.";
    107 ROW_SIZE "row-size", Geometry, LENGTH, "auto",
        "The distance between rows, at the detector. Taken from the file, or else `channel-size`.";
    108 CENTER_ROW "center-row", Geometry, Number(-1e6, 1e6), "auto",
        "The row in which the ray from the source through the origin meets the detector. The \
         middle row by default.";
    109 ROLL "roll", Geometry, Number(-45.0, 45.0), "auto",
        "Degrees that the detector is turned in its own plane. Where rays cross slices it is found \
         with the center; 0 if the center is given. Not for fans.";
    110 INCLINATION "inclination", Geometry, Number(-85.0, 85.0), "auto",
        "For laminography: degrees that the rays rise from the slices' plane. Not for fans.";
    111 FEED "feed", Geometry, Number(-1e12, 1e12), "auto",
        "For a helix: how far source and detector rise in one turn. Not for fans.";
    112 VECTORS_FROM "vectors-from", Geometry, Text, "auto",
        "A text file or dataset with twelve numbers a view, in place of the angles and the options \
         above: the source (parallel: the rays' direction), the detector's middle, and the steps to \
         the next channel and row.";
    113 FIND_SHIFTS "find-shifts", Geometry, Flag, "off",
        "Estimates how far the object's shadow moves from view to view, together with a coarse \
         image, and puts that in the geometry. Not for fans or live scans.";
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
        "The detector rows to reconstruct; where rays cross slices, the slices of the default \
         volume. All by default.";
    125 SLICES "slices", Geometry, Integer(1, 65536), "auto",
        "The slices to solve, and no others. By default one for each row, or those that a helix or \
         laminography sees. Not for fans.";
    126 SLICE_SIZE "slice-size", Geometry, LENGTH, "auto",
        "The distance between slices. One row's height at the axis by default. Not for fans.";
    127 Z_CENTER "z-center", Geometry, Number(-1e12, 1e12), "auto",
        "The height of the volume's middle. By default that of what is seen. Not for fans.";
}

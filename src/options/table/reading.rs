//! Finding measurements in files.

use crate::Kind::{Choice, Integer, Numbers, Text};
use crate::choices;

section! {
    200 ANGLE_UNIT "angle-unit", Data, Choice(choices::AngleUnit::NAMES), "auto",
        "The unit of the angles in a file or a range. By default the one that the file names, or \
         else degrees with a warning.";
    201 ANGLES_FROM "angles-from", Data, Text, "auto",
        "Where the angles are: /DATASET, FILE:/DATASET, or a text file that lists them.";
    202 ANGLE_RANGE "angle-range", Data, Numbers, "auto",
        "Evenly spaced angles, as START,END such as 0,180, in place of the file's.";
    203 LAST_ANGLE "last-angle", Data, Choice(choices::LastAngle::NAMES), "before-end",
        "Whether the last view lies one step before the end of the angle range, or at it.";
    210 COUNTS_FROM "counts-from", Data, Text, "auto",
        "Where the counts are: /DATASET, FILE:/DATASET, an HDF5 file, or TIFF files.";
    211 FLATS_FROM "flats-from", Data, Text, "auto",
        "Where the flat fields are: a place as for the counts, a constant, or none.";
    212 DARKS_FROM "darks-from", Data, Text, "auto",
        "Where the dark fields are: a place as for the counts, a constant, or none.";
    213 BACKGROUND_FROM "background-from", Data, Text, "auto",
        "Where the mean counts of scatter or randoms are: a place as for the counts, a constant, \
         or none.";
    214 LINE_INTEGRALS_FROM "line-integrals-from", Data, Text, "auto",
        "Where line integrals are, to be read in place of counts.";
    215 WEIGHTS_FROM "weights-from", Data, Text, "auto",
        "Where the inverse variances of the line integrals are: a place as for the counts, a \
         constant, or none.";
    216 KEYS_FROM "keys-from", Data, Text, "auto",
        "Where the image keys are, which mark each frame as a view (0), a flat (1) or a dark (2): \
         a place as for the angles, or none.";
    217 SHIFTS_FROM "shifts-from", Data, Text, "auto",
        "Where each view's shift is: the channels, and perhaps the rows, by which the object's \
         shadow has moved. A place as for the angles, or none. By default those that the file records.";
    218 BAD_PIXELS_FROM "bad-pixels-from", Data, Text, "auto",
        "Where a frame is that is not 0 at the pixels that are to get no weight: a place as for \
         the counts, or none. By default the file's pixel mask.";
    219 EXPOSURES_FROM "exposures-from", Data, Text, "auto",
        "Where each frame's exposure time or monitor count is, by which the flats are scaled: a \
         place as for the angles, or none. By default those that the file records.";
    220 AXES "axes", Data, Text, "auto",
        "The order of the stored axes, slowest first, such as row,view,channel. By default the \
         dataset's attribute, or else view,row,channel.";
    221 ENTRY "entry", Data, Text, "auto",
        "The group that holds the scan, in a file with several. The first by default.";
    222 SCAN_INDEX "scan-index", Data, Integer(0, 1 << 20), "auto",
        "The scan to read, counted from 0, where the first of four axes runs over a series.";
    230 VIEWS "views", Data, Integer(1, 1 << 20), "auto",
        "How many views a file that is being followed will have. Taken from the file by default.";
}

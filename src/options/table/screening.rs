//! Faults in a scan: finding them, and what the user knows of them.

use crate::Kind::{Choice, Flag, Number, Text};
use crate::choices;

section! {
    270 SCREEN "screen", Data, Flag, "on",
        "Gives no weight to faulty pixels, spots and views, mends what admits of no doubt, and \
         checks that the scan fits its geometry.";
    271 AIR "air", Data, Choice(choices::Air::NAMES), "auto",
        "Scales the flats to the air at the detector's ends, once for the scan or for each view. \
         By default screening does so where there is no doubt.";
    272 SATURATION "saturation", Data, Number(-1e30, 1e30), "auto",
        "Stored counts of this or more get no weight. By default the file's level, the greatest \
         value of the stored type, or a level at which screening finds counts piled up.";
    273 SKIP_VIEWS "skip-views", Data, Text, "auto",
        "Views that get no weight, counted from 0: a list of N, A:B and A:B:STEP, such as 0,40:45.";
    274 USE_VIEWS "use-views", Data, Text, "auto",
        "The only views that get weight, listed as for `skip-views`. All by default.";
    275 FLIP "flip", Data, Choice(choices::Flip::NAMES), "none",
        "Reverses the order of every frame's rows, channels or both, after any flip that the file \
         records. The geometry describes the flipped frames.";
    276 DIRECTION "direction", Geometry, Choice(choices::Direction::NAMES), "forward",
        "Whether the stage turns as the angles say, or the other way.";
    277 LOGGED "logged", Data, Flag, "off",
        "Takes the values that were found as counts for line integrals, and ignores flats and darks.";
    278 OPAQUE "opaque", Data, Number(0.0, 1e12), "auto",
        "Rays with a longer line integral than this, and those beside them, get no weight: for \
         metal that stops the beam. None by default.";
}

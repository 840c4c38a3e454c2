//! What is written of a volume.

use crate::Kind::{Numbers, OneOf, Range};
use crate::OptionInfo;

section! {
    900 BITS "bits", Session, OneOf(&[16, 32]), "auto",
        "How a saved volume holds its voxels: as 32-bit floats, or as 16-bit whole numbers that \
         span `window`. 32 by default, and 16 if a window is given.";
    901 WINDOW "window", Session, Numbers, "auto",
        "LOW,HIGH: the values that a 16-bit volume stores as 0 and 65535, and that pictures show as \
         black and white. By default a volume's least and greatest, so that nothing is clipped.";
    902 CROP_SLICES "crop-slices", Session, Range, "auto",
        "The slices of the volume to save. All are solved, and by default all are saved.";
    903 CROP_ROWS "crop-rows", Session, Range, "auto",
        "The rows of each slice to save. All by default.";
    904 CROP_COLUMNS "crop-columns", Session, Range, "auto",
        "The columns of each slice to save. All by default.";
}

/// Whether an option says how a volume is saved, and nothing of how it is solved.
pub fn describes_output(key: &OptionInfo) -> bool {
    ALL.iter().any(|other| other.key == key.key)
}

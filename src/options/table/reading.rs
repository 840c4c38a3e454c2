//! Finding measurements in files.

use crate::options::Kind::Choice;

section! {
    200 ANGLE_UNIT "angle-unit", Data, Choice(&["deg", "rad"]), "auto",
        "The unit of the angles in a file. By default its attribute, or else degrees with a warning.";
}

//! Optical diffusion tomography.

use crate::Kind::{self, Choice, Integer, Number, Numbers, Text};
use crate::choices;

const POSITIVE: Kind = Number(1e-12, 1e12);

section! {
    800 SIDE "side", Geometry, POSITIVE, "auto",
        "Optical: the width of the medium, or its diameter. By default it reaches one scattering \
         length past the outermost optode.";
    801 SIDE_Y "side-y", Geometry, POSITIVE, "auto",
        "Optical: the height of a rectangular medium. The same as the side if that is given.";
    802 MEDIUM "medium", Geometry, Choice(choices::Medium::NAMES), "rectangle",
        "Optical: the outline of the medium.";
    803 MEDIUM_CENTER "medium-center", Geometry, Numbers, "auto",
        "Optical: X,Y of the medium's middle, in the optodes' coordinates. By default the origin \
         if the side is given and the optodes then fit, and otherwise the middle of the optodes.";
    804 LENGTH_UNIT "length-unit", Geometry, Choice(choices::LengthUnit::NAMES), "auto",
        "The unit that the lengths are in, for the voxel size of a saved volume; in an optical medium \
         it fixes the speed of light. Taken from the file.";
    805 SCATTERING "scattering", Geometry, POSITIVE, "auto",
        "Optical: the reduced scattering coefficient, per unit length. If left out, 1 per mm is \
         assumed, with a warning.";
    806 BACKGROUND "background", Geometry, Number(0.0, 1e12), "auto",
        "Optical: the absorption, per unit length, of the first image and of the uniform \
         reference. Fitted to the measurements if left out.";
    807 REFRACTIVE_INDEX "refractive-index", Geometry, Number(1.0, 4.0), "1.4",
        "Optical: the refractive index of the medium.";
    808 REFLECTION "reflection", Geometry, Number(1e-3, 1e6), "auto",
        "Optical: A of the boundary condition, fluence + 2 A D d(fluence)/dn = 0; 1 means no \
         reflection. By default that of the medium against air.";
    820 FREQUENCY "frequency", Data, Number(0.0, 1e12), "auto",
        "Optical: the modulation frequency in Hz; 0 for steady light. Chooses among a file's \
         frequencies, the first by default.";
    821 WAVELENGTH "wavelength", Data, Number(1.0, 1e6), "auto",
        "Optical: which of a file's wavelengths to read, in nm. The first by default.";
    822 TIME_POINT "time-point", Data, Integer(0, 1_000_000_000_000), "auto",
        "Optical: which of a file's time points to read, counted from 0. The first by default.";
    823 PHASE_UNIT "phase-unit", Data, Choice(choices::PhaseUnit::NAMES), "auto",
        "Optical: the unit of phases. A file must name one if this is left out; phases in memory \
         are in radians.";
    824 PHASE_SIGN "phase-sign", Data, Choice(choices::PhaseSign::NAMES), "lag",
        "Optical: whether phases grow with the distance from the source (lag) or fall (lead).";
    825 REFERENCE_FROM "reference-from", Data, Text, "auto",
        "Optical: a SNIRF file of a uniform medium, measured with the same optodes. Removes the \
         unknown couplings of sources and detectors.";
    840 MODEL_ERROR "model-error", Session, Number(1e-6, 1.0), "auto",
        "Optical: the relative error of the model itself, below which measurements are not \
         fitted. By default it follows the spacing of the nodes.";
}

//! The photons' energy and their way to the detector, which phase retrieval needs.

use tomostep_options::Options;
use tomostep_options::table::{ENERGY, PROPAGATION_DISTANCE};

use super::length::Length;
use crate::input::hdf::Node;

/// In NXtomo, and then in Data Exchange.
const ENERGIES: [&str; 6] = [
    "instrument/beam/incident_energy",
    "beam/incident_energy",
    "instrument/monochromator/energy",
    "instrument/source/energy_photon",
    "measurement/instrument/monochromator/energy",
    "measurement/instrument/source/beam_energy",
];
const DISTANCES: [&str; 3] = [
    "instrument/detector/distance",
    "measurement/instrument/camera_motor_stack/setup/camera_distance",
    "measurement/instrument/detector_motor_stack/setup/z",
];

/// Sets what a group records with a known unit, and ignores the rest.
pub(super) fn read(group: &Node, options: &mut Options) {
    let energy = |path: &&str| {
        let node = group.find(path)?;
        let in_kev = match node.unit()?.to_lowercase().as_str() {
            "ev" => 1e-3,
            "kev" => 1.0,
            "j" => 1.0 / 1.602_176_634e-16,
            _ => return None,
        };
        Some(node.number_at(".")? * in_kev)
    };
    let distance = |path: &&str| {
        Length::read(&group.find(path)?).filter(|it| it.is_in_millimeters).map(|it| it.value)
    };
    ENERGIES.iter().filter_map(energy).any(|it| options.set_number(ENERGY, it).is_ok());
    DISTANCES
        .iter()
        .filter_map(distance)
        .any(|it| options.set_number(PROPAGATION_DISTANCE, it).is_ok());
}

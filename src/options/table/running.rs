//! The share of the machine that a session may use, and volumes that do not fit in it.

use crate::Kind::{Bytes, Choice, Flag, Integer};
use crate::{Key, choices};

section! {
    700 THREADS "threads", Session, Integer(1, 1024), "auto",
        "Worker threads. One for each core by default.";
    701 MEMORY "memory", Session, Bytes, "auto",
        "The most memory to use; most of what is free by default. A reconstruction to a file that \
         needs more is solved in slabs.";
    702 SIMD "simd", Session, Choice(choices::Instructions::NAMES), "auto",
        "The vector instructions to use. The widest that the processor has by default.";
    710 OVERLAP "overlap", Session, Integer(0, 1024), "auto",
        "For slabs: the slices solved past each end of a slab and then dropped. By default more \
         as the prior ties slices more strongly.";
    711 RESUME "resume", Session, Flag, "off",
        "For slabs: keeps those that an unfinished run to the same file has finished.";
    720 BACK_TO_BACK "back-to-back", Session, Flag, "off",
        "For a live session: frames that are pushed after the scan is finished belong to the next \
         one, and wait for the reset. Takes 4 more bytes for each ray.";
}

/// Whether an option says how a run uses its machine, and nothing of what it computes.
pub fn describes_machine(key: Key) -> bool {
    [THREADS, MEMORY, SIMD, RESUME, BACK_TO_BACK].iter().any(|other| other.key == key.key)
}

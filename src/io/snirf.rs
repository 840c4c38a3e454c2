//! SNIRF files of optical measurements.

//! Reading scans.

//! Writing volumes and scans.

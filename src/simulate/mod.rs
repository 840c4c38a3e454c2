//! Phantoms, and the scans that they give.

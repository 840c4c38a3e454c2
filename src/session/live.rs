//! Taking views in while a scan runs.

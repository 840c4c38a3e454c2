//! The `tomostep` command.

fn main() {}

//! `--follow`: reconstructing a scan while it is written.

use crate::failure::{Failure, Outcome};

pub fn run(_: &crate::job::Job, _: std::time::Duration) -> Outcome {
    Err(Failure::new("cannot follow a file"))
}

//! What a reader's error is about.

use tomostep_base::{Error, FindingKind};

/// Gives a kind to a fault in the data that has none more exact.
pub(super) fn cause_about(kind: FindingKind, cause: Error) -> Error {
    if cause.finding().kind() == FindingKind::Data { cause.about(kind) } else { cause }
}

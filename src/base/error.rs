//! The one error type of the library.

use std::fmt;

use crate::{Finding, FindingKind};

/// What went wrong, broadly. Each kind has a status code in the C interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument or option is invalid.
    Argument,
    /// The call is not allowed at this point of the object's life.
    State,
    /// The memory needed could not be had, or is past a limit.
    Memory,
    /// A file could not be read or written.
    File,
    /// The measurements are incomplete or inconsistent.
    Data,
    /// The options are valid one by one, but not together.
    Unsupported,
    /// A defect in the library.
    Internal,
}

/// A failure, with a message that says what was found and what to do about it.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    finding: Box<Finding>,
}

/// The result of any call that can fail.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    #[doc(hidden)]
    pub fn new(kind: ErrorKind, message: String) -> Self {
        let about = match kind {
            ErrorKind::Argument | ErrorKind::Unsupported => FindingKind::Options,
            ErrorKind::Memory => FindingKind::Memory,
            ErrorKind::File => FindingKind::File,
            ErrorKind::Data => FindingKind::Data,
            ErrorKind::State | ErrorKind::Internal => FindingKind::Other,
        };
        Self { kind, finding: Box::new(Finding::new(about, message)) }
    }

    /// Says more closely what it is about.
    #[doc(hidden)]
    #[must_use]
    pub fn about(self, kind: FindingKind) -> Self {
        Self { finding: Box::new(self.finding.restated(kind, self.finding.message())), ..self }
    }

    /// Adds an option that mends it.
    #[doc(hidden)]
    #[must_use]
    pub fn offer(self, name: &'static str, value: impl ToString) -> Self {
        Self { finding: Box::new(self.finding.offer(name, value)), ..self }
    }

    /// The same failure in other words.
    #[doc(hidden)]
    #[must_use]
    pub fn reworded(&self, message: String) -> Self {
        let finding = self.finding.restated(self.finding.kind(), &message);
        Self { kind: self.kind, finding: Box::new(finding) }
    }

    /// What it is about, and the options that mend it.
    pub fn finding(&self) -> &Finding {
        &self.finding
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.finding.message())
    }
}

impl std::error::Error for Error {}

/// Builds an [`Error`] from a kind and a format string.
#[macro_export]
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format!($($message)+))
    };
}

/// Returns an [`Error`] unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $kind:ident, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error!($kind, $($message)+));
        }
    };
}

//! Why the command failed, and its exit status.

use std::fmt::{self, Display};
use std::io::Write;

use tomostep::{Error, ErrorKind, Finding, FindingKind};

use crate::spelling;

pub type Outcome<T = ()> = Result<T, Failure>;

pub struct Failure {
    pub finding: Finding,
    status: u8,
}

impl Failure {
    pub fn new(kind: FindingKind, message: impl Display) -> Self {
        Self { finding: Finding::new(kind, message.to_string()), status: 1 }
    }

    /// The command line itself is wrong.
    pub fn usage(message: impl Display) -> Self {
        Self { status: 2, ..Self::new(FindingKind::Options, message) }
    }

    /// For a call whose arguments all come from the command line.
    pub fn of_options(error: Error) -> Self {
        let status = if error.kind() == ErrorKind::Argument { 2 } else { 1 };
        Self { status, ..error.into() }
    }

    /// The same failure and remedy, in other words.
    pub fn reworded(self, words: impl FnOnce(&str) -> String) -> Self {
        let bare = Finding::new(self.finding.kind(), words(self.finding.message()));
        let finding = self.finding.options().fold(bare, |it, (name, value)| it.offer(name, value));
        Self { finding, ..self }
    }

    /// Prints the message and returns the exit status.
    pub fn report(&self) -> u8 {
        let lines = format!("error: {}\n", spelling::with_remedy(&self.finding));
        let _ = std::io::stderr().write_all(lines.as_bytes());
        self.status
    }
}

impl Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.finding.message())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { finding: error.finding().clone(), status: 1 }
    }
}

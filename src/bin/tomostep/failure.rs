//! Why the command failed, and its exit status.

use std::fmt::Display;
use std::io::Write;

use tomostep::ErrorKind;

pub type Outcome<T = ()> = Result<T, Failure>;

pub struct Failure {
    pub message: String,
    status: u8,
}

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), status: 1 }
    }

    /// The command line itself is wrong.
    pub fn usage(message: impl Display) -> Self {
        Self { message: message.to_string(), status: 2 }
    }

    /// For a call whose arguments all come from the command line.
    pub fn of_options(error: tomostep::Error) -> Self {
        if error.kind() == ErrorKind::Argument { Self::usage(error) } else { Self::new(error) }
    }

    /// Prints the message and returns the exit status.
    pub fn report(self) -> u8 {
        let line = format!("error: {}\n", self.message);
        let _ = std::io::stderr().write_all(line.as_bytes());
        self.status
    }
}

impl From<tomostep::Error> for Failure {
    fn from(error: tomostep::Error) -> Self {
        Self::new(error)
    }
}

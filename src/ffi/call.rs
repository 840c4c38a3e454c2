//! What wraps every call from C: the host's floating-point state is set aside, panics are caught,
//! and outcomes become status codes.
//!
//! A call that succeeds touches no thread-local variable, because in a library loaded by `dlopen`
//! a thread's first touch allocates.

use std::cell::RefCell;
use std::ffi::c_char;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Once;

use tomostep_base::Finding;
use tomostep_platform::float::in_default_state;

use super::status::*;
use crate::session::panic_to_error;
use crate::{Error, ErrorKind, Status};

const MESSAGE_BYTES: usize = 4096;
const KIND_BYTES: usize = 32;
const OPTIONS_BYTES: usize = 1024;

thread_local! {
    // An array has no destructor, so a thread can fail a call even while it ends.
    static MESSAGE: RefCell<[u8; MESSAGE_BYTES]> = const { RefCell::new([0; MESSAGE_BYTES]) };
    static KIND: RefCell<[u8; KIND_BYTES]> = const { RefCell::new([0; KIND_BYTES]) };
    static OPTIONS: RefCell<[u8; OPTIONS_BYTES]> = const { RefCell::new([0; OPTIONS_BYTES]) };
}

/// An error with its status code.
pub(super) struct Failure {
    pub status: i32,
    pub finding: Finding,
}

pub(super) type Outcome<T = ()> = Result<T, Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Argument => TOMOSTEP_ERROR_ARGUMENT,
            ErrorKind::State => TOMOSTEP_ERROR_STATE,
            ErrorKind::Memory => TOMOSTEP_ERROR_MEMORY,
            ErrorKind::File => TOMOSTEP_ERROR_FILE,
            ErrorKind::Data => TOMOSTEP_ERROR_DATA,
            ErrorKind::Unsupported => TOMOSTEP_ERROR_UNSUPPORTED,
            _ => TOMOSTEP_ERROR_INTERNAL,
        };
        Self { status, finding: error.finding().clone() }
    }
}

pub(super) fn status_code(status: Status) -> i32 {
    match status {
        Status::Running => TOMOSTEP_OK,
        Status::Converged => TOMOSTEP_CONVERGED,
        Status::IterationLimit => TOMOSTEP_ITERATION_LIMIT,
        Status::Cancelled => TOMOSTEP_CANCELLED,
        Status::TimeUp => TOMOSTEP_TIME_UP,
        Status::Waiting => TOMOSTEP_WAITING,
    }
}

/// Runs the body of a function that has no early return.
pub(super) fn call(body: impl FnOnce() -> Outcome) -> i32 {
    call_for_status(|| body().map(|()| TOMOSTEP_OK))
}

/// Runs the body of a function that chooses its own status.
pub(super) fn call_for_status(body: impl FnOnce() -> Outcome<i32>) -> i32 {
    silence_panics();
    let outcome = in_default_state(|| catch_unwind(AssertUnwindSafe(body)));
    outcome.unwrap_or_else(|panic| Err(panic_to_error(&*panic).into())).unwrap_or_else(|failure| {
        remember(&failure.finding);
        failure.status
    })
}

pub(super) fn last_error() -> *const c_char {
    MESSAGE.with(|message| message.as_ptr().cast())
}

pub(super) fn last_kind() -> *const c_char {
    KIND.with(|kind| kind.as_ptr().cast())
}

pub(super) fn last_options() -> *const c_char {
    OPTIONS.with(|options| options.as_ptr().cast())
}

/// A finding's options as the header gives them, in pieces.
pub(super) fn option_lines(finding: &Finding) -> impl Iterator<Item = &str> {
    finding.options().flat_map(|(name, value)| [name, "\t", value, "\n"])
}

fn remember(finding: &Finding) {
    MESSAGE.with_borrow_mut(|message| *message = c_message(finding.message()));
    KIND.with_borrow_mut(|kind| put_whole(kind, || [finding.kind().name()].into_iter()));
    OPTIONS.with_borrow_mut(|options| put_whole(options, || option_lines(finding)));
}

/// Leaves `out` empty if the text does not fit: part of a remedy is none.
fn put_whole<'a, Pieces: Iterator<Item = &'a str>>(out: &mut [u8], pieces: impl Fn() -> Pieces) {
    out.fill(0);
    if pieces().map(str::len).sum::<usize>() < out.len() {
        out.iter_mut().zip(pieces().flat_map(str::bytes)).for_each(|(place, byte)| *place = byte);
    }
}

/// As much of the text as fits before a terminating zero, without allocating.
pub(super) fn c_message(text: &str) -> [u8; MESSAGE_BYTES] {
    let fits = |&end: &usize| text.is_char_boundary(end);
    let end = (0..=text.len().min(MESSAGE_BYTES - 1)).rfind(fits).unwrap_or(0);
    let mut message = [0; MESSAGE_BYTES];
    message[..end].copy_from_slice(&text.as_bytes()[..end]);
    message
}

/// The C libraries carry a Rust runtime of their own, so this hook is not a host's.
fn silence_panics() {
    static SILENCED: Once = Once::new();
    if !cfg!(test) {
        SILENCED.call_once(|| std::panic::set_hook(Box::new(|_| {})));
    }
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;

    use super::*;

    fn message() -> String {
        let bytes = MESSAGE.with_borrow(|bytes| *bytes);
        CStr::from_bytes_until_nul(&bytes).unwrap().to_str().unwrap().to_owned()
    }

    #[test]
    fn a_panic_becomes_an_internal_error_with_its_text() {
        assert_eq!(call(|| panic!("lane {} is missing", 17)), TOMOSTEP_ERROR_INTERNAL);
        assert!(message().contains("lane 17 is missing"));
    }

    #[test]
    fn a_long_message_is_cut_between_characters() {
        remember(&tomostep_base::finding!(Other, "{}", "µ".repeat(MESSAGE_BYTES)));
        assert_eq!(message(), "µ".repeat(MESSAGE_BYTES / 2 - 1));
    }
}

//! Findings
//!
//! Every warning and every refusal is a finding. It has a kind, which never changes, a message and,
//! where some exist, the options that mend it: a line for each, of its name, a tab and its value as
//! text. tomostep_option_find gives the key. Taking a warning does not remove its finding. None of
//! these functions is ever busy, or allocates.

use std::ffi::c_char;

use tomostep_base::error;

use super::call::{Outcome, call, last_kind, last_options, option_lines};
use super::handles::{tomostep_data, tomostep_session};
use super::inbox::Inbox;
use super::pointers::Out;

/// One word, such as "pixels", "air" or "misfit".
pub const TOMOSTEP_FINDING_KIND: i32 = 1;
/// What was found, and what to do about it.
pub const TOMOSTEP_FINDING_MESSAGE: i32 = 2;
/// The options that mend it; empty if there are none.
pub const TOMOSTEP_FINDING_OPTIONS: i32 = 3;

/// The kind of the finding behind tomostep_last_error, which lasts as long as that message does.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_last_error_kind() -> *const c_char {
    last_kind()
}

/// The options that mend it, in the same way.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_last_error_options() -> *const c_char {
    last_options()
}

/// How many findings the data have.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_count_findings(data: tomostep_data, count: Out<usize>) -> i32 {
    call(|| put_count(&data.slot()?.inbox, count))
}

/// One part of one of them, oldest first; `part` is one of TOMOSTEP_FINDING_*.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_get_finding(
    data: tomostep_data,
    index: usize,
    part: i32,
    text: Out<c_char>,
    capacity: usize,
    length: Out<usize>,
) -> i32 {
    call(|| put_part(&data.slot()?.inbox, index, part, (text, capacity, length)))
}

/// How many findings a session has, with those of its data. Steps may add more. A live session's
/// reset drops those of the scan that is over.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_count_findings(
    session: tomostep_session,
    count: Out<usize>,
) -> i32 {
    call(|| put_count(&session.slot()?.inbox, count))
}

/// One part of one of them, the data's first.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_get_finding(
    session: tomostep_session,
    index: usize,
    part: i32,
    text: Out<c_char>,
    capacity: usize,
    length: Out<usize>,
) -> i32 {
    call(|| put_part(&session.slot()?.inbox, index, part, (text, capacity, length)))
}

fn put_count(inbox: &Inbox, count: Out<usize>) -> Outcome {
    count.place("count")?.put(inbox.count_findings());
    Ok(())
}

fn put_part(
    inbox: &Inbox,
    index: usize,
    part: i32,
    (text, capacity, length): (Out<c_char>, usize, Out<usize>),
) -> Outcome {
    let absent =
        || error!(Argument, "there is no finding {index} among {}", inbox.count_findings());
    let finding = inbox.finding(index).ok_or_else(absent)?;
    match part {
        TOMOSTEP_FINDING_KIND => text.put_text(capacity, length, finding.kind().name()),
        TOMOSTEP_FINDING_MESSAGE => text.put_text(capacity, length, finding.message()),
        TOMOSTEP_FINDING_OPTIONS => text.put_pieces(capacity, length, || option_lines(&finding)),
        _ => Err(error!(
            Argument,
            "{part} is not a part of a finding, such as TOMOSTEP_FINDING_KIND"
        )),
    }?;
    Ok(())
}

//! Warnings
//!
//! A warning says that something was assumed, or looks wrong. Each goes to the callback of its
//! handle, if there is one, and also waits to be taken. None of these functions is ever busy.

#![allow(non_camel_case_types)] // These are the header's names.

use std::ffi::c_char;
use std::sync::{Arc, Mutex};

use super::call::{Outcome, c_message, call};
use super::handles::{tomostep_data, tomostep_session};
use super::pointers::{Context, Out};
use crate::parallel::lock;
use crate::warnings::Warnings;

/// Hears a warning, which lasts only for the call. It may run on any thread, but on one at a time
/// for each handle. It must not throw, and may call only `take_warning` and `cancel` functions.
pub type tomostep_warning_callback =
    Option<extern "C" fn(message: *const c_char, context: Context)>;

/// Sends the data's warnings to `callback` from now on; null stops that.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_on_warning(
    data: tomostep_data,
    callback: tomostep_warning_callback,
    context: Context,
) -> i32 {
    call(|| data.slot().map(|slot| slot.inbox.listen(callback.map(|hear| (hear, context)))))
}

/// Sends the session's own warnings to `callback` from now on; null stops that.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_on_warning(
    session: tomostep_session,
    callback: tomostep_warning_callback,
    context: Context,
) -> i32 {
    call(|| session.slot().map(|slot| slot.inbox.listen(callback.map(|hear| (hear, context)))))
}

/// Takes the data's oldest warning, or gives empty text if there is none. Asking only for the
/// length, or failing for want of room, leaves the warning where it is.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_take_warning(
    data: tomostep_data,
    text: Out<c_char>,
    capacity: usize,
    length: Out<usize>,
) -> i32 {
    call(|| data.slot()?.inbox.take(text, capacity, length))
}

/// The same for a session, which gives those of its data first.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_take_warning(
    session: tomostep_session,
    text: Out<c_char>,
    capacity: usize,
    length: Out<usize>,
) -> i32 {
    call(|| session.slot()?.inbox.take(text, capacity, length))
}

type Callback = (extern "C" fn(*const c_char, Context), Context);

/// The warnings of one handle.
pub(super) struct Inbox {
    own: Warnings,
    inherited: Option<Warnings>,
    /// Out of its queue, but not yet in the caller's hands.
    measured: Mutex<Option<String>>,
    /// Locked while it runs, so that once it is replaced the caller may free its context.
    callback: Arc<Mutex<Option<Callback>>>,
}

impl Inbox {
    pub fn new(own: Warnings, inherited: Option<Warnings>) -> Self {
        Self { own, inherited, measured: Mutex::default(), callback: Arc::default() }
    }

    pub fn listen(&self, callback: Option<Callback>) {
        *lock(&self.callback) = callback;
        let current = Arc::clone(&self.callback);
        self.own.listen(callback.map(|_| -> crate::warnings::Listener {
            Arc::new(move |message| {
                if let Some((hear, context)) = *lock(&current) {
                    hear(c_message(message).as_ptr().cast(), context);
                }
            })
        }));
    }

    fn take(&self, text: Out<c_char>, capacity: usize, length: Out<usize>) -> Outcome {
        let mut oldest = lock(&self.measured);
        if oldest.is_none() {
            *oldest = self.inherited.iter().chain([&self.own]).find_map(Warnings::take);
        }
        if text.put_text(capacity, length, oldest.as_deref().unwrap_or_default())? {
            *oldest = None;
        }
        Ok(())
    }
}

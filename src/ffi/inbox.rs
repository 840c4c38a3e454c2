//! A handle's warnings, on their way to the caller's callback or buffer.

use std::ffi::c_char;
use std::sync::{Arc, Mutex};

use tomostep_base::parallel::lock;
use tomostep_base::warnings::Warnings;

use super::call::{Outcome, c_message};
use super::pointers::{Context, Out};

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
        self.own.listen(callback.map(|_| -> tomostep_base::warnings::Listener {
            Arc::new(move |finding| {
                if let Some((hear, context)) = *lock(&current) {
                    hear(c_message(finding.message()).as_ptr().cast(), context);
                }
            })
        }));
    }

    pub fn take(&self, text: Out<c_char>, capacity: usize, length: Out<usize>) -> Outcome {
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

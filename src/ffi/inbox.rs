//! A handle's warnings, on their way to the caller's callback or buffer.

use std::ffi::c_char;
use std::sync::{Arc, Mutex};

use tomostep_base::Finding;
use tomostep_base::parallel::lock;
use tomostep_base::warnings::Warnings;

use super::call::{Outcome, c_message};
use super::pointers::{Context, Out};

type Callback = (extern "C" fn(*const c_char, Context), Context);

/// The warnings of one handle.
pub(super) struct Inbox {
    own: Warnings,
    /// A session's data's.
    inherited: Mutex<Option<Warnings>>,
    /// Out of its queue, but not yet in the caller's hands.
    measured: Mutex<Option<Finding>>,
    /// Locked while it runs, so that once it is replaced the caller may free its context.
    callback: Arc<Mutex<Option<Callback>>>,
}

impl Inbox {
    pub fn new(own: Warnings, inherited: Option<Warnings>) -> Self {
        Self {
            own,
            inherited: inherited.into(),
            measured: Mutex::default(),
            callback: Arc::default(),
        }
    }

    pub fn inherit(&self, warnings: Warnings) {
        *lock(&self.inherited) = Some(warnings);
    }

    pub fn count_findings(&self) -> usize {
        lock(&self.inherited).iter().chain([&self.own]).map(Warnings::count).sum()
    }

    pub fn finding(&self, index: usize) -> Option<Finding> {
        let inherited = lock(&self.inherited);
        match index.checked_sub(inherited.as_ref().map_or(0, Warnings::count)) {
            Some(own) => self.own.finding(own),
            None => inherited.as_ref()?.finding(index),
        }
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
            *oldest =
                lock(&self.inherited).iter().chain([&self.own]).find_map(Warnings::take_finding);
        }
        if text.put_text(capacity, length, oldest.as_ref().map_or("", Finding::message))? {
            *oldest = None;
        }
        Ok(())
    }
}

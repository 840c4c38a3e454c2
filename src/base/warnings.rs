//! Warnings, which the library hands to its caller and never prints.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};

use crate::parallel::lock;
use crate::text::printable;

/// A caller that never polls must not make the queue grow without end.
const MOST_KEPT: usize = 64;

/// A function that hears each warning as it arises.
pub type Listener = Arc<dyn Fn(&str) + Send + Sync>;

/// A queue of warnings. Clones share it.
#[derive(Clone, Default)]
pub struct Warnings(Arc<Mutex<Queue>>);

struct Queue {
    waiting: VecDeque<Cow<'static, str>>,
    listener: Option<Listener>,
}

impl Default for Queue {
    fn default() -> Self {
        Self { waiting: VecDeque::with_capacity(MOST_KEPT), listener: None }
    }
}

impl Warnings {
    /// Queues a message, unless the same one is still waiting, and tells the listener. A fixed
    /// text needs no allocation.
    pub fn warn(&self, message: impl Into<Cow<'static, str>>) {
        let message = printable(message.into());
        let mut queue = self.lock();
        if queue.waiting.contains(&message) {
            return;
        }
        if queue.waiting.len() == MOST_KEPT {
            queue.waiting.pop_front();
        }
        queue.waiting.push_back(message.clone());
        let listener = queue.listener.clone();
        // The listener may poll, so it runs outside the lock.
        drop(queue);
        if let Some(listener) = listener {
            listener(&message);
        }
    }

    /// Takes the oldest warning that is waiting.
    pub fn take(&self) -> Option<String> {
        self.lock().waiting.pop_front().map(Cow::into_owned)
    }

    pub fn listen(&self, listener: Option<Listener>) {
        self.lock().listener = listener;
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        lock(&self.0)
    }
}

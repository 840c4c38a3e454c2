//! Work that cannot be interrupted, on a thread of its own, so that the wait for it can be.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tomostep_base::parallel::lock;
use tomostep_base::{Result, error};

/// How often a waiting thread asks whether to give up.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

enum State {
    Idle,
    Busy,
    Panicked(Box<dyn std::any::Any + Send>),
    Closed,
}

struct Shared<T> {
    subject: Mutex<T>,
    state: Mutex<State>,
    changed: Condvar,
}

pub struct BackgroundWorker<T> {
    shared: Arc<Shared<T>>,
    thread: Option<JoinHandle<()>>,
}

impl<T: Send + 'static> BackgroundWorker<T> {
    pub fn new(subject: T, work: fn(&mut T)) -> Result<Self> {
        let (subject, state) = (Mutex::new(subject), Mutex::new(State::Idle));
        let shared = Arc::new(Shared { subject, state, changed: Condvar::new() });
        let theirs = Arc::clone(&shared);
        let serve = move || {
            let is_idle = |state: &mut State| !matches!(state, State::Busy | State::Closed);
            while matches!(*theirs.wait_while(is_idle), State::Busy) {
                let outcome = catch_unwind(AssertUnwindSafe(|| work(&mut lock(&theirs.subject))));
                theirs.enter(outcome.map_or_else(State::Panicked, |()| State::Idle));
            }
        };
        let thread = thread::Builder::new().name("tomostep".into()).spawn(serve);
        let thread = thread.map_err(|cause| error!(Memory, "could not start a thread: {cause}"))?;
        Ok(Self { shared, thread: Some(thread) })
    }

    /// Readies the subject, once it is free, and sets the work going.
    pub fn start(&self, ready: impl FnOnce(&mut T)) {
        ready(&mut self.finish());
        self.shared.enter(State::Busy);
    }

    /// The subject once the work is done; `None` if `give_up` says so first.
    pub fn wait(&self, give_up: impl Fn() -> bool) -> Option<MutexGuard<'_, T>> {
        let mut state = lock(&self.shared.state);
        while matches!(*state, State::Busy) {
            if give_up() {
                return None;
            }
            let woken = self.shared.changed.wait_timeout(state, POLL_INTERVAL);
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
        if let State::Panicked(panic) = std::mem::replace(&mut *state, State::Idle) {
            resume_unwind(panic);
        }
        Some(lock(&self.shared.subject))
    }

    /// The subject once the work is done.
    pub fn finish(&self) -> MutexGuard<'_, T> {
        self.wait(|| false).expect("this wait never gives up")
    }
}

impl<T> Shared<T> {
    fn enter(&self, state: State) {
        *lock(&self.state) = state;
        self.changed.notify_all();
    }

    fn wait_while(&self, waiting: fn(&mut State) -> bool) -> MutexGuard<'_, State> {
        let state = self.changed.wait_while(lock(&self.state), waiting);
        state.unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Drop for BackgroundWorker<T> {
    /// Waits for the thread to end, so that the host may unload the library afterwards.
    fn drop(&mut self) {
        drop(self.shared.wait_while(|state| matches!(state, State::Busy)));
        self.shared.enter(State::Closed);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

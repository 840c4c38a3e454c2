//! A session's threads, which take work without allocating.
//!
//! rayon's `install`, `scope` and `spawn` all allocate. So a job stays resident on each worker
//! and waits for work; inside these, `join` and parallel iterators are free of allocation.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Barrier, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use tomostep_base::parallel::{help_until, lock};
use tomostep_base::{Result, error};
use tomostep_platform::float::in_default_state;

/// Unoptimized kernels keep many vectors on the stack.
const STACK_BYTES: usize = 8 << 20;

type Task<'a> = &'a mut (dyn FnMut() + Send);

#[derive(Default)]
enum Slot {
    #[default]
    Empty,
    Posted(Task<'static>),
    Done,
    Closed,
}

#[derive(Default)]
struct Mailbox {
    slot: Mutex<Slot>,
    changed: Condvar,
    /// From when a task is posted until it is done; written under the lock.
    is_working: AtomicBool,
    is_closed: AtomicBool,
}

impl Mailbox {
    fn put(&self, slot: Slot) {
        let mut held = lock(&self.slot);
        self.is_working.store(matches!(slot, Slot::Posted(_)), Ordering::Relaxed);
        self.is_closed.store(matches!(slot, Slot::Closed), Ordering::Relaxed);
        *held = slot;
        drop(held);
        self.changed.notify_all();
    }

    /// The first worker runs the tasks.
    fn lead(&self) {
        while let Slot::Posted(task) =
            self.take(|slot| matches!(slot, Slot::Posted(_) | Slot::Closed))
        {
            task();
            self.put(Slot::Done);
        }
    }

    /// The others take up whatever parallel work a task makes, and sleep between tasks.
    fn help(&self) {
        let is_set = |flag: &AtomicBool| flag.load(Ordering::Relaxed);
        while !is_set(&self.is_closed) {
            help_until(|| !is_set(&self.is_working));
            let is_idle = |_: &mut Slot| !is_set(&self.is_working) && !is_set(&self.is_closed);
            drop(self.changed.wait_while(lock(&self.slot), is_idle));
        }
    }

    fn take(&self, wanted: impl Fn(&Slot) -> bool) -> Slot {
        let slot = self.changed.wait_while(lock(&self.slot), |slot| !wanted(slot));
        std::mem::take(&mut slot.unwrap_or_else(PoisonError::into_inner))
    }
}

pub(crate) struct Workers {
    mailbox: Arc<Mailbox>,
    pool: Option<rayon::ThreadPool>,
    threads: Vec<JoinHandle<()>>,
}

impl Workers {
    pub fn start(count: usize) -> Result<Self> {
        let mut workers = Self { mailbox: Arc::default(), pool: None, threads: Vec::new() };
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(count)
            .spawn_handler(|worker| {
                let builder =
                    thread::Builder::new().name("tomostep".into()).stack_size(STACK_BYTES);
                workers.threads.push(builder.spawn(|| in_default_state(|| worker.run()))?);
                Ok(())
            })
            .build()
            .map_err(|cause| error!(Memory, "could not start {count} threads: {cause}"))?;
        // A worker allocates the first time that it looks for work to steal.
        pool.broadcast(|_| rayon::yield_now());
        let mailbox = Arc::clone(&workers.mailbox);
        // No task may start before all are resident, or one could take up its loop in mid-task.
        let resident = Arc::new(Barrier::new(count + 1));
        let arrival = Arc::clone(&resident);
        pool.spawn_broadcast(move |worker| {
            arrival.wait();
            if worker.index() == 0 { mailbox.lead() } else { mailbox.help() }
        });
        resident.wait();
        workers.pool = Some(pool);
        Ok(workers)
    }

    /// Runs `work` in the pool and waits for it. A panic comes back as an error.
    pub fn run<T: Send>(&mut self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let (mut work, mut outcome) = (Some(work), None);
        let mut task = || outcome = work.take().map(catching_panics);
        // SAFETY: the task cannot unwind, and this function returns only after it has run, so
        // the worker never holds the reference past its true lifetime.
        let task = unsafe { std::mem::transmute::<Task<'_>, Task<'static>>(&mut task) };
        self.mailbox.put(Slot::Posted(task));
        self.mailbox.take(|slot| matches!(slot, Slot::Done));
        outcome.expect("the task has run")
    }
}

impl Drop for Workers {
    /// Waits for the threads to end, so that the host may unload the library afterwards.
    fn drop(&mut self) {
        self.mailbox.put(Slot::Closed);
        self.pool = None;
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

pub(super) fn catching_panics<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(panic_to_error(&*panic)))
}

pub(crate) fn panic_to_error(panic: &(dyn Any + Send)) -> tomostep_base::Error {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
    error!(Internal, "internal error, please report it: {text}")
}

//! Preparing a session, on the caller's thread or under its watch.
//!
//! A prepare that may be cancelled works on a thread of its own. The caller can then leave at once,
//! even in the middle of a slow read, while that thread winds down and frees what it took.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tomostep_base::memory::describe;
use tomostep_base::{Result, ensure, error};
use tomostep_options::Options;
use tomostep_options::table::{MEMORY, THREADS};
use tomostep_platform::float::in_default_state;
use tomostep_platform::machine;
use tomostep_solver::StopToken;

use super::fingerprint::fingerprint;
use super::life::Planned;
use super::run::Run;
use super::workers::{Workers, catching_panics};
use super::{Session, Status};
use crate::engine::{Engine, Watch};

const CANCEL_PERIOD: Duration = Duration::from_millis(2);
const PROGRESS_PERIOD: Duration = Duration::from_millis(20);

/// A thread that is waited for when this is dropped, so that the host may unload the library.
pub(super) struct Background(Option<JoinHandle<()>>);

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.0.take().map(JoinHandle::join);
    }
}

struct Built {
    engine: Box<dyn Engine>,
    workers: Workers,
    fingerprint: Option<u32>,
}

impl Session {
    /// Starts the threads, takes all the memory, reads the data and makes the first image. The
    /// session then lets go of the scan's files.
    pub fn prepare(&mut self) -> Result<()> {
        self.prepare_unwatched()?;
        self.close_input();
        Ok(())
    }

    /// [`Self::prepare`], which calls `progress` on this thread with the share that is done.
    ///
    /// If that returns false, or on a cancel, the result is [`Status::Cancelled`] and the session
    /// stays unprepared. Otherwise it is [`Status::Running`].
    pub fn prepare_with_progress(&mut self, progress: impl FnMut(f64) -> bool) -> Result<Status> {
        let status = self.prepare_watched(progress)?;
        self.close_input();
        Ok(status)
    }

    pub(super) fn prepare_unwatched(&mut self) -> Result<()> {
        ensure!(self.run.is_none(), State, "the session is already prepared");
        self.abandoned = None;
        let built = self.build(&Watch::default())?;
        self.install(built)
    }

    pub(crate) fn prepare_watched(
        &mut self,
        mut progress: impl FnMut(f64) -> bool,
    ) -> Result<Status> {
        ensure!(self.run.is_none(), State, "the session is already prepared");
        let mut double = self.sibling(&self.geometry, &self.data)?;
        (double.given, double.planned) = (self.given.clone(), self.planned.clone());
        let (watch, earlier) = (Arc::new(Watch::default()), self.abandoned.take());
        // With no room in the channel, a result that nobody takes is freed by its sender.
        let ((sender, receiver), shared) = (sync_channel(0), Arc::clone(&watch));
        let work = move || {
            drop(earlier);
            let built = catching_panics(|| double.build(&shared));
            let _ = sender.send((built, double.planned.take()));
        };
        let thread =
            thread::Builder::new().name("tomostep".into()).spawn(|| in_default_state(work));
        let thread = thread.map_err(|cause| error!(Memory, "could not start a thread: {cause}"))?;
        self.abandoned = Some(Background(Some(thread)));
        let mut next_report = Instant::now();
        let (built, planned) = loop {
            let is_due = Instant::now() >= next_report;
            if self.canceller.take() || is_due && !progress(watch.fraction()) {
                watch.is_abandoned.store(true, Ordering::Relaxed);
                return Ok(Status::Cancelled);
            } else if is_due {
                next_report = Instant::now() + PROGRESS_PERIOD;
            }
            match receiver.recv_timeout(CANCEL_PERIOD) {
                Err(RecvTimeoutError::Timeout) => {}
                outcome => {
                    break outcome.map_err(|_| error!(Internal, "prepare ended with no result"))?;
                }
            }
        };
        (self.abandoned, self.planned) = (None, planned);
        self.install(built?)?;
        progress(1.0);
        Ok(Status::Running)
    }

    fn build(&mut self, watch: &Watch) -> Result<Built> {
        self.data.doubt_changed_files(&self.warnings);
        let Planned { plan, options } = self.plan()?.clone();
        watch.go_on(Watch::READING, 0.0)?;
        check_memory(plan.memory(), &options)?;
        let mut workers = Workers::start(options.value(THREADS) as usize)?;
        let (engine, fingerprint) = workers.run(|| {
            let mut engine = plan.build(&options, watch)?;
            engine.fit(&StopToken { cancel: Some(&watch.is_abandoned), ..Default::default() });
            Ok((engine, fingerprint(&self.data, &options)))
        })?;
        self.data.doubt_changed_files(&self.warnings);
        Ok(Built { engine, workers, fingerprint })
    }

    fn install(&mut self, Built { engine, workers, fingerprint }: Built) -> Result<()> {
        let (inbox, shape) = (engine.inbox().cloned(), self.shape()?);
        self.canceller.wake_on_cancel(inbox.as_ref());
        let mut run = Run::new(self.viewer.share(engine, shape), workers, inbox);
        if run.inbox.is_none() {
            run.report.views = self.geometry.shape()[0] as u64;
        }
        (run.fingerprint, run.lasting_findings) = (fingerprint, self.warnings.count());
        run.restart(&StopToken::default())?;
        self.run = Some(run);
        Ok(())
    }

    /// A prepared session lets go of the files and the lent memory that it has read.
    pub(super) fn close_input(&mut self) {
        if let (Some(_), Some(Planned { plan, .. })) = (&self.run, &mut self.planned) {
            *plan = plan.closed().unwrap_or_else(|| Arc::clone(plan));
            self.data.close();
        }
    }
}

fn check_memory(needed: u64, options: &Options) -> Result<()> {
    let allowed = options.number(MEMORY).map(|bytes| (bytes as u64, "the option 'memory' allows"));
    let free = machine::free_memory().map(|bytes| (bytes, "the machine has free"));
    for (limit, source) in allowed.into_iter().chain(free) {
        ensure!(
            needed <= limit,
            Memory,
            "the session needs {}, and {source} {}; choose fewer rows or a smaller size, or solve in slabs",
            describe(needed),
            describe(limit)
        );
    }
    Ok(())
}

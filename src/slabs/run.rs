//! A run in slabs, which one process or many may share.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use tomostep_base::{Result, ensure, finding};
use tomostep_io::output::partial::Partial;
use tomostep_io::output::{Volume, VolumeWriter};
use tomostep_options::table::{BIN, REFINE_DENSITIES, RESUME, ROWS, THREADS};
use tomostep_platform::machine;
use tomostep_scan::Scan;
use tomostep_solver::Labels;

use super::Progress;
use super::budget::Budget;
use super::division::Division;
use super::output;
use super::read_ahead::ReadAhead;
use super::resume::{self, ResumeRecord, SlabHistory};
use crate::session::configurable::Holder;
use crate::session::life::Planned;
use crate::session::save::check_shape;
use crate::session::workers::Workers;
use crate::session::{Session, Status};

/// The slabs of one volume, on their way to a file.
///
/// [`Session::reconstruct_to`] does all this in one process. Processes that see the same file
/// system can share the work: one calls [`Self::begin`], then the others [`Self::join`]; each calls
/// [`Self::solve`]; and when all are done, the first calls [`Self::finish`].
pub struct Slabs<'a> {
    pub(super) session: &'a mut Session,
    pub(super) partial: Partial,
    pub(super) division: Division,
    start: Option<Volume>,
    /// The check of an unfinished run was cancelled, so nothing may be added to it.
    is_cancelled: bool,
}

impl<'a> Slabs<'a> {
    /// Divides the volume for this many processes and makes room for it, or, with the option
    /// `resume`, takes up an unfinished run. Slabs take their first image from `start`, if any.
    pub fn begin(
        session: &'a mut Session,
        path: &Path,
        start: Option<Volume>,
        processes: usize,
    ) -> Result<Self> {
        let mut partial = Self::check(session, path, &start)?;
        if session.resumes(path) {
            partial.claim()?;
            let record = ResumeRecord::read(&partial)?;
            if record.can_be_checked() {
                return Self::take_up(session, partial, record, start);
            }
        }
        let division = Budget::of(session).divide(processes.max(1))?;
        ensure!(
            division.count() == 1 || !session.options().flag(REFINE_DENSITIES),
            Unsupported,
            "each slab would refine the densities its own way; refine them on a few 'rows', and \
             give the result as 'densities'"
        );
        // The labels of `sbo` number segments within one slab, and would mean nothing together.
        let is_labeled = session.plan()?.plan.labels() == Some(Labels::Densities);
        let header = output::header(session, division, is_labeled)?;
        let plan = resume::plan(session, division)?;
        partial.claim()?;
        if partial.is_begun() && !session.resumes(path) {
            let (folder, option) = (partial.folder().display(), RESUME.name());
            let discarded =
                finding!(Resume, "discarding {folder}, which '{option}' would go on from");
            session.warnings.report(discarded);
        }
        if let Err(cause) = partial.begin(&header, plan) {
            partial.remove();
            return Err(cause);
        }
        Ok(Self { session, partial, division, start, is_cancelled: false })
    }

    /// Joins a run that another process has begun, with the same data and options.
    pub fn join(session: &'a mut Session, path: &Path, start: Option<Volume>) -> Result<Self> {
        let partial = Self::check(session, path, &start)?;
        let record = ResumeRecord::read(&partial)?;
        Self::take_up(session, partial, record, start)
    }

    /// Solves and writes the share of one process, counted from 0, of the slabs that are not yet
    /// finished. Progress and cancelling are as for [`Session::reconstruct_to`].
    pub fn solve(
        &mut self,
        process: usize,
        processes: usize,
        mut progress: impl FnMut(&Progress) -> bool,
    ) -> Result<Status> {
        ensure!(process < processes, Argument, "there is no process {process} of {processes}");
        if self.is_cancelled {
            return Ok(Status::Cancelled);
        }
        let slabs = self.division.count();
        let share: Vec<_> = (process..slabs).step_by(processes).collect();
        let to_do: Vec<_> = share.iter().copied().filter(|&slab| !self.is_finished(slab)).collect();
        let writer = self.partial.writer(self.session.plan()?.plan.grid().pixels())?;
        let reads_ahead = !self.session.data.files.is_empty()
            && Budget::of(self.session).fits(self.division, true);
        let ahead = ReadAhead::new(&self.session.data.scan);
        let mut readers = Workers::start(self.session.options().value(THREADS) as usize)?;
        let mut status = Status::Converged;
        for (index, &slab) in to_do.iter().enumerate() {
            machine::release_freed_memory();
            let mut session = self.prepare(slab, &ahead)?;
            let next = to_do
                .get(index + 1)
                .filter(|_| reads_ahead)
                .and_then(|&next| self.stored_rows(next));
            let done = (share.len() - to_do.len() + index) as f64;
            let mut report = |within: &Progress| {
                let fraction = (done + within.fraction) / share.len() as f64;
                progress(&Progress { fraction, slab, slabs, ..*within })
            };
            let stop = AtomicBool::new(false);
            let ending = std::thread::scope(|scope| {
                if let Some(rows) = next {
                    let fetch = || {
                        ahead.fetch(rows, &stop);
                        Ok(())
                    };
                    // Without this thread, the next slab reads its own frames.
                    let _ = std::thread::Builder::new().spawn_scoped(scope, || readers.run(fetch));
                }
                let ending = self.complete(slab, &mut session, &writer, &mut report);
                stop.store(matches!(ending, Ok(Status::Cancelled) | Err(_)), Ordering::Relaxed);
                ending
            });
            match ending? {
                Status::Cancelled => return Ok(Status::Cancelled),
                Status::Converged => {}
                other => status = other,
            }
        }
        Ok(status)
    }

    fn check(session: &mut Session, path: &Path, start: &Option<Volume>) -> Result<Partial> {
        session.check_whole_and_unprepared()?;
        let shape = session.selection()?.whole;
        if let Some(start) = start {
            check_shape(start.path(), "volume", start.shape(), shape)?;
        }
        Partial::of(path, &session.inputs())
    }

    fn take_up(
        session: &'a mut Session,
        partial: Partial,
        mut record: ResumeRecord,
        start: Option<Volume>,
    ) -> Result<Self> {
        record.settle(session)?;
        let division = record.division;
        let budget = Budget::of(session);
        if !budget.fits(division, false) {
            return Err(budget.shortage(division));
        }
        let mut slabs = Self { session, partial, division, start, is_cancelled: false };
        let ahead = ReadAhead::new(&slabs.session.data.scan);
        if record.has_checksums() {
            record.check_scan(slabs.session)?;
        } else if record.check_finished_slabs(|slab| slabs.prepare(slab, &ahead))? {
            record.add_checksums(slabs.session)?;
        } else {
            slabs.is_cancelled = true;
        }
        Ok(slabs)
    }

    fn is_finished(&self, slab: usize) -> bool {
        SlabHistory::read(&self.partial, slab).is_some()
    }

    /// The rows of the stored frames that a slab is made from.
    fn stored_rows(&self, slab: usize) -> Option<Range<usize>> {
        let Planned { plan, options } = self.session.planned.as_ref()?;
        let rows = plan.slab(self.division.solved(slab), Scan::default()).ok()?.rows();
        let bin = options.value(BIN) as usize;
        Some(rows.start * bin..rows.end * bin)
    }

    /// A prepared session of one slab, with every choice that was made for the whole.
    fn prepare(&mut self, slab: usize, ahead: &ReadAhead) -> Result<Session> {
        let slices = self.division.solved(slab);
        let whole = self.session.plan()?;
        let mut options = whole.options.clone();
        let first = options.range(ROWS).map_or(0, |rows| rows.start);
        options.set_text(ROWS, &format!("{}:{}", first + slices.start, first + slices.end))?;
        let plan = whole.plan.slab(slices, ahead.scan.clone())?;
        let mut session = Session::new(&self.session.geometry, &self.session.data)?;
        session.planned = Some(Planned { plan: plan.into(), options });
        session.canceller = self.session.canceller.clone();
        session.warnings = self.session.warnings.clone();
        match &mut self.start {
            Some(start) => session.prepare_from_slices(start, self.division.solved(slab).start)?,
            None => session.prepare()?,
        }
        Ok(session)
    }

    /// Solves a slab and, unless it is cancelled, gets it onto the disk and marks it as finished.
    fn complete(
        &self,
        slab: usize,
        session: &mut Session,
        writer: &VolumeWriter,
        progress: &mut dyn FnMut(&Progress) -> bool,
    ) -> Result<Status> {
        let history = session.solve(progress)?;
        if history.status == Status::Cancelled {
            return Ok(Status::Cancelled);
        }
        self.store(slab, session, writer)?;
        history.write(&self.partial, slab)?;
        Ok(history.status)
    }
}

impl fmt::Display for Slabs<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (count, Division { height, overlap, .. }) = (self.division.count(), self.division);
        write!(out, "{count} slabs of up to {height} slices, with an overlap of {overlap}")?;
        match (0..count).filter(|&slab| self.is_finished(slab)).count() {
            0 => Ok(()),
            finished => write!(out, "; resuming with {finished} finished"),
        }
    }
}

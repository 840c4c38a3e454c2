//! Reconstructing straight to a file, in overlapping slabs if the volume is too tall for memory.

mod budget;
mod division;
mod output;
mod overlap;
mod read_ahead;
mod resume;
mod run;

use std::path::Path;
use std::time::Duration;

use resume::SlabHistory;
pub use run::Slabs;
use tomostep_base::{Result, ensure, error};
use tomostep_io::output::partial::Partial;
use tomostep_options::table::{ITERATIONS, RESUME, TOLERANCE};

use crate::session::configurable::Holder;
use crate::session::{Report, Session, Status};

/// The longest that a solver runs between two reports of progress.
const PROGRESS_PERIOD: Duration = Duration::from_millis(250);

/// How far a reconstruction has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// An estimate of the share that is done, from 0 to 1.
    pub fraction: f64,
    /// The slab being solved, counted from 0.
    pub slab: usize,
    /// The number of slabs.
    pub slabs: usize,
    /// The report of that slab's latest step.
    pub report: Report,
}

impl Session {
    /// Reconstructs to a file, as [`Self::save`] writes it, within the option `memory`. The session
    /// must not be prepared, and stays so.
    ///
    /// `progress` is called on this thread between steps. If it returns false, or on a cancel, the
    /// result is [`Status::Cancelled`] and nothing is written to `path`; finished slabs are kept
    /// beside it for the option `resume`.
    pub fn reconstruct_to(
        &mut self,
        path: &Path,
        mut progress: impl FnMut(&Progress) -> bool,
    ) -> Result<Status> {
        self.check_whole_and_unprepared()?;
        if self.resumes(path) || self.slab_count()? > 1 {
            let mut slabs = Slabs::begin(self, path, None, 1)?;
            return match slabs.solve(0, 1, progress)? {
                Status::Cancelled => Ok(Status::Cancelled),
                _ => Ok(slabs.finish()?.0),
            };
        }
        self.check_output(path)?;
        self.selection()?;
        if self.prepare_watched(|_| true)? == Status::Cancelled {
            return Ok(Status::Cancelled);
        }
        let status = self.solve(&mut progress).and_then(|history| match history.status {
            Status::Cancelled => Ok(Status::Cancelled),
            status => self.save(path).map(|()| status),
        });
        self.run = None;
        status
    }

    /// Whether the option `resume` is on, and there are slabs of an unfinished run to this file.
    #[doc(hidden)]
    pub fn resumes(&self, path: &Path) -> bool {
        self.given.flag(RESUME) && Partial::of(path, &[]).is_ok_and(|partial| partial.is_begun())
    }

    /// How far a prepared session has come toward its tolerance or its last iteration.
    #[doc(hidden)]
    pub fn progress(&self) -> Result<Progress> {
        let (report, options) = (self.report()?, self.options());
        let by_count = report.iterations as f64 / options.value(ITERATIONS).max(1.0);
        // Changes fall about geometrically, from some tenth of the image.
        let decades = |change: f64| (0.1 / change).log10().max(0.0);
        let by_change = decades(report.change) / decades(options.number(TOLERANCE).unwrap_or(0.0));
        let fraction = if report.iterations == 0 { 0.0 } else { by_count.max(by_change).min(1.0) };
        Ok(Progress { fraction, slab: 0, slabs: 1, report })
    }

    fn check_whole_and_unprepared(&self) -> Result<()> {
        ensure!(self.run.is_none(), State, "the session is prepared; step it and save it instead");
        let scan = &self.data.scan;
        if scan.counts.is_none() && scan.line_integrals.is_none() && self.data.optical.is_none() {
            return Err(error!(State, "the session's data hold no measurements"));
        }
        Ok(())
    }

    /// Steps a prepared session until it ends or is stopped.
    fn solve(&mut self, progress: &mut dyn FnMut(&Progress) -> bool) -> Result<SlabHistory> {
        let mut history = SlabHistory { status: Status::Running, reports: vec![self.report()?] };
        let mut fraction = 0.0;
        loop {
            let is_over = !matches!(history.status, Status::Running | Status::TimeUp);
            let mut now = self.progress()?;
            fraction = if is_over { 1.0 } else { now.fraction.max(fraction) };
            now.fraction = fraction;
            if history.status == Status::Cancelled || !progress(&now) {
                return Ok(SlabHistory { status: Status::Cancelled, ..history });
            }
            if is_over {
                return Ok(history);
            }
            history.status = self.step(Some(PROGRESS_PERIOD))?;
            let report = self.report()?;
            if report.iterations > now.report.iterations {
                history.reports.push(report);
            }
        }
    }
}

//! What a prepared session does in a step.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use tomostep_base::Result;
use tomostep_options::Options;
use tomostep_options::table::{ITERATIONS, TOLERANCE};
use tomostep_scan::live::Inbox;
use tomostep_solver::StopToken;

use super::viewer::SharedEngine;
use super::workers::Workers;
use super::{Canceller, Report, Status};
use crate::engine::{Arrival, Engine, Fit};

/// After so many iterations the misfit has settled, even if the image has not.
const LEAST_JUDGED_ITERATIONS: u64 = 50;

pub(crate) struct Run {
    pub engine: SharedEngine,
    pub workers: Workers,
    /// Where frames are pushed, if the session is live.
    pub inbox: Option<Arc<Inbox>>,
    pub report: Report,
    /// What the latest step returned.
    pub status: Status,
    /// The iterations that came before the latest views, which the limit does not count.
    earlier_iterations: u64,
    /// The findings that hold for every scan of a live session: those that prepare left.
    pub(super) lasting_findings: usize,
    /// Whether beta has been set since prepare.
    pub(super) has_callers_beta: bool,
    pub(super) fingerprint: Option<u32>,
}

impl Run {
    pub(super) fn new(engine: SharedEngine, workers: Workers, inbox: Option<Arc<Inbox>>) -> Self {
        Self {
            engine,
            workers,
            inbox,
            report: Report::default(),
            status: Status::Running,
            earlier_iterations: 0,
            lasting_findings: 0,
            has_callers_beta: false,
            fingerprint: None,
        }
    }

    /// Runs `work` on the worker threads.
    pub fn work<T: Send>(
        &mut self,
        work: impl FnOnce(&mut dyn Engine) -> Result<T> + Send,
    ) -> Result<T> {
        let engine = &mut *self.engine.lock();
        self.workers.run(|| work(engine))
    }

    pub(super) fn step(
        &mut self,
        options: &mut Options,
        canceller: &Canceller,
        deadline: Option<Instant>,
    ) -> Result<Status> {
        let Self { engine, workers, inbox, report, earlier_iterations, .. } = self;
        let mut is_waiting = self.status == Status::Waiting;
        let stop =
            &StopToken { pause: Some(engine.is_wanted()), deadline, ..canceller.stop_token() };
        if canceller.take() {
            return Ok(Status::Cancelled);
        }
        loop {
            let held = &mut *engine.lock();
            let mut step =
                Step { engine: held, report, earlier_iterations, is_waiting: &mut is_waiting };
            match workers.run(|| step.advance(options, stop))? {
                Some(status) => return Ok(status),
                None if canceller.take() => return Ok(Status::Cancelled),
                None if deadline.is_some_and(|it| Instant::now() >= it) => {
                    return Ok(Status::TimeUp);
                }
                None if engine.is_wanted().load(Ordering::Relaxed) => {}
                // New views have overtaken the iteration. More may keep coming, so a step without
                // a budget goes on only after the last.
                None if deadline.is_some()
                    || inbox.as_ref().is_some_and(|it| it.has_last_views()) => {}
                None => return Ok(Status::Running),
            }
        }
    }

    /// Tells those who wait whether another step would have anything to do.
    pub(super) fn announce_work(&self, canceller: &Canceller) {
        let Some(inbox) = &self.inbox else { return };
        inbox.set_has_work(matches!(
            self.status,
            Status::Running | Status::TimeUp | Status::Cancelled
        ));
        // A cancel that came just now has lost its own announcement.
        if canceller.stop_token().must_stop() {
            inbox.set_has_work(true);
        }
    }

    /// Starts the report again, for an image that has just been put in place. Returns false if
    /// `stop` stopped that first; the next step then finishes it.
    pub fn restart(&mut self, stop: &StopToken) -> Result<bool> {
        let (fit, (zero_rays, unusable_rays)) =
            self.work(|engine| Ok((engine.fit(stop), engine.doubtful_rays())))?;
        let Fit { cost, misfit } = fit.unwrap_or(Fit { cost: f64::NAN, misfit: f64::NAN });
        let views = self.report.views;
        self.report = Report { cost, misfit, zero_rays, unusable_rays, views, ..Report::default() };
        (self.status, self.earlier_iterations) = (Status::Running, 0);
        Ok(fit.is_some())
    }

    /// Lets the iterations begin to count again, as the problem has changed.
    pub(super) fn reopen(&mut self) {
        (self.status, self.earlier_iterations) = (Status::Running, self.report.iterations);
        self.inbox.iter().for_each(|inbox| inbox.set_has_work(true));
    }
}

/// The part of a step that runs on the worker threads.
struct Step<'a> {
    engine: &'a mut dyn Engine,
    report: &'a mut Report,
    earlier_iterations: &'a mut u64,
    /// Whether the last step found nothing more to do.
    is_waiting: &'a mut bool,
}

impl Step<'_> {
    /// Takes in any new views and iterates; `None` if it was stopped first.
    fn advance(&mut self, options: &mut Options, stop: &StopToken) -> Result<Option<Status>> {
        let Self { engine, report, .. } = self;
        engine.retune(options);
        let arrival = engine.take_in(options, stop)?;
        let is_open = arrival.is_some_and(|arrival| !arrival.is_last);
        if let Some(Arrival { views, has_news, is_taken_in, .. }) = arrival {
            report.views = views;
            (report.zero_rays, report.unusable_rays) = engine.doubtful_rays();
            if has_news {
                (*self.earlier_iterations, *self.is_waiting) = (report.iterations, false);
            }
            if !is_taken_in {
                return Ok(None);
            } else if views == 0 || is_open && *self.is_waiting {
                return Ok(Some(Status::Waiting));
            }
        }
        let unless_open = |status| if is_open { Status::Waiting } else { status };
        let limit = *self.earlier_iterations + options.value(ITERATIONS) as u64;
        if report.iterations >= limit {
            let Some(Fit { cost, misfit }) = engine.fit(stop) else { return Ok(None) };
            (report.cost, report.misfit) = (cost, misfit);
            return Ok(Some(unless_open(Status::IterationLimit)));
        }
        let Some((iteration, fit)) = engine.advance(stop)? else { return Ok(None) };
        report.iterations += 1;
        report.work += iteration.work;
        (report.cost, report.misfit, report.change) = (fit.cost, fit.misfit, iteration.change);
        if arrival.is_some_and(|arrival| arrival.is_provisional) {
            return Ok(Some(Status::Running));
        }
        let is_converged =
            iteration.settled || iteration.change < options.number(TOLERANCE).unwrap_or(0.0);
        let is_spent = report.iterations >= limit.max(LEAST_JUDGED_ITERATIONS);
        if (is_converged || is_spent) && !is_open {
            engine.conclude(fit.misfit);
        }
        Ok(Some(if is_converged {
            unless_open(Status::Converged)
        } else if report.iterations >= limit {
            unless_open(Status::IterationLimit)
        } else {
            Status::Running
        }))
    }
}

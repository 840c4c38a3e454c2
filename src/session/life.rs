//! A session's life: create, set options, plan, prepare, step, reset.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tomostep_base::memory::describe;
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error};
use tomostep_options::table::{
    BETA, BIN, GEOMETRY, ITERATIONS, MEMORY, PROXIMAL_WEIGHT, THREADS, TOLERANCE,
};
use tomostep_options::{Key, Options, Scope};
use tomostep_platform::machine;
use tomostep_solver::StopToken;

use super::configurable::Holder;
use super::geometry::Instrument;
use super::workers::{Workers, catching_panics};
use super::{Canceller, Configurable, Data, Geometry, Report, Status};
use crate::engine::transmission::{self, Request};
use crate::engine::{Arrival, Engine, Plan, optical};

/// The options that may change between steps.
const ADJUSTABLE: [Key; 4] = [BETA, PROXIMAL_WEIGHT, ITERATIONS, TOLERANCE];

/// One reconstruction: a geometry, its data, a cost and a solver.
pub struct Session {
    pub(crate) geometry: Geometry,
    pub(crate) data: Data,
    /// The options of all three objects, as the caller left them.
    pub(crate) given: Options,
    pub(crate) planned: Option<Planned>,
    pub(crate) run: Option<Run>,
    pub(crate) canceller: Canceller,
    pub(crate) warnings: Warnings,
    /// The caller's own names and texts, for the saved volume.
    pub(crate) metadata: BTreeMap<String, String>,
}

pub(crate) struct Planned {
    pub plan: Box<dyn Plan>,
    /// The given options, and a value for each automatic one that applies.
    pub options: Options,
}

type Planning<'a> = &'a mut (dyn FnMut() -> Result<Box<dyn Plan>> + Send);

pub(crate) struct Run {
    pub engine: Box<dyn Engine>,
    pub workers: Workers,
    pub report: Report,
    /// What the latest step returned.
    pub status: Status,
    /// The iterations that came before the latest views, which the limit does not count.
    earlier_iterations: u64,
}

impl Session {
    /// A session for these data, with the options that they and the geometry have now.
    pub fn new(geometry: &Geometry, data: &Data) -> Result<Self> {
        let mut given = geometry.options.clone();
        given.merge(&data.options);
        Ok(Self {
            geometry: geometry.clone(),
            data: data.clone(),
            given,
            planned: None,
            run: None,
            canceller: Canceller::default(),
            warnings: Warnings::default(),
            metadata: BTreeMap::new(),
        })
    }

    /// The bytes that [`Self::prepare`] will take. Reads a few rows to settle automatic options.
    pub fn memory(&mut self) -> Result<u64> {
        Ok(self.plan_without_threads()?.plan.memory())
    }

    /// The image's (slices, rows, columns). Reads a few rows to settle automatic options.
    pub fn shape(&mut self) -> Result<[usize; 3]> {
        Ok(self.plan_without_threads()?.plan.grid().shape())
    }

    /// Starts the threads, takes all the memory, reads the data and makes the first image.
    pub fn prepare(&mut self) -> Result<()> {
        ensure!(self.run.is_none(), State, "the session is already prepared");
        let planned_views = self.geometry.shape()[0] as u64;
        let Planned { plan, options } = self.plan()?;
        check_memory(plan.memory(), options)?;
        let mut workers = Workers::start(options.value(THREADS) as usize)?;
        let engine = workers.run(|| plan.build(options))?;
        let views = if engine.inbox().is_some() { 0 } else { planned_views };
        let report = Report { views, ..Report::default() };
        let mut run =
            Run { engine, workers, report, status: Status::Running, earlier_iterations: 0 };
        run.restart_report()?;
        self.run = Some(run);
        Ok(())
    }

    /// Runs one iteration, or as much of it as fits in the budget.
    pub fn step(&mut self, budget: Option<Duration>) -> Result<Status> {
        let started = Instant::now();
        let options = self.planned.as_mut().map(|planned| &mut planned.options);
        let (run, options) = self.run.as_mut().zip(options).ok_or_else(unprepared)?;
        let deadline = budget.and_then(|budget| started.checked_add(budget));
        let stop = StopToken { cancel: Some(&self.canceller.0), overtaken: None, deadline };
        run.status = match self.canceller.take() {
            true => Status::Cancelled,
            false => loop {
                match run.advance(options, &stop)? {
                    Status::TimeUp if self.canceller.take() => break Status::Cancelled,
                    // The last views of a live scan have overtaken the iteration.
                    Status::TimeUp if !stop.must_stop() => {}
                    status => break status,
                }
            },
        };
        run.report.step_seconds = started.elapsed().as_secs_f64();
        run.report.total_seconds += run.report.step_seconds;
        Ok(run.status)
    }

    /// The state of the run after the latest step.
    pub fn report(&self) -> Result<Report> {
        self.run.as_ref().map(|run| run.report).ok_or_else(unprepared)
    }

    /// Starts a new run in the same memory, from the present image if it is kept.
    pub fn reset(&mut self, keep_image: bool) -> Result<()> {
        self.canceller.take();
        let (run, _) = self.prepared()?;
        run.workers.run(|| run.engine.reset(keep_image))?;
        if run.engine.inbox().is_some() {
            run.report.views = 0;
        }
        run.restart_report()
    }

    /// A handle that stops this session's steps from any thread.
    pub fn canceller(&self) -> Canceller {
        self.canceller.clone()
    }

    /// Takes the oldest warning that is waiting, the data's first.
    pub fn take_warning(&self) -> Option<String> {
        self.data.take_warning().or_else(|| self.warnings.take())
    }

    /// Calls `listener` with each warning of this session as it arises, on any thread.
    pub fn on_warning(&self, listener: impl Fn(&str) + Send + Sync + 'static) {
        self.warnings.listen(Some(Arc::new(listener)));
    }

    /// Settles the automatic options now, on all threads.
    #[doc(hidden)]
    pub fn settle_options(&mut self) -> Result<()> {
        self.plan().map(drop)
    }

    pub(crate) fn plan(&mut self) -> Result<&Planned> {
        self.plan_by(|threads, planning| Workers::start(threads)?.run(planning))
    }

    /// For questions that come before prepare, which may start no threads.
    pub(super) fn plan_without_threads(&mut self) -> Result<&Planned> {
        self.plan_by(|_, planning| catching_panics(planning))
    }

    fn plan_by(
        &mut self,
        run: impl FnOnce(usize, Planning) -> Result<Box<dyn Plan>>,
    ) -> Result<&Planned> {
        if let Some(planned) = self.planned.take() {
            return Ok(self.planned.insert(planned));
        }
        let mut options = self.given.clone();
        let threads = options.count(THREADS).unwrap_or_else(machine::cores);
        options.set_number(THREADS, threads as f64)?;
        let plan = run(threads, &mut || self.plan_model(&mut options))?;
        // An option that has an entry can be changed later without allocating.
        for key in ADJUSTABLE {
            options.set_number(key, options.number(key).unwrap_or(0.0))?;
        }
        Ok(self.planned.insert(Planned { plan, options }))
    }

    fn plan_model(&self, options: &mut Options) -> Result<Box<dyn Plan>> {
        let (Data { scan, optical, .. }, warnings) = (&self.data, &self.warnings);
        match &self.geometry.instrument {
            Instrument::Transmission { .. } => {
                ensure!(
                    optical.is_none(),
                    Data,
                    "the data are optical, but the geometry is a transmission scanner's"
                );
                let cone = self.data.setup.as_ref().and_then(|setup| setup.cone.as_ref());
                if let Some(cone) = cone.filter(|_| !options.is_set(GEOMETRY)) {
                    warnings.warn(cone.warning(options.value(BIN)));
                }
                let scanner = self.geometry.scanner(options)?;
                transmission::plan(
                    Request { scanner, model: self.geometry.model, scan, warnings },
                    options,
                )
            }
            Instrument::Optical { sources, detectors } => {
                ensure!(
                    scan.counts.is_none() && scan.line_integrals.is_none(),
                    Data,
                    "the geometry is optical, but the data are a transmission scan"
                );
                let scan = optical.clone().unwrap_or_default();
                optical::plan([sources, detectors], scan, options, warnings)
            }
        }
    }

    pub(crate) fn prepared(&mut self) -> Result<(&mut Run, &Options)> {
        let options = self.planned.as_ref().map(|planned| &planned.options);
        self.run.as_mut().zip(options).ok_or_else(unprepared)
    }
}

impl Run {
    /// Takes in any new views and iterates. `TimeUp` stands for whatever made `stop` stop it.
    fn advance(&mut self, options: &mut Options, stop: &StopToken) -> Result<Status> {
        let Self { engine, workers, report, .. } = self;
        let arrival = match engine.inbox() {
            Some(_) => workers.run(|| engine.take_in(options, stop))?,
            None => None,
        };
        let is_open = arrival.is_some_and(|arrival| !arrival.is_last);
        if let Some(Arrival { views, has_news, is_taken_in, .. }) = arrival {
            report.views = views;
            (report.zero_rays, report.unusable_rays) = engine.doubtful_rays();
            if !is_taken_in {
                return Ok(Status::TimeUp);
            } else if has_news {
                self.earlier_iterations = report.iterations;
            } else if views == 0 || is_open && self.status == Status::Waiting {
                return Ok(Status::Waiting);
            }
        }
        let unless_open = |status| if is_open { Status::Waiting } else { status };
        let limit = self.earlier_iterations + options.value(ITERATIONS) as u64;
        if report.iterations >= limit {
            return Ok(unless_open(Status::IterationLimit));
        }
        let finished = workers.run(|| {
            engine.retune(options);
            Ok(engine.advance(stop)?.map(|iteration| (iteration, engine.cost())))
        })?;
        let Some((iteration, cost)) = finished else { return Ok(Status::TimeUp) };
        report.iterations += 1;
        report.work += iteration.work;
        (report.cost, report.change) = (cost, iteration.change);
        Ok(if iteration.settled || iteration.change < options.number(TOLERANCE).unwrap_or(0.0) {
            unless_open(Status::Converged)
        } else if report.iterations >= limit {
            unless_open(Status::IterationLimit)
        } else {
            Status::Running
        })
    }
    pub fn restart_report(&mut self) -> Result<()> {
        let cost = self.workers.run(|| Ok(self.engine.cost()))?;
        (self.status, self.earlier_iterations) = (Status::Running, 0);
        let (zero_rays, unusable_rays) = self.engine.doubtful_rays();
        self.report = Report {
            cost,
            zero_rays,
            unusable_rays,
            views: self.report.views,
            ..Report::default()
        };
        Ok(())
    }
}

fn unprepared() -> tomostep_base::Error {
    error!(State, "the session is not prepared; call prepare first")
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

impl Holder for Session {
    const SCOPE: Scope = Scope::Session;

    fn options(&self) -> &Options {
        self.planned.as_ref().map_or(&self.given, |planned| &planned.options)
    }

    fn options_mut(&mut self, key: Key) -> Result<&mut Options> {
        let (Some(_), Some(planned)) = (&self.run, &mut self.planned) else {
            return Ok(&mut self.given);
        };
        let adjustable = ADJUSTABLE.iter().any(|other| other.key() == key.key());
        ensure!(adjustable, State, "'{}' cannot change after prepare", key.name());
        Ok(&mut planned.options)
    }

    fn is_prepared(&self) -> bool {
        self.run.is_some()
    }

    fn changed(&mut self) {
        match &mut self.run {
            None => self.planned = None,
            Some(run) if run.status == Status::Waiting => {
                (run.status, run.earlier_iterations) = (Status::Running, run.report.iterations);
            }
            Some(_) => {}
        }
    }
}

impl Configurable for Session {}

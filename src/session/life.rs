//! A session's life: create, set options, plan, prepare, step, reset.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error};
use tomostep_io::input::millimeters;
use tomostep_options::Options;
use tomostep_options::choices::LengthUnit;
use tomostep_options::table::{BIN, GEOMETRY, ROW_SIZE, THREADS};
use tomostep_platform::machine;

use super::adjust::ADJUSTABLE;
use super::geometry::Instrument;
use super::prepare::Background;
use super::run::Run;
use super::workers::{Workers, catching_panics};
use super::{Canceller, Data, Geometry, Report, Status, Viewer};
use crate::engine::transmission::{self, Request};
use crate::engine::{Plan, optical};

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
    /// Set only while a run that release 0.1.0 began is planned.
    pub(crate) follows_first_release: bool,
    pub(super) viewer: Viewer,
    /// A prepare that was cancelled, and may still be winding down.
    pub(super) abandoned: Option<Background>,
}

#[derive(Clone)]
pub(crate) struct Planned {
    pub plan: Arc<dyn Plan>,
    /// The given options, and a value for each automatic one that applies.
    pub options: Options,
}

pub(super) type Planning<'a> = &'a mut (dyn FnMut() -> Result<Box<dyn Plan>> + Send);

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
            follows_first_release: false,
            viewer: Viewer::default(),
            abandoned: None,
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

    /// Runs one iteration, or as much of it as fits in the budget. In a live session, new views
    /// may cut the iteration short.
    pub fn step(&mut self, budget: Option<Duration>) -> Result<Status> {
        let started = Instant::now();
        // A caller that took a cancelled prepare for a finished one learns of it here.
        if self.abandoned.is_some() && self.run.is_none() {
            return Ok(Status::Cancelled);
        }
        let options = self.planned.as_mut().map(|planned| &mut planned.options);
        let (run, options) = self.run.as_mut().zip(options).ok_or_else(unprepared)?;
        let deadline = budget.and_then(|budget| started.checked_add(budget));
        run.status = run.step(options, &self.canceller, deadline)?;
        run.announce_work(&self.canceller);
        run.report.step_seconds = started.elapsed().as_secs_f64();
        run.report.total_seconds += run.report.step_seconds;
        Ok(run.status)
    }

    /// The state of the run after the latest step.
    pub fn report(&self) -> Result<Report> {
        self.run.as_ref().map(|run| run.report).ok_or_else(unprepared)
    }

    /// Starts a new run in the same memory, from the present image if it is kept.
    ///
    /// A cancel meanwhile leaves the first image for the steps to finish, of which the next
    /// returns [`Status::Cancelled`].
    pub fn reset(&mut self, keep_image: bool) -> Result<()> {
        self.reset_for_status(keep_image).map(drop)
    }

    pub(crate) fn reset_for_status(&mut self, keep_image: bool) -> Result<Status> {
        self.canceller.take();
        let run = self.run.as_mut().ok_or_else(unprepared)?;
        run.work(|engine| engine.reset(keep_image))?;
        if run.inbox.is_some() {
            run.report.views = 0;
            let mut places = 0..;
            self.warnings.retain(|_| places.next() < Some(run.lasting_findings));
        }
        let is_whole = run.restart(&self.canceller.stop_token())?;
        Ok(if is_whole { Status::Running } else { Status::Cancelled })
    }

    /// A handle that reads this session's image from any thread, once it is prepared.
    pub fn viewer(&self) -> Viewer {
        self.viewer.clone()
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
        self.on_finding(move |finding| listener(finding.message()));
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

    pub(super) fn plan_by(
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
        Ok(self.planned.insert(Planned { plan: plan.into(), options }))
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
                if let Some(cone) =
                    cone.filter(|_| !options.is_set(GEOMETRY) && self.geometry.poses.is_empty())
                {
                    warnings.report(cone.suggestion(options.value(BIN), options.number(ROW_SIZE)));
                }
                let scanner = self.geometry.scanner(options)?;
                let named = options.choice::<LengthUnit>().map(|unit| unit.to_string());
                let unit =
                    named.as_ref().or(self.data.unit.as_ref()).and_then(|it| millimeters(it));
                transmission::plan(
                    Request {
                        scanner,
                        model: self.geometry.model,
                        scan,
                        unit,
                        warnings,
                        follows_first_release: self.follows_first_release,
                    },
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

    /// Every file that is read. No output may replace them.
    pub(crate) fn inputs(&self) -> Vec<std::path::PathBuf> {
        [&self.data.files[..], &self.geometry.files].concat()
    }

    /// A session that is not prepared, and shares this one's warnings.
    pub(super) fn sibling(&self, geometry: &Geometry, data: &Data) -> Result<Self> {
        Ok(Self { warnings: self.warnings.clone(), ..Self::new(geometry, data)? })
    }

    pub(crate) fn prepared(&mut self) -> Result<(&mut Run, &Options)> {
        let options = self.planned.as_ref().map(|planned| &planned.options);
        self.run.as_mut().zip(options).ok_or_else(unprepared)
    }
}

pub(super) fn unprepared() -> tomostep_base::Error {
    error!(State, "the session is not prepared; call prepare first")
}

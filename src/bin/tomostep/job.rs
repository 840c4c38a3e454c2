//! One reconstruction as the command runs it, from the options to the files.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::ArgMatches;
use tomostep::{
    Configurable, Data, FindingKind, Geometry, Progress, Report, Session, Slabs, Status, Volume,
};
use tomostep_platform::machine;

use crate::console::{Console, brief, print};
use crate::failure::{Failure, Outcome};
use crate::ranks::Ranks;
use crate::summary::{self, Summary};
use crate::{flags, preview};

/// How long a step may run before the display is brought up to date.
pub const STEP_BUDGET: Duration = Duration::from_millis(500);
const PREVIEW_PERIOD: Duration = Duration::from_secs(1);
const CHECKPOINT_PERIOD: Duration = Duration::from_secs(300);

pub struct Job<'a> {
    matches: &'a ArgMatches,
    pub console: Console,
    pub scan: &'a Path,
    output: &'a Path,
    started: Instant,
    must_be_optical: bool,
}

/// A session in one piece, between its steps.
pub struct RunState {
    reports: Vec<Report>,
    preview_due: Instant,
    checkpoint_due: Instant,
}

impl<'a> Job<'a> {
    pub fn new(matches: &'a ArgMatches, console: &Console, ranks: &impl Ranks) -> Outcome<Self> {
        let path = |name| flags::path(matches, name).expect("the argument is required");
        let console = if ranks.index() == 0 { console.clone() } else { console.hushed() };
        let started = Instant::now();
        let job = Self {
            matches,
            console,
            scan: path("SCAN"),
            output: path("output"),
            started,
            must_be_optical: false,
        };
        job.check_files_differ()?;
        Ok(job)
    }

    /// The same job, for optical measurements only.
    pub fn of_light(self) -> Self {
        Self { must_be_optical: true, ..self }
    }

    /// Reconstructs a scan that is all there.
    pub fn run(&self, ranks: &impl Ranks) -> Outcome {
        let mut data = self.empty_data()?;
        let geometry = data.open(self.scan).and_then(|()| data.geometry());
        if ranks.index() == 0 {
            self.console.drain(&data);
        }
        let geometry = geometry?;
        if self.must_be_optical && !data.is_optical() {
            let scan = self.scan.display();
            return Err(Failure::new(
                FindingKind::Options,
                format!("{scan} is a transmission scan; use `tomostep reconstruct`"),
            ));
        }
        let mut session = self.session(geometry, &data, ranks)?;
        if ranks.size() == 1
            && let Some(checkpoint) = self.path("restore")
        {
            session.restore_checkpoint(checkpoint)?;
            self.announce(&mut session)?;
            return self.solve_whole(&mut session);
        }
        session.share_machine(ranks.size_on_this_machine())?;
        self.announce(&mut session)?;
        if ranks.size() > 1 || session.resumes(self.output) || session.slab_count()? > 1 {
            return self.solve_in_slabs(&mut session, ranks);
        }
        match self.path("start") {
            Some(start) => session.prepare_from(&mut Volume::open(start)?)?,
            None => session.prepare()?,
        }
        self.solve_whole(&mut session)
    }

    pub fn empty_data(&self) -> Outcome<Data> {
        flags::data(self.matches)
    }

    /// A session with the command line's options, whose files are known to be writable.
    pub fn session(&self, geometry: Geometry, data: &Data, ranks: &impl Ranks) -> Outcome<Session> {
        let session = flags::session(self.matches, geometry, data)?;
        if ranks.index() == 0 {
            self.console.listen(&session);
            let outputs = ["output", "preview", "checkpoint"].map(|name| self.path(name));
            outputs.into_iter().flatten().try_for_each(|path| session.check_output(path))?;
        }
        // The launcher ends ranks by itself, and their finished slabs are safe.
        if ranks.size() == 1 {
            self.stop_on_interrupt(&session)?;
        }
        Ok(session)
    }

    /// Makes Ctrl-C cancel the session's step, and a second one end the process.
    fn stop_on_interrupt(&self, session: &Session) -> Outcome {
        let (canceller, console) = (session.canceller(), self.console.clone());
        let mut asked: Option<Instant> = None;
        let handler = move || match asked {
            // `timeout` and its like signal both the process and its group.
            Some(first) if first.elapsed() < Duration::from_millis(200) => {}
            Some(_) => std::process::exit(
                Failure::new(FindingKind::Other, "interrupted twice").report().into(),
            ),
            None => {
                asked = Some(Instant::now());
                canceller.cancel();
                console.say("stopping; Ctrl-C again quits without writing");
            }
        };
        ctrlc::set_handler(handler).map_err(|cause| Failure::new(FindingKind::Other, cause))
    }

    pub fn announce(&self, session: &mut Session) -> Outcome {
        session.settle_options().map_err(Failure::of_options)?;
        self.console.say(summary::describe(session)?);
        self.console.progress(0.0, "reading the scan".into());
        Ok(())
    }

    fn solve_whole(&self, session: &mut Session) -> Outcome {
        let mut state = RunState::new(session)?;
        loop {
            let status = session.step(Some(STEP_BUDGET))?;
            let report = self.after_step(session, &mut state)?;
            if !matches!(status, Status::Running | Status::TimeUp) {
                return self.write_whole(session, state, status);
            }
            self.console.progress(session.progress()?.fraction, describe_step(&report));
        }
    }

    /// Records a step, and refreshes the preview and the checkpoint when they are due.
    pub fn after_step(&self, session: &mut Session, state: &mut RunState) -> Outcome<Report> {
        let report = session.report()?;
        if state.reports.last().is_none_or(|last| last.iterations != report.iterations) {
            state.reports.push(report);
        }
        // Neither is worth losing the run for.
        let or_warn =
            |outcome: Outcome| outcome.unwrap_or_else(|why| self.console.warn(&why.finding));
        let now = Instant::now();
        if now >= state.preview_due {
            or_warn(self.preview_session(session));
            state.preview_due = now + PREVIEW_PERIOD.max(10 * now.elapsed());
        }
        if now >= state.checkpoint_due {
            or_warn(self.checkpoint(session));
            state.checkpoint_due = Instant::now() + CHECKPOINT_PERIOD;
        }
        Ok(report)
    }

    pub fn write_whole(&self, session: &mut Session, state: RunState, status: Status) -> Outcome {
        session.save(self.output)?;
        self.checkpoint(session)?;
        self.preview_session(session)?;
        self.conclude(session, &Summary { status, slabs: vec![state.reports] })
    }

    fn solve_in_slabs(&self, session: &mut Session, ranks: &impl Ranks) -> Outcome {
        if let Some(flag) = ["checkpoint", "restore"].iter().find(|it| self.path(it).is_some()) {
            return Err(Failure::new(
                FindingKind::Options,
                format_args!(
                    "--{flag} is for a volume in one piece, and this one is solved in slabs, which are \
                 kept as they finish; use --resume"
                ),
            ));
        }
        // From slab to slab, what the allocator keeps would add up to more than `--memory` allows.
        machine::keep_no_freed_arrays();
        let start = self.path("start").map(Volume::open).transpose()?;
        let mut slabs = if ranks.index() == 0 {
            let slabs = Slabs::begin(session, self.output, start, ranks.size())?;
            ranks.wait_for_all();
            slabs
        } else {
            ranks.wait_for_all();
            Slabs::join(session, self.output, start)?
        };
        self.console.say(&slabs);
        let status = slabs.solve(ranks.index(), ranks.size(), |progress| {
            let Progress { slab, slabs, fraction, report, .. } = progress;
            let step = describe_step(report);
            self.console.progress(*fraction, format!("slab {} of {slabs}, {step}", slab + 1));
            true
        });
        let kept = "the finished slabs are kept, and --resume goes on from them";
        let with_advice = |failure: Failure| failure.reworded(|why| format!("{why}; {kept}"));
        if status.map_err(|cause| with_advice(cause.into()))? == Status::Cancelled {
            return Err(with_advice(Failure::new(FindingKind::Other, "interrupted")));
        }
        ranks.wait_for_all();
        if ranks.index() > 0 {
            return Ok(());
        }
        let (status, slabs) = slabs.finish()?;
        self.preview(session, |_, slice, out| Volume::open(self.output)?.read_slices(slice, out))?;
        self.conclude(session, &Summary { status, slabs })
    }

    fn conclude(&self, session: &mut Session, summary: &Summary) -> Outcome {
        self.console.end_progress();
        session.findings().iter().for_each(|finding| self.console.warn(finding));
        let (zero, unusable) =
            (summary.count(|it| it.zero_rays), summary.count(|it| it.unusable_rays));
        if zero + unusable > 0 {
            self.console
                .say(format_args!("{zero} rays counted nothing, and {unusable} were unusable"));
        }
        let seconds = self.started.elapsed().as_secs_f64();
        self.console.say(format_args!(
            "wrote {} in {seconds:.1} s ({}, after iteration {})",
            self.output.display(),
            summary.status.ending(),
            summary.iterations()
        ));
        if self.matches.get_flag("json") {
            print(summary.to_json(session, seconds))?;
        }
        Ok(())
    }

    fn checkpoint(&self, session: &mut Session) -> Outcome {
        Ok(self.path("checkpoint").map_or(Ok(()), |path| session.save_checkpoint(path))?)
    }

    fn preview_session(&self, session: &mut Session) -> Outcome {
        self.preview(session, Session::read_slices)
    }

    fn preview(
        &self,
        session: &mut Session,
        read: impl FnOnce(&mut Session, usize, &mut [f32]) -> tomostep::Result<()>,
    ) -> Outcome {
        let Some(path) = self.path("preview") else { return Ok(()) };
        let [slices, rows, columns] = session.shape()?;
        let mut slice = vec![0.0; rows * columns];
        read(session, slices / 2, &mut slice)?;
        // The zeros round an optical disc lie far below its background.
        preview::write(path, &slice, columns, session.text("medium")? == "disc")
    }

    fn path(&self, name: &str) -> Option<&'a Path> {
        flags::path(self.matches, name)
    }

    /// The library guards the scan's files; these it does not know of together.
    fn check_files_differ(&self) -> Outcome {
        let names = ["output", "preview", "checkpoint", "start", "restore"];
        let files: Vec<_> =
            names.iter().filter_map(|name| Some((*name, resolve(self.path(name)?)))).collect();
        for (index, (name, file)) in files.iter().enumerate() {
            if let Some((other, _)) = files[..index].iter().find(|(_, other)| other == file)
                && (*other, *name) != ("checkpoint", "restore")
            {
                let file = file.display();
                return Err(Failure::usage(format!("--{other} and --{name} both name {file}")));
            }
        }
        Ok(())
    }
}

impl RunState {
    pub fn new(session: &Session) -> Outcome<Self> {
        let now = Instant::now();
        let reports = vec![session.report()?];
        Ok(Self { reports, preview_due: now, checkpoint_due: now + CHECKPOINT_PERIOD })
    }
}

/// A path without links or dots, whether or not its file exists yet.
fn resolve(path: &Path) -> PathBuf {
    let in_folder = || {
        let folder = std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?;
        Some(folder.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.to_owned())
}

pub fn describe_step(report: &Report) -> String {
    let Report { iterations, cost, change, .. } = report;
    let change =
        if *iterations > 0 { format!(", change {:.3}%", 100.0 * change) } else { String::new() };
    format!("iteration {iterations}, cost {}{change}", brief(*cost))
}

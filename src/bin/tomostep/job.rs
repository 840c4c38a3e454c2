//! One reconstruction as the command runs it, from the options to the files.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::ArgMatches;
use tomostep::{Data, FindingKind, Geometry, Progress, Report, Session, Slabs, Status, Volume};
use tomostep_io::output::{Format, Staged, voxel_file};
use tomostep_platform::machine;

use crate::console::{Console, brief, print};
use crate::failure::{Failure, Outcome};
use crate::flags::{self, Settings};
use crate::picture::{Frame, Planes};
use crate::ranks::Ranks;
use crate::report::{Looks, Page};
use crate::summary::{self, Summary};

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
            return self.solve_whole(session);
        }
        session.share_machine(ranks.size_on_this_machine())?;
        self.announce(&mut session)?;
        if ranks.size() > 1 || session.resumes(self.output) || session.slab_count()? > 1 {
            return self.solve_in_slabs(session, ranks);
        }
        match self.path("start") {
            Some(start) => session.prepare_from(&mut Volume::open(start)?)?,
            None => session.prepare()?,
        }
        self.solve_whole(session)
    }

    pub fn empty_data(&self) -> Outcome<Data> {
        Settings::of(self.matches).data()
    }

    /// A session with the command line's options, whose files are known to be writable.
    pub fn session(&self, geometry: Geometry, data: &Data, ranks: &impl Ranks) -> Outcome<Session> {
        let session = Settings::of(self.matches).session(geometry, data)?;
        if ranks.index() == 0 {
            self.console.listen(&session);
            session.check_output(self.output)?;
            let others = ["preview", "report", "checkpoint"].map(|name| self.path(name));
            others.into_iter().flatten().try_for_each(|path| session.check_file(path))?;
            self.explain_format();
        }
        // The launcher ends ranks by itself, and their finished slabs are safe.
        if ranks.size() == 1 {
            self.stop_on_interrupt(&session)?;
        }
        Ok(session)
    }

    fn explain_format(&self) {
        const NOT_WRITTEN: [&str; 10] =
            ["am", "dcm", "gz", "mat", "mrc", "nii", "npy", "png", "raw", "vol"];
        let extension = self.output.extension().unwrap_or_default().to_ascii_lowercase();
        if Format::of(self.output) == Format::Nexus && NOT_WRITTEN.iter().any(|it| extension == *it)
        {
            self.console.say(format_args!(
                "{} will be NeXus, whatever its name; the other formats are .tif, .nrrd, .mha, .mhd and .zarr",
                self.output.display()
            ));
        }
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
        session.settle_options().and_then(|()| session.selection()).map_err(Failure::of_options)?;
        self.console.say(summary::describe(session)?);
        self.console.progress(0.0, "reading the scan".into());
        Ok(())
    }

    fn solve_whole(&self, mut session: Session) -> Outcome {
        let mut state = RunState::new(&session)?;
        loop {
            let status = session.step(Some(STEP_BUDGET))?;
            let report = self.after_step(&mut session, &mut state)?;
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
            or_warn(self.refresh_preview(session));
            state.preview_due = now + PREVIEW_PERIOD.max(10 * now.elapsed());
        }
        if now >= state.checkpoint_due {
            or_warn(self.checkpoint(session));
            state.checkpoint_due = Instant::now() + CHECKPOINT_PERIOD;
        }
        Ok(report)
    }

    pub fn write_whole(&self, mut session: Session, state: RunState, status: Status) -> Outcome {
        session.save(self.output)?;
        self.checkpoint(&mut session)?;
        let mut looks = None;
        if self.wants_pictures() {
            looks = Some(Looks {
                planes: Planes::of(&mut session)?,
                residual: session.residual_sinogram()?,
            });
        }
        self.conclude(session, Summary { status, slabs: vec![state.reports] }, looks)
    }

    fn solve_in_slabs(&self, mut session: Session, ranks: &impl Ranks) -> Outcome {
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
        let frame = Frame::of(&mut session)?;
        let mut slabs = if ranks.index() == 0 {
            let slabs = Slabs::begin(&mut session, self.output, start, ranks.size())?;
            ranks.wait_for_all();
            slabs
        } else {
            ranks.wait_for_all();
            Slabs::join(&mut session, self.output, start)?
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
        let mut looks = None;
        if self.wants_pictures() {
            let planes = Planes::gather(frame, |slice, out| slabs.read_slice(slice, out))?;
            looks = Some(Looks { planes, residual: slabs.residual_sinogram() });
        }
        let (status, slabs) = slabs.finish().map_err(|cause| with_advice(cause.into()))?;
        self.conclude(session, Summary { status, slabs }, looks)
    }

    fn conclude(&self, mut session: Session, summary: Summary, looks: Option<Looks>) -> Outcome {
        if let Some((path, looks)) = self.path("preview").zip(looks.as_ref()) {
            Staged::write(path, &looks.planes.preview())?;
        }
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
        let figures = summary.to_json(&mut session, seconds);
        if let Some((path, looks)) = self.path("report").zip(looks) {
            let findings = session.findings();
            let views = session.projection_shape()?[0];
            let has_other = !session.header(false)?.is_optical && figures["solver"] != "fbp";
            let fbp = has_other.then(|| self.planes_by_fbp(session, looks.planes.frame.clone()));
            let page = Page {
                scan: self.scan,
                output: self.output,
                figures: &figures,
                findings,
                looks,
                views,
                fbp,
            };
            Staged::write(path, page.to_string().as_bytes())?;
            self.console.say(format_args!("wrote {}", path.display()));
        }
        if self.matches.get_flag("json") { print(figures) } else { Ok(()) }
    }

    fn planes_by_fbp(&self, session: Session, frame: Frame) -> Outcome<Planes> {
        // A scan that was followed is in no session's data.
        let mut data = self.empty_data()?;
        data.open(self.scan)?;
        let fbp = session.by_fbp(&data)?;
        // Both may not fit in memory.
        drop(session);
        Planes::of_another(fbp, frame, self.output)
    }

    fn checkpoint(&self, session: &mut Session) -> Outcome {
        Ok(self.path("checkpoint").map_or(Ok(()), |path| session.save_checkpoint(path))?)
    }

    fn wants_pictures(&self) -> bool {
        self.path("preview").or(self.path("report")).is_some()
    }

    fn refresh_preview(&self, session: &mut Session) -> Outcome {
        let Some(path) = self.path("preview") else { return Ok(()) };
        let planes = Planes::of(session)?;
        Ok(Staged::write(path, &planes.preview())?)
    }

    fn path(&self, name: &str) -> Option<&'a Path> {
        flags::path(self.matches, name)
    }

    /// The library guards the scan's files; these it does not know of together.
    fn check_files_differ(&self) -> Outcome {
        let names = ["output", "preview", "report", "checkpoint", "start", "restore"];
        let mut files: Vec<_> =
            names.iter().filter_map(|name| Some((*name, resolve(self.path(name)?)))).collect();
        files.extend(voxel_file(self.output).map(|file| ("output", resolve(&file))));
        for (index, (name, file)) in files.iter().enumerate() {
            if let Some((other, _)) = files[..index].iter().find(|(_, other)| other == file)
                && (*other, *name) != ("checkpoint", "restore")
            {
                let file = file.display();
                return Err(Failure::usage(format!("--{other} and --{name} both name {file}")));
            }
            let output = &files[0].1;
            if index > 0 && Format::of(self.output).is_folder() && file.starts_with(output) {
                return Err(Failure::usage(format!(
                    "--{name} lies in {}, which is replaced as a whole",
                    output.display()
                )));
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

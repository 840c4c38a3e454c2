//! What the command says: progress and warnings on standard error, results on standard output.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tomostep::{Data, Finding, FindingKind, Session};
use tomostep_base::parallel::lock;

use crate::failure::{Failure, Outcome};
use crate::spelling;

/// How often a log, which cannot show a bar, gets a line of progress.
const LOG_PERIOD: Duration = Duration::from_secs(10);
const BAR_LENGTH: u64 = 1000;

/// Clones share one terminal.
#[derive(Clone)]
pub struct Console {
    quiet: bool,
    bar: ProgressBar,
    warned: Arc<Mutex<Vec<Finding>>>,
    logged: Arc<Mutex<Instant>>,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::new(BAR_LENGTH) };
        let style = ProgressStyle::with_template("{elapsed_precise} [{bar:24}] {wide_msg}");
        bar.set_style(style.expect("the template is valid").progress_chars("=> "));
        let bar = bar.with_finish(ProgressFinish::AndClear);
        Self { quiet, bar, warned: Arc::default(), logged: Arc::new(Mutex::new(Instant::now())) }
    }

    /// The same terminal and warnings, for a process that only warns.
    pub fn hushed(&self) -> Self {
        Self { quiet: true, bar: ProgressBar::hidden(), ..self.clone() }
    }

    pub fn say(&self, message: impl Display) {
        if !self.quiet {
            self.line(message);
        }
    }

    /// Prints a warning, once however often it comes.
    pub fn warn(&self, finding: &Finding) {
        let mut warned = lock(&self.warned);
        if !warned.contains(finding) {
            warned.push(finding.clone());
            self.line(format_args!("warning: {}", spelling::with_remedy(finding)));
        }
    }

    /// Every warning that was printed.
    pub fn warnings(&self) -> Vec<Finding> {
        lock(&self.warned).clone()
    }

    /// Prints the data's warnings that have not been printed yet.
    pub fn drain(&self, data: &Data) {
        data.findings().iter().for_each(|finding| self.warn(finding));
    }

    /// Prints a session's warnings from now on, as they arise.
    pub fn listen(&self, session: &Session) {
        let console = self.clone();
        session.on_finding(move |finding| console.warn(finding));
    }

    pub fn progress(&self, fraction: f64, message: String) {
        if !self.bar.is_hidden() {
            self.bar.set_position((fraction * BAR_LENGTH as f64) as u64);
            self.bar.set_message(message);
        } else if let Ok(mut logged) = self.logged.lock()
            && logged.elapsed() >= LOG_PERIOD
        {
            *logged = Instant::now();
            self.say(message);
        }
    }

    pub fn end_progress(&self) {
        self.bar.finish_and_clear();
    }

    fn line(&self, message: impl Display) {
        // One write, so that the lines of several ranks do not mix. A closed stream loses nothing
        // that is worth ending a reconstruction for.
        let line = format!("{message}\n");
        let _ = self.bar.suspend(|| std::io::stderr().write_all(line.as_bytes()));
    }
}

/// Prints to standard output. A reader that has seen enough and gone is no failure.
pub fn print(text: impl Display) -> Outcome {
    match writeln!(std::io::stdout(), "{text}") {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => Err(Failure::new(
            FindingKind::File,
            format_args!("cannot write to standard output: {cause}"),
        )),
        _ => Ok(()),
    }
}

/// A number to five digits.
pub fn brief(number: f64) -> String {
    let rounded: f64 = format!("{number:.4e}").parse().unwrap_or(number);
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
        format!("{rounded}")
    } else {
        format!("{rounded:e}")
    }
}

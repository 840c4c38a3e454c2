//! The `tomostep` command.

#[cfg(feature = "mpi")]
mod cluster;
mod console;
mod failure;
mod flags;
mod follow;
mod inspect;
mod job;
mod picture;
mod ranks;
mod reconstruct;
mod report;
mod simulate;
mod spelling;
mod summary;
mod sweep;

use std::process::ExitCode;

use clap::{ArgMatches, Command};

use crate::console::{Console, print};
use crate::failure::{Failure, Outcome};

const EXAMPLES: &str = "\
Examples:
  tomostep simulate scan.h5
  tomostep inspect scan.h5
  tomostep reconstruct scan.h5 -o volume.tif --report report.html
  tomostep sweep scan.h5 --vary sharpness=-2:2:5 -o strip.png

Exit status: 0 done, 1 failed, 2 wrong usage.";

fn command() -> Command {
    let features = if cfg!(feature = "mpi") { " with MPI" } else { "" };
    Command::new("tomostep")
        .version(format!("{}{features}", env!("CARGO_PKG_VERSION")))
        .about("Statistical tomographic reconstruction")
        .after_help(EXAMPLES)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .args_override_self(true)
        .max_term_width(100)
        .subcommand(reconstruct::command())
        .subcommand(inspect::command())
        .subcommand(sweep::command())
        .subcommand(simulate::command())
        .subcommand(reconstruct::optical_command())
}

fn main() -> ExitCode {
    let arguments = flags::join_switches(std::env::args_os());
    let matches = command().try_get_matches_from(&arguments).unwrap_or_else(|fault| {
        if fault.use_stderr() && arguments.iter().any(|argument| argument == "--json") {
            let text = fault.to_string();
            let words = text.lines().take_while(|line| !line.is_empty()).map(str::trim);
            let message = words.collect::<Vec<_>>().join(" ");
            let failure = Failure::usage(message.trim_start_matches("error: "));
            let _ = print(summary::of_failure(&failure, Vec::new()));
        }
        fault.exit()
    });
    let (name, matches) = matches.subcommand().expect("a subcommand is required");
    let is_on = |flag| matches!(matches.try_get_one(flag), Ok(Some(true)));
    let console = Console::new(is_on("quiet") || name == "inspect");
    let Err(failure) = run(name, matches, &console) else { return ExitCode::SUCCESS };
    console.end_progress();
    if is_on("json") {
        let _ = print(summary::of_failure(&failure, console.warnings()));
    }
    ExitCode::from(failure.report())
}

fn run(name: &str, matches: &ArgMatches, console: &Console) -> Outcome {
    match name {
        "inspect" => inspect::run(matches, console),
        "sweep" => sweep::run(matches, console),
        "simulate" => simulate::run(matches),
        "optical" => reconstruct::run_optical(matches, console),
        _ => reconstruct::run(matches, console),
    }
}

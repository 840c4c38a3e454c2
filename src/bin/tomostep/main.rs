//! The `tomostep` command.

#[cfg(feature = "mpi")]
mod cluster;
mod console;
mod failure;
mod flags;
mod follow;
mod inspect;
mod job;
mod preview;
mod ranks;
mod reconstruct;
mod simulate;
mod summary;

use std::process::ExitCode;

use clap::Command;

const EXAMPLES: &str = "\
Examples:
  tomostep simulate scan.h5
  tomostep inspect scan.h5
  tomostep reconstruct scan.h5 -o volume.h5 --preview slice.png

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
        .subcommand(simulate::command())
        .subcommand(reconstruct::optical_command())
}

fn main() -> ExitCode {
    let matches = command().get_matches_from(flags::join_switches(std::env::args_os()));
    let outcome = match matches.subcommand().expect("a subcommand is required") {
        ("inspect", matches) => inspect::run(matches),
        ("simulate", matches) => simulate::run(matches),
        ("optical", matches) => reconstruct::run_optical(matches),
        (_, matches) => reconstruct::run(matches),
    };
    ExitCode::from(outcome.map_or_else(failure::Failure::report, |()| 0))
}

//! The `tomostep` command.

mod failure;
mod flags;
mod history;
mod reconstruct;

use std::process::ExitCode;

use clap::Command;

fn command() -> Command {
    Command::new("tomostep")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Statistical tomographic reconstruction")
        .subcommand_required(true)
        .arg_required_else_help(true)
        .args_override_self(true)
        .max_term_width(100)
        .subcommand(reconstruct::command())
        .subcommand(reconstruct::optical_command())
}

fn main() -> ExitCode {
    let matches = command().get_matches_from(flags::join_switches(std::env::args_os()));
    let outcome = match matches.subcommand().expect("a subcommand is required") {
        (_, matches) => reconstruct::run(matches),
    };
    outcome.map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}

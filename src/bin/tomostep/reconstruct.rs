//! `tomostep reconstruct` and `tomostep optical`.

use std::path::PathBuf;
use std::time::Instant;

use clap::{ArgMatches, Command, arg, value_parser};
use tomostep::Status;

use crate::failure::Outcome;
use crate::flags;
use crate::history::History;

pub fn command() -> Command {
    common(Command::new("reconstruct").about("Reconstructs a volume from a transmission scan"))
}

pub fn optical_command() -> Command {
    common(Command::new("optical").about("Reconstructs absorption from diffuse light"))
}

fn common(command: Command) -> Command {
    command
        .arg(arg!(<SCAN> "The measurements").value_parser(value_parser!(PathBuf)))
        .arg(
            arg!(-o --output <FILE> "The volume")
                .required(true)
                .value_parser(value_parser!(PathBuf)),
        )
        .arg(arg!(--json "Prints the run's figures on standard output"))
        .arg(arg!(-q --quiet "Prints only warnings and errors"))
        .args(flags::from_table(|_| true))
}

pub fn run(matches: &ArgMatches) -> Outcome {
    let started = Instant::now();
    let path = |name| matches.get_one::<PathBuf>(name).expect("the argument is required");
    let mut data = flags::data(matches)?;
    data.open(path("SCAN"))?;
    let mut session = flags::session(matches, data.geometry()?, &data)?;
    session.check_output(path("output"))?;
    let prepared = session.prepare();
    while let Some(warning) = session.take_warning() {
        eprintln!("warning: {warning}");
    }
    prepared?;
    let mut history = History::default();
    history.record(session.report()?);
    let mut status = Status::Running;
    while status == Status::Running {
        status = session.step(None)?;
        history.record(session.report()?);
    }
    session.save(path("output"))?;
    if matches.get_flag("json") {
        println!("{}", history.to_json(&mut session, status, started.elapsed().as_secs_f64()));
    }
    Ok(())
}

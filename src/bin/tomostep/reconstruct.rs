//! `tomostep reconstruct` and `tomostep optical`.

use std::time::Duration;

use clap::{Arg, ArgMatches, Command, arg};
use tomostep::OptionInfo;
use tomostep_options::table::describes_output;

use crate::console::Console;
use crate::failure::Outcome;
use crate::job::Job;
use crate::ranks::SingleProcess;
use crate::{flags, follow};

const EXAMPLES: &str = "\
Left out, the center, the gain, the cost and the solver are chosen from the data. Ctrl-C stops early
and still writes the image; in slabs it keeps the finished ones for --resume.

Examples:
  tomostep reconstruct scan.h5 -o volume.h5 --preview planes.png
  tomostep reconstruct scan.h5 -o slices/ --bits 16 --report report.html
  tomostep reconstruct scan.h5 -o try.h5 --rows 500:516 --sharpness 1
  tomostep reconstruct scan.h5 -o volume.h5 --memory 16G --resume
  tomostep reconstruct growing.h5 -o volume.h5 --follow --preview live.png";

const OPTICAL_EXAMPLE: &str = "\
Example:
  tomostep optical probe.snirf -o image.h5 --side 8 --scattering 10 --preview image.png";

/// The general options that an optical reconstruction also heeds.
const SHARED_WITH_OPTICAL: [&str; 17] = [
    "length-unit",
    "size",
    "solver",
    "cycle",
    "levels",
    "sweeps",
    "prior",
    "exponent",
    "scale",
    "beta",
    "sharpness",
    "neighbors",
    "iterations",
    "tolerance",
    "seed",
    "threads",
    "memory",
];

pub fn is_optical(option: &OptionInfo) -> bool {
    option.description().starts_with("Optical:")
}

pub fn command() -> Command {
    let scan = arg!(<SCAN> "An HDF5 file (Data Exchange, NXtomo or any other) or a TIFF stack");
    let timeout =
        arg!(--timeout <SECONDS> "With --follow: ends after this long without a new view");
    common(Command::new("reconstruct"), scan)
        .about("Reconstructs a volume from a transmission scan")
        .after_help(EXAMPLES)
        .arg(
            arg!(--follow "Reconstructs while the scan is being written")
                .conflicts_with_all(["start", "restore", "resume"]),
        )
        .arg(timeout.value_parser(seconds).default_value("60").requires("follow"))
        .args(flags::from_table(|option| !is_optical(option)))
}

pub fn optical_command() -> Command {
    common(Command::new("optical"), arg!(<SCAN> "Amplitudes and phases, as SNIRF"))
        .about("Reconstructs an absorption image from diffuse light")
        .after_help(OPTICAL_EXAMPLE)
        .args(flags::from_table(|option| {
            is_optical(option)
                || describes_output(option)
                || SHARED_WITH_OPTICAL.contains(&option.name())
        }))
}

fn common(command: Command, scan: Arg) -> Command {
    let files = [
        scan,
        arg!(-o --output <FILE> "The volume to write: .h5 (NeXus), .tif, .nrrd, .mha, .mhd, .zarr, or FOLDER/ for TIFF slices").required(true),
        arg!(--preview <PNG> "Draws three planes through the volume, and refreshes them during the run"),
        arg!(--report <HTML> "Writes one page with the planes beside FBP, the residual, convergence and findings"),
        arg!(--start <VOLUME> "Starts from the image in this file"),
        arg!(--checkpoint <FILE> "Saves the run here every five minutes and at its end"),
        arg!(--restore <FILE> "Goes on from a checkpoint").conflicts_with("start"),
    ];
    command
        .args(files.map(flags::file))
        .arg(arg!(--json "Prints the run's figures on standard output, as one object"))
        .arg(arg!(-q --quiet "Prints only warnings and errors"))
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("it must be a number of seconds, 0 or more")
}

pub fn run(matches: &ArgMatches, console: &Console) -> Outcome {
    #[cfg(feature = "mpi")]
    if crate::ranks::launched().is_some() {
        return crate::cluster::run(matches, console);
    }
    let job = Job::new(matches, console, &SingleProcess::checked()?)?;
    if matches.get_flag("follow") {
        follow::run(&job, *matches.get_one("timeout").expect("the argument has a default"))
    } else {
        job.run(&SingleProcess)
    }
}

pub fn run_optical(matches: &ArgMatches, console: &Console) -> Outcome {
    Job::new(matches, console, &SingleProcess)?.of_light().run(&SingleProcess)
}

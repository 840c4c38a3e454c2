//! `tomostep simulate`.

use std::path::Path;

use clap::builder::PossibleValue;
use clap::{Arg, ArgMatches, Command, arg, value_parser};
use tomostep::{OptionInfo, Phantom, Scope, Simulation};

use crate::console::Console;
use crate::failure::{Failure, Outcome};
use crate::{flags, reconstruct};

const PHANTOMS: [(&str, Phantom, &str); 4] = [
    ("discs", Phantom::Discs, "Sauer and Bouman's discs: 128 views of 128 channels, dose 2000"),
    ("thorax", Phantom::Thorax, "Fessler's PET thorax: 256 views of 192 channels, 3M counts"),
    ("truncated-thorax", Phantom::TruncatedThorax, "The thorax in a fan narrower than the body"),
    ("pores", Phantom::Pores, "A porous cylinder: 180 views of 256 channels, dose 5000"),
];

const EXAMPLES: &str = "\
Lengths are in cm. The file holds its geometry, so reconstruct needs no options for it, and the true
volume at /simulation/truth.

Examples:
  tomostep simulate discs.h5 --views 16
  tomostep simulate fan.h5 --phantom pores --rows 32 --geometry fan-flat --dose 300";

fn is_geometry(option: &OptionInfo) -> bool {
    option.scope() == Scope::Geometry
        && !reconstruct::is_optical(option)
        && !["rows", "support"].contains(&option.name())
}

pub fn command() -> Command {
    let names = PHANTOMS.map(|(name, _, help)| PossibleValue::new(name).help(help));
    let count = |flag: Arg| flag.value_parser(value_parser!(usize));
    let number = |flag: Arg| flag.value_parser(value_parser!(f64)).allow_hyphen_values(true);
    Command::new("simulate")
        .about("Writes a scan of one of the papers' phantoms")
        .after_help(EXAMPLES)
        .arg(flags::file(arg!(<OUT> "The scan to write, as Data Exchange")))
        .arg(arg!(--phantom <NAME> "The object").value_parser(names).default_value("discs"))
        .arg(count(arg!(--views <N> "Views, evenly spread")))
        .arg(count(arg!(--channels <N> "Channels across the detector")))
        .arg(count(arg!(--rows <N> "Detector rows [default: 1]")))
        .arg(number(arg!(--arc <DEGREES> "What the views cover [default: 180, or 360 for a fan]")))
        .arg(number(arg!(--dose <PHOTONS> "Photons that enter for each ray")))
        .arg(arg!(--seed <N> "Seeds the noise").value_parser(value_parser!(u64)).default_value("0"))
        .arg(arg!(--noiseless "Writes the expected counts"))
        .arg(arg!(-q --quiet "Prints only errors"))
        .args(OptionInfo::all().filter(|option| is_geometry(option)).map(|option| {
            // What the table says of defaults is for reconstruction.
            let meaning = option.description().split_inclusive(". ").next().unwrap_or_default();
            flags::flag(option).help(meaning.trim_end())
        }))
}

pub fn run(matches: &ArgMatches) -> Outcome {
    let path = flags::path(matches, "OUT").expect("the argument is required");
    let name = matches.get_one::<String>("phantom").expect("the argument has a default");
    let (_, phantom, _) = PHANTOMS.iter().find(|known| known.0 == name).expect("clap checks it");
    let said = transmission(matches, *phantom, path)?;
    Console::new(matches.get_flag("quiet")).say(format_args!("wrote {}: {said}", path.display()));
    Ok(())
}

fn transmission(matches: &ArgMatches, phantom: Phantom, path: &Path) -> Outcome<String> {
    let mut scan = Simulation::new(phantom);
    scan.views = *matches.get_one("views").unwrap_or(&scan.views);
    scan.rows = *matches.get_one("rows").unwrap_or(&scan.rows);
    scan.channels = *matches.get_one("channels").unwrap_or(&scan.channels);
    scan.arc = matches.get_one::<f64>("arc").map(|degrees| degrees.to_radians());
    scan.dose = matches.get_one("dose").copied();
    scan.seed = matches.get_one("seed").copied().filter(|_| !matches.get_flag("noiseless"));
    for option in OptionInfo::all().filter(|option| is_geometry(option)) {
        if let Some(value) = matches.get_one::<String>(option.name()) {
            scan.set(option.name(), value).map_err(Failure::usage)?;
        }
    }
    let geometry = scan.write(path).map_err(Failure::of_options)?;
    let flags: Vec<_> = geometry.iter().map(|(name, value)| format!("--{name} {value}")).collect();
    let Simulation { views, rows, channels, .. } = scan;
    Ok(format!("{views} views x {rows} rows x {channels} channels, {}", flags.join(" ")))
}

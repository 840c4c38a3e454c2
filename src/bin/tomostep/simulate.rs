//! `tomostep simulate`.

use std::path::Path;

use clap::builder::PossibleValue;
use clap::{Arg, ArgMatches, Command, arg, value_parser};
use tomostep::{OpticalSimulation, OptionInfo, Phantom, Scope, Simulation};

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
  tomostep simulate fan.h5 --phantom pores --rows 32 --geometry fan-flat --dose 300
  tomostep simulate cone.h5 --phantom pores --channels 128 --geometry cone --roll 0.5
  tomostep simulate helix.h5 --phantom pores --channels 128 --rows 32 --geometry cone --feed 5
  tomostep simulate plate.h5 --phantom pores --channels 128 --inclination 30
  tomostep simulate probe.snirf --phantom ring";

const OPTICAL_FLAGS: [&str; 3] = ["snr", "coupling", "nodes"];
const COMMON_FLAGS: [&str; 5] = ["OUT", "phantom", "seed", "noiseless", "quiet"];
const RECONSTRUCTION_FLAGS: [&str; 8] = [
    "energy",
    "propagation-distance",
    "rows",
    "direction",
    "support",
    "center-uncertainty",
    "vectors-from",
    "find-shifts",
];

fn is_geometry(option: &OptionInfo) -> bool {
    option.scope() == Scope::Geometry
        && !reconstruct::is_optical(option)
        && !RECONSTRUCTION_FLAGS.contains(&option.name())
}

pub fn command() -> Command {
    let names = PHANTOMS.map(|(name, _, help)| PossibleValue::new(name).help(help));
    let optical =
        OpticalSimulation::PHANTOMS.iter().map(|name| PossibleValue::new(name).help("Optical"));
    let names: Vec<_> = names.into_iter().chain(optical).collect();
    let count = |flag: Arg| flag.value_parser(value_parser!(usize));
    let number = |flag: Arg| flag.value_parser(value_parser!(f64)).allow_hyphen_values(true);
    Command::new("simulate")
        .about("Writes a scan of one of the papers' phantoms")
        .after_help(EXAMPLES)
        .arg(flags::file(arg!(<OUT> "The scan to write, as Data Exchange or SNIRF")))
        .arg(
            arg!(--phantom <NAME> "The object [default: discs, or two-discs for a .snirf file]")
                .value_parser(names),
        )
        .arg(count(arg!(--views <N> "Views, evenly spread")))
        .arg(count(arg!(--channels <N> "Channels across the detector")))
        .arg(count(arg!(--rows <N> "Detector rows [default: 1, or half the channels if rays cross slices]")))
        .arg(number(arg!(--arc <DEGREES> "What the views cover [default: 180; 360 for a fan, cone or laminography; 720 for a helix]")))
        .arg(number(arg!(--dose <PHOTONS> "Photons that enter for each ray")))
        .arg(arg!(--seed <N> "Seeds the noise").value_parser(value_parser!(u64)).default_value("0"))
        .arg(arg!(--noiseless "Writes the expected counts"))
        .arg(arg!(-q --quiet "Prints only errors"))
        .args(OptionInfo::all().filter(|option| is_geometry(option)).map(|option| {
            // What the table says of defaults is for reconstruction.
            let meaning = option.description().split_inclusive(". ").next().unwrap_or_default();
            flags::flag(option).help(meaning.trim_end())
        }))
        .next_help_heading("Optical")
        .arg(number(arg!(--snr <DB> "The weakest pair's signal-to-noise ratio [default: 30]")))
        .arg(number(
            arg!(--coupling <SPREAD> "The spread of the optodes' unknown couplings [default: 0]"),
        ))
        .arg(count(
            arg!(--nodes <N> "Nodes across the grid that light is computed on [default: 513]"),
        ))
}

pub fn run(matches: &ArgMatches) -> Outcome {
    let path = flags::path(matches, "OUT").expect("the argument is required");
    let name = matches.get_one::<String>("phantom");
    let phantom = PHANTOMS.iter().find(|known| name.is_none_or(|name| known.0 == name));
    let is_snirf = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("snirf"));
    if let Some(name) = name.filter(|_| is_snirf && phantom.is_some()) {
        return Err(Failure::usage(format!("a .snirf file takes an optical phantom, not {name}")));
    }
    let phantom = phantom.filter(|_| !is_snirf);
    let mut given = matches.ids().map(|id| id.as_str()).filter(|id| !COMMON_FLAGS.contains(id));
    if let Some(flag) = given.find(|id| OPTICAL_FLAGS.contains(id) == phantom.is_some()) {
        return Err(Failure::usage(format!("--{flag} does not apply to this phantom")));
    }
    let said = match phantom {
        Some((_, phantom, _)) => transmission(matches, *phantom, path)?,
        None => optical(matches, name, path)?,
    };
    Console::new(matches.get_flag("quiet")).say(format_args!("wrote {}: {said}", path.display()));
    Ok(())
}

fn transmission(matches: &ArgMatches, phantom: Phantom, path: &Path) -> Outcome<String> {
    let mut scan = Simulation::new(phantom);
    scan.views = *matches.get_one("views").unwrap_or(&scan.views);
    let size = matches.get_one::<String>("size").and_then(|size| size.parse().ok());
    let matching_size = size.filter(|_| matches!(phantom, Phantom::Discs | Phantom::Pores));
    scan.channels = matches.get_one("channels").copied().or(matching_size).unwrap_or(scan.channels);
    let crosses_slices = ["roll", "inclination", "feed"].iter().any(|id| matches.contains_id(id))
        || matches.get_one::<String>("geometry").is_some_and(|shape| shape == "cone");
    let usual_rows = if crosses_slices { scan.channels.div_ceil(2) } else { scan.rows };
    scan.rows = *matches.get_one("rows").unwrap_or(&usual_rows);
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

fn optical(matches: &ArgMatches, phantom: Option<&String>, path: &Path) -> Outcome<String> {
    let mut probe = OpticalSimulation::default();
    probe.phantom = phantom.unwrap_or(&probe.phantom).clone();
    probe.seed = *matches.get_one("seed").unwrap_or(&probe.seed);
    probe.coupling = *matches.get_one("coupling").unwrap_or(&probe.coupling);
    probe.nodes = *matches.get_one("nodes").unwrap_or(&probe.nodes);
    probe.snr = *matches.get_one("snr").unwrap_or(&probe.snr);
    if matches.get_flag("noiseless") {
        probe.snr = f64::INFINITY;
    }
    probe.write(path).map_err(Failure::of_options)?;
    Ok("--side 8 --scattering 10 --background 0.02 --refractive-index 1.4 --reflection 1".into())
}

//! The library's options as flags.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgMatches, value_parser};
use tomostep::{Configurable, Data, Geometry, OptionInfo, Scope, Session};

use tomostep_options::table::describes_output;

use crate::failure::{Failure, Outcome};

/// Makes an argument take a path.
pub fn file(argument: Arg) -> Arg {
    argument.value_parser(value_parser!(PathBuf))
}

pub fn path<'a>(matches: &'a ArgMatches, name: &str) -> Option<&'a Path> {
    matches.get_one::<PathBuf>(name).map(PathBuf::as_path)
}

/// A flag for each option. Those that are not `shown` still work, but stay out of the help.
pub fn from_table(shown: impl Fn(&OptionInfo) -> bool) -> Vec<Arg> {
    OptionInfo::all().map(|option| flag(option).hide(!shown(option))).collect()
}

pub fn flag(option: &'static OptionInfo) -> Arg {
    let heading = match option.scope() {
        Scope::Geometry => "Geometry and grid",
        Scope::Data => "Reading and correcting",
        _ if describes_output(option) => "What is saved",
        _ => "Cost and solver",
    };
    let (description, default) = (option.description(), option.default());
    let help = format!("{description}\n[{}; default: {default}]", option.accepts());
    let flag = Arg::new(option.name()).long(option.name()).help(help).help_heading(heading);
    if is_switch(option) {
        flag.value_name("on|off").num_args(0..=1).require_equals(true).default_missing_value("on")
    } else {
        flag.value_name("VALUE").allow_hyphen_values(true)
    }
}

fn is_switch(option: &OptionInfo) -> bool {
    option.accepts() == "on or off"
}

/// Turns `--rings off` into `--rings=off`, so that a bare switch may also stand before a file name.
pub fn join_switches(arguments: impl Iterator<Item = OsString>) -> Vec<OsString> {
    const STATES: [&str; 9] = ["on", "off", "true", "false", "yes", "no", "1", "0", "auto"];
    let names_switch = |argument: &OsString| {
        let name = argument.to_str().and_then(|text| text.strip_prefix("--"));
        name.and_then(|name| OptionInfo::named(name).ok()).is_some_and(is_switch)
    };
    let mut joined: Vec<OsString> = Vec::new();
    for argument in arguments {
        match joined.last_mut() {
            Some(last) if names_switch(last) && STATES.iter().any(|state| argument == *state) => {
                last.push("=");
                last.push(argument);
            }
            _ => joined.push(argument),
        }
    }
    joined
}

/// Values of the library's options. Of two for one option, the later stands.
#[derive(Clone)]
pub struct Settings(Vec<(&'static OptionInfo, String)>);

impl Settings {
    /// Those that the command line gives.
    pub fn of(matches: &ArgMatches) -> Self {
        let given = |option: &'static OptionInfo| {
            Some((option, matches.try_get_one::<String>(option.name()).ok()??.clone()))
        };
        Self(OptionInfo::all().filter_map(given).collect())
    }

    pub fn with(mut self, option: &'static OptionInfo, value: String) -> Self {
        self.0.push((option, value));
        self
    }

    pub fn has(&self, option: &OptionInfo) -> bool {
        self.0.iter().any(|(given, _)| given.key() == option.key())
    }

    /// Empty data with the reading options. Refuses any bad value now, before a file is touched.
    pub fn data(&self) -> Outcome<Data> {
        let mut data = Data::new();
        self.apply(Scope::Data, &mut data)?;
        for (option, value) in self.0.iter().filter(|(option, _)| is_read_with_scan(option)) {
            data.set(option.name(), value).map_err(Failure::usage)?;
        }
        self.session(Geometry::new(&[0.0], 1, 1)?, &data)?;
        Ok(data)
    }

    pub fn session(&self, mut geometry: Geometry, data: &Data) -> Outcome<Session> {
        self.apply(Scope::Geometry, &mut geometry)?;
        let mut session = Session::new(&geometry, data)?;
        self.apply(Scope::Session, &mut session)?;
        Ok(session)
    }

    fn apply(&self, scope: Scope, target: &mut impl Configurable) -> Outcome {
        let mut own = (self.0.iter())
            .filter(|(option, _)| option.scope() == scope && !is_read_with_scan(option));
        own.try_for_each(|(option, value)| target.set(option.name(), value).map_err(Failure::usage))
    }
}

/// Vectors stand in for the file's angles.
fn is_read_with_scan(option: &OptionInfo) -> bool {
    option.name() == "vectors-from"
}

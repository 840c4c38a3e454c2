//! The options of a run that is resumed: those that were given, and those that were chosen.

use tomostep_base::Result;
use tomostep_io::output::partial::Fields;
use tomostep_options::table::{
    ANGLES_FROM, BACKGROUND_FROM, COUNTS_FROM, DARKS_FROM, FLATS_FROM, HEIGHT, KEYS_FROM,
    LENGTH_UNIT, LINE_INTEGRALS_FROM, OVERLAP, SIZE, WEIGHTS_FROM, describes_machine,
    describes_output,
};
use tomostep_options::{AUTO, Key, OptionInfo, Options};

use crate::session::Session;

/// The field that names the options which are not at their defaults.
const GIVEN: &str = "given";

/// These say where the measurements are. Files may move, since their contents are checked.
const PLACES: [Key; 8] = [
    ANGLES_FROM,
    BACKGROUND_FROM,
    COUNTS_FROM,
    DARKS_FROM,
    FLATS_FROM,
    KEYS_FROM,
    LINE_INTEGRALS_FROM,
    WEIGHTS_FROM,
];

/// The options that must stay the same throughout a run.
fn binding() -> impl Iterator<Item = Key> {
    OptionInfo::all()
        .filter(|key| !describes_machine(key) && !describes_output(key) && !is_among(key, &PLACES))
}

fn is_among(key: Key, keys: &[Key]) -> bool {
    keys.iter().any(|other| other.key() == key.key())
}

fn on_one_line(options: &Options, key: Key) -> String {
    options.display(key).escape_default().to_string()
}

/// The fields of a plan that hold the given options.
pub(super) fn given(options: &Options) -> Fields {
    let mut fields: Fields =
        binding().map(|key| (key.name().into(), on_one_line(options, key))).collect();
    let changed = binding().filter(|key| options.display(key) != key.default());
    fields.insert(GIVEN.into(), changed.map(OptionInfo::name).collect::<Vec<_>>().join(","));
    fields
}

/// How a session's given options differ from a plan's, if they do.
pub(super) fn difference(plan: &Fields, session: &Session) -> Option<String> {
    let mut names = plan.get(GIVEN).into_iter().flat_map(|names| names.split_terminator(','));
    if let Some(name) = names.find(|name| OptionInfo::named(name).is_err()) {
        return Some(format!("it was given '{name}', which only a later tomostep has"));
    }
    let of_file = session.data.geometry().map(|geometry| geometry.options).unwrap_or_default();
    binding().find_map(|key| {
        let now = on_one_line(&session.given, key);
        let before = match plan.get(key.name()) {
            Some(before) => before,
            // The option is newer than the run, and the caller has not asked for it.
            None if now == on_one_line(&of_file, key) => return None,
            None => key.default(),
        };
        (now != before).then(|| format!("its '{}' was {before}, and is now {now}", key.name()))
    })
}

/// Plans a session with the automatic values of a run. Another release may choose other ones, and
/// its slabs would not match the finished ones.
pub(super) fn adopt(settled: &Fields, session: &mut Session) -> Result<()> {
    let today = session.plan()?.options.clone();
    let mut options = session.given.clone();
    let mut differs = false;
    // The plan has the overlap, and a header may have its unit from the scan's file.
    let is_chosen = |key: &Key| {
        key.default() == AUTO
            && !session.given.is_set(key)
            && !is_among(key, &[OVERLAP, LENGTH_UNIT])
    };
    for key in binding().filter(is_chosen) {
        let Some(value) = settled.get(key.name()) else { continue };
        options.set_text(key, value)?;
        if options.display(key) != today.display(key) {
            differs = true;
        } else if is_among(key, &[SIZE, HEIGHT]) {
            // A given size would turn off the wider grid that a chosen one may stand for.
            options.set_text(key, AUTO)?;
        }
    }
    if !differs {
        return Ok(());
    }
    let given = std::mem::replace(&mut session.given, options);
    session.planned = None;
    let outcome = session.plan().map(drop);
    session.given = given;
    outcome
}

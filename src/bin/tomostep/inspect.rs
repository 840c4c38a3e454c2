//! `tomostep inspect`.

use clap::{ArgMatches, Command, arg};
use indicatif::DecimalBytes;
use serde_json::{Map, Value};
use tomostep::{Data, Volume};
use tomostep_base::text::printable;
use tomostep_io::output::findings;

use crate::console::{Console, print};
use crate::failure::Outcome;
use crate::flags::Settings;
use crate::summary::{self, CHOICES, choice};
use crate::{flags, reconstruct, spelling};

type Lines = Vec<(String, String)>;

pub fn command() -> Command {
    Command::new("inspect")
        .about("Shows what a file holds, what is missing, and what would be assumed")
        .after_help("Every option of reconstruct and optical is taken too, to see its effect.")
        .arg(flags::file(arg!(<SCAN> "A scan, or a volume that tomostep wrote")))
        .arg(arg!(--json "Prints the same as one JSON object"))
        .args(flags::from_table(|option| {
            option.scope() == tomostep::Scope::Data && !reconstruct::is_optical(option)
        }))
}

pub fn run(matches: &ArgMatches, console: &Console) -> Outcome {
    let path = flags::path(matches, "SCAN").expect("the argument is required");
    let mut data = Settings::of(matches).data()?;
    // Frames may stand where a volume's voxels do; only ours say what made them.
    if let Some(volume) = Volume::open(path).ok().filter(|volume| !volume.record().is_empty()) {
        let mut lines = vec![("volume".into(), spell(volume.shape()))];
        lines.extend(volume.record().into_iter().filter(|(name, _)| name != "shape"));
        let stored = lines.extract_if(.., |(name, _)| name == "result-findings").last();
        let findings = stored.and_then(|(_, text)| serde_json::from_str(&text).ok());
        return show(matches, &[("found", lines)], Map::new(), findings.unwrap_or_default());
    }
    let found = data.inspect(path);
    console.drain(&data);
    let found = found?;
    let assumed =
        data.open(path).map_err(Into::into).and_then(|()| assumptions(matches, &data, console));
    console.drain(&data);
    let mut findings = console.warnings();
    let (assumed, options) = assumed.unwrap_or_else(|why| {
        findings.push(why.finding.clone());
        (vec![("cannot reconstruct".into(), why.to_string())], Map::new())
    });
    show(matches, &[("found", found), ("assumed", assumed)], options, findings::to_json(&findings))
}

/// In brief, and every option as `reconstruct` would print it.
fn assumptions(
    matches: &ArgMatches,
    data: &Data,
    console: &Console,
) -> Outcome<(Lines, Map<String, Value>)> {
    let mut session = Settings::of(matches).session(data.geometry()?, data)?;
    console.listen(&session);
    let mut lines = vec![("volume".into(), spell(session.shape()?))];
    let names =
        ["geometry", "pixel-size", "tilt", "roll"].into_iter().chain(CHOICES).chain(["threads"]);
    lines.extend(names.filter_map(|name| Some((name.into(), choice(&session, name)?))));
    let memory = DecimalBytes(session.memory_to_file()?);
    let memory = match session.slab_count() {
        Ok(1) => format!("{memory}"),
        Ok(slabs) => format!("{memory} in one piece, so {slabs} slabs"),
        Err(cause) => format!("{memory} in one piece; {cause}"),
    };
    lines.push(("memory".into(), memory));
    Ok((lines, summary::options(&session)))
}

fn spell([slices, rows, columns]: [usize; 3]) -> String {
    format!("{slices} x {rows} x {columns} (slices, rows, columns)")
}

/// A finding's kind and message, and any flags that mend it. It may have come from a file.
fn lines_of(finding: &Value) -> Lines {
    let text = |name| printable(finding[name].as_str().unwrap_or_default().into()).into_owned();
    let options = finding["options"].as_object().into_iter().flatten();
    let remedy = spelling::spelled(options.filter_map(|(name, it)| Some((&**name, it.as_str()?))));
    let remedy = remedy.map(|flags| (String::new(), format!("to mend it, add: {flags}")));
    [(text("kind"), text("message"))].into_iter().chain(remedy).collect()
}

fn show(
    matches: &ArgMatches,
    sections: &[(&str, Lines)],
    options: Map<String, Value>,
    findings: Vec<Value>,
) -> Outcome {
    if matches.get_flag("json") {
        let object = |lines: &Lines| {
            let mut object = Map::new();
            for (label, text) in lines {
                let before = object.get(label).and_then(Value::as_str);
                let joined = before.map_or(text.clone(), |before| format!("{before}\n{text}"));
                object.insert(label.clone(), joined.into());
            }
            Value::Object(object)
        };
        let sections = sections.iter().map(|(name, lines)| (*name, object(lines)));
        return print(
            sections
                .chain([("options", options.into()), ("findings", findings.into())])
                .collect::<Value>(),
        );
    }
    let mut sections = sections.to_vec();
    if !findings.is_empty() {
        sections.push(("findings", findings.iter().flat_map(lines_of).collect()));
    }
    let labels = sections.iter().flat_map(|(_, lines)| lines).map(|(label, _)| label.len());
    let width = labels.max().unwrap_or(0);
    for (name, lines) in sections {
        print(format_args!("{name}:"))?;
        lines
            .iter()
            .try_for_each(|(label, text)| print(format_args!("  {label:width$}  {text}")))?;
    }
    Ok(())
}

//! `tomostep sweep`: one slice at several values of an option, side by side.

use std::path::Path;

use clap::{ArgAction, ArgMatches, Command, arg, value_parser};
use serde_json::{Value, json};
use tomostep::{OptionInfo, Session, Status};
use tomostep_io::output::{Staged, findings};
use tomostep_options::Kind;
use tomostep_options::table::{CROP_SLICES, ROWS, SLICES, describes_output};

use crate::console::{Console, print};
use crate::failure::{Failure, Outcome};
use crate::flags::{self, Settings};
use crate::picture::{Frame, Tile};
use crate::reconstruct::is_optical;

/// The slices that are solved on each side of the one shown, so that the prior ties it to others.
const MARGIN: usize = 2;
const MOST_VALUES: usize = 64;
const MOST_PER_ROW: usize = 6;

const EXAMPLES: &str = "\
Only a few slices about the one shown are solved. All pictures share one gray scale.

Examples:
  tomostep sweep scan.h5 --vary center=1020:1028:5 --solver fbp -o strip.png
  tomostep sweep scan.h5 --vary sharpness=-1,0,1 --slice 400 --crop-rows 300:600 -o strip.png
  tomostep sweep scan.h5 --vary beam-hardening=1,0.1 --vary beam-hardening=1,0.2 -o strip.png";

pub fn command() -> Command {
    let vary = arg!(--vary <VALUES> "NAME=A,B,C or NAME=FIRST:LAST:COUNT. Repeat it for an option whose own values have commas");
    let slice = arg!(--slice <N> "The slice to show, counted from 0. The middle one by default");
    Command::new("sweep")
        .about("Draws one slice at several values of any option")
        .after_help(EXAMPLES)
        .arg(flags::file(arg!(<SCAN> "Any scan that reconstruct or optical takes")))
        .arg(flags::file(arg!(-o --output <PNG> "The picture to write").required(true)))
        .arg(vary.required(true).action(ArgAction::Append))
        .arg(slice.value_parser(value_parser!(u32)))
        .arg(arg!(--json "Prints each value's misfit and findings, as one object"))
        .arg(arg!(-q --quiet "Prints only warnings and errors"))
        .args(flags::from_table(|option| !is_optical(option)))
}

pub fn run(matches: &ArgMatches, console: &Console) -> Outcome {
    let path = |name| flags::path(matches, name).expect("the argument is required");
    let (option, values) = parse(matches.get_many::<String>("vary").into_iter().flatten())?;
    let settings: Vec<_> =
        values.iter().map(|it| Settings::of(matches).with(option, it.clone())).collect();
    settings.iter().try_for_each(|settings| settings.data().map(drop))?;
    let slice = matches.get_one::<u32>("slice").map(|slice| *slice as usize);
    let sweep = Sweep { scan: path("SCAN"), output: path("output"), slice, console };

    let (mut frames, mut tiles, mut results) = (Vec::new(), Vec::new(), Vec::new());
    for (index, (settings, value)) in settings.into_iter().zip(&values).enumerate() {
        let caption = format!("{} {value}", option.name());
        console.progress(index as f64 / values.len() as f64, caption.clone());
        let solved = sweep.solve(settings, caption.clone());
        let (frame, tile, mut result) =
            solved.map_err(|it| it.reworded(|why| format!("at {caption}: {why}")))?;
        let misfit = result["misfit"].as_f64().map(|misfit| format!(", misfit {misfit:.3}"));
        console.say(format_args!(
            "{caption}: slice {}{}",
            result["slice"],
            misfit.unwrap_or_default()
        ));
        result["value"] = value.as_str().into();
        frames.push(frame);
        tiles.push(tile);
        results.push(result);
    }
    let per_row = tiles.len().div_ceil(tiles.len().div_ceil(MOST_PER_ROW));
    Staged::write(
        sweep.output,
        &frames[0].sheet(&tiles, per_row).to_png(frames[0].gray_scale(&tiles)),
    )?;
    console.end_progress();
    console.say(format_args!("wrote {}", sweep.output.display()));
    if matches.get_flag("json") {
        let findings = findings::to_json(&console.warnings());
        print(json!({"option": option.name(), "runs": results, "findings": findings}))?;
    }
    Ok(())
}

struct Sweep<'a> {
    scan: &'a Path,
    output: &'a Path,
    slice: Option<usize>,
    console: &'a Console,
}

impl Sweep<'_> {
    fn solve(&self, settings: Settings, caption: String) -> Outcome<(Frame, Tile, Value)> {
        let mut data = settings.data()?;
        let geometry = data.open(self.scan).and_then(|()| data.geometry());
        self.console.drain(&data);
        let geometry = geometry?;
        let mut session = settings.session(geometry.clone(), &data)?;
        session.check_file(self.output)?;
        let selection = session.selection().map_err(Failure::of_options)?;
        let (saved, slices) = (&selection.crop[0], selection.whole[0]);
        let slice = self.slice.unwrap_or(saved.start + saved.len() / 2);
        if slice >= slices {
            return Err(Failure::usage(format!(
                "--slice is {slice}, but the volume has {slices} slices"
            )));
        }
        let mut first = 0;
        // These say themselves what is to be solved.
        if slices > 2 * MARGIN + 1 && !settings.has(ROWS) && !settings.has(SLICES) {
            first = slice.saturating_sub(MARGIN);
            let rows = format!("{first}:{}", slices.min(slice + MARGIN + 1));
            session =
                settings.with(ROWS, rows).with(CROP_SLICES, ":".into()).session(geometry, &data)?;
        }
        solve(&mut session)?;
        let frame = Frame::of(&mut session)?;
        let [_, rows, columns] = session.shape()?;
        let mut values = vec![0.0; rows * columns];
        session.read_slices(slice - first, &mut values)?;
        let (report, found) = (session.report()?, session.findings());
        let result = json!({
            "slice": slice, "iterations": report.iterations, "misfit": report.misfit,
            "findings": findings::to_json(&found),
        });
        found.iter().for_each(|finding| self.console.warn(finding));
        let tile = frame.tile(caption, &mut values);
        Ok((frame, tile, result))
    }
}

fn solve(session: &mut Session) -> Outcome {
    session.prepare()?;
    while session.step(None)? == Status::Running {}
    Ok(())
}

/// The option that `--vary` names, and its values.
fn parse<'a>(
    arguments: impl Iterator<Item = &'a String>,
) -> Outcome<(&'static OptionInfo, Vec<String>)> {
    let (mut varied, mut values) = (None::<&OptionInfo>, Vec::new());
    for argument in arguments {
        let (name, list) = argument.split_once('=').ok_or_else(|| {
            Failure::usage(format!(
                "--vary takes NAME=A,B,C or NAME=FIRST:LAST:COUNT, not '{argument}'"
            ))
        })?;
        let option = OptionInfo::named(name.trim_start_matches('-')).map_err(Failure::usage)?;
        if varied.replace(option).is_some_and(|earlier| earlier.key() != option.key()) {
            return Err(Failure::usage("--vary takes one option; give the others as flags"));
        } else if describes_output(option) {
            return Err(Failure::usage(format!(
                "'{name}' says what is saved, and changes no image"
            )));
        }
        match option.kind() {
            Kind::Numbers | Kind::Text => values.push(list.into()),
            kind if kind.is_numeric() && list.contains(':') => values.extend(evenly_spaced(list)?),
            _ => values.extend(list.split(',').map(|value| value.trim().to_owned())),
        }
    }
    if values.len() > MOST_VALUES {
        return Err(Failure::usage(format!(
            "--vary takes up to {MOST_VALUES} values, not {}",
            values.len()
        )));
    }
    Ok((varied.expect("the argument is required"), values))
}

fn evenly_spaced(list: &str) -> Outcome<Vec<String>> {
    let numbers: Option<Vec<f64>> = list.split(':').map(|part| part.trim().parse().ok()).collect();
    match numbers.as_deref() {
        Some(&[first, last, count])
            if count.fract() == 0.0 && (2.0..=MOST_VALUES as f64).contains(&count) =>
        {
            let at = |step: usize| {
                let share = step as f64 / (count - 1.0);
                let value = first * (1.0 - share) + last * share;
                // Rounded to a thousandth of the step, for a caption that can be read and typed.
                let decimals = 3.0 - ((last - first).abs() / (count - 1.0)).log10().floor();
                let rounded = format!("{value:.*}", decimals.clamp(0.0, 40.0) as usize);
                (rounded.parse().unwrap_or(value) + 0.0).to_string()
            };
            Ok((0..count as usize).map(at).collect())
        }
        _ => Err(Failure::usage(format!(
            "'{list}' must be FIRST:LAST:COUNT, with a count from 2 to {MOST_VALUES}"
        ))),
    }
}

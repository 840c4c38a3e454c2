//! What a file holds, what it lacks and which option supplies that, in words.

use tomostep_base::Result;
use tomostep_base::warnings::Warnings;
use tomostep_options::table::CHANNEL_SIZE;
use tomostep_options::{OptionInfo, Options};
use tomostep_scan::optical::OpticalScan;
use tomostep_scan::{Frames, Role};

use super::ancillary::Ancillary;
use super::angles::{Angles, REMEDY};
use super::assembly::Assembly;
use super::contents::Contents;
use super::layout::{Length, Part, RecordedGeometry};
use super::stack::StoredField;

/// Pairs of a label and a text.
pub type Description = Vec<(String, String)>;

pub(super) fn transmission(
    contents: &Contents,
    options: &Options,
    warnings: &Warnings,
) -> Description {
    let mut lines = Description::new();
    let mut add = |label: &str, text: Result<String>| {
        lines.push((label.to_owned(), text.unwrap_or_else(|cause| format!("missing: {cause}"))));
    };
    add("format", Ok(contents.format.clone()));
    let has_counts = contents.role == Role::Counts;
    let label = if has_counts { "counts" } else { "line integrals" };
    if let Some(keys) = contents.keys.clone().transpose() {
        add("image keys", keys.map(|keys| keys.to_string()));
    }
    match Assembly::new(contents, options, warnings) {
        Ok(scan) => {
            for (label, length) in ["views", "rows", "channels"].into_iter().zip(scan.views.shape())
            {
                add(label, Ok(length.to_string()));
            }
            add(label, Ok(scan.views.to_string()));
            if has_counts {
                add(
                    "flats",
                    field(
                        &scan.flats,
                        "missing: to be estimated from the air, unless 'flats-from' supplies them",
                    ),
                );
                add(
                    "darks",
                    field(&scan.darks, "none, so 0 is assumed; 'darks-from' supplies them"),
                );
                if !matches!(scan.background, Ok(None)) {
                    add("background", field(&scan.background, ""));
                }
            } else {
                let absent =
                    "none, so they follow from the line integrals; 'weights-from' supplies them";
                add(
                    "weights",
                    scan.weights.clone().map(|found| {
                        found.map_or_else(|| absent.to_owned(), |stack| stack.to_string())
                    }),
                );
            }
            match scan.vectors(contents).transpose() {
                Some(vectors) => add(
                    "vectors",
                    vectors.map(|it| format!("for {} views, from {}", it.views.len(), it.origin)),
                ),
                None => add("angles", scan.angles.clone().map(|found| angles(&found))),
            }
            for (label, text) in ancillary(&scan, contents, warnings) {
                text.transpose().into_iter().for_each(|text| add(label, text));
            }
        }
        Err(cause) => {
            add(label, Err(cause));
            let listed = |found: Option<Angles>| {
                found.map_or_else(|| format!("missing: {REMEDY}"), |found| angles(&found))
            };
            add("angles", contents.angles.clone().map(listed));
        }
    }
    let Ancillary { saturation, axis_offset, facts, .. } = &contents.ancillary;
    let offset = axis_offset.map(|offset| {
        let offset = offset.abs() as f32;
        ("axis offset", format!("{offset} channels, not used: the center is found from the data"))
    });
    let saturation = saturation.map(|level| ("saturation", level.to_string()));
    for (label, text) in facts.iter().cloned().chain(offset).chain(saturation) {
        add(label, Ok(text));
    }
    let flips =
        [(contents.flips.channels, "left to right"), (contents.flips.rows, "top to bottom")];
    let flips: Vec<_> = flips.iter().filter(|flip| flip.0).map(|flip| flip.1).collect();
    if !flips.is_empty() {
        lines.push(("detector flips".to_owned(), format!("{}, undone", flips.join(" and "))));
    }
    lines.extend(geometry(&contents.geometry));
    lines
}

fn ancillary(
    scan: &Assembly,
    contents: &Contents,
    warnings: &Warnings,
) -> [(&'static str, Part<String>); 3] {
    let Ancillary { bad_pixels, exposures, shifts, .. } = &contents.ancillary;
    let exposures = || {
        let Some((ratios, list)) = scan.exposures(contents, warnings)?.zip(exposures.clone()?)
        else {
            return Ok(None);
        };
        let [least, most] =
            [f64::min, f64::max].map(|pick| ratios.iter().copied().fold(ratios[0], pick) as f32);
        Ok(Some(format!("{least} to {most} times the flats', from {}", list.origin)))
    };
    let shifts = || {
        let Some((all, stored)) = scan.shifts(contents, warnings)?.zip(shifts.clone()?) else {
            return Ok(None);
        };
        let [channels, rows] =
            [0, 1].map(|at| all.iter().map(|shift| shift[at].abs()).fold(0.0, f64::max) as f32);
        Ok(Some(format!("up to {channels} channels and {rows} rows, from {}", stored.origin)))
    };
    let bad_pixels = bad_pixels.clone().map(|found| found.map(|it| it.map.to_string()));
    [("bad pixels", bad_pixels), ("exposures", exposures()), ("shifts", shifts())]
}

fn field(part: &Part<StoredField>, absent: &str) -> Result<String> {
    Ok(match part.clone()? {
        None => absent.to_owned(),
        Some(StoredField::Constant(value, origin)) => format!("the constant {value} from {origin}"),
        Some(StoredField::Frames(stack, Some(times))) if times.first() != times.last() => {
            let sets: Vec<_> = times.chunk_by(|a, b| a == b).collect();
            let when = |set: &&[usize]| format!("{} after {} views", set.len(), set[0]);
            let when = if sets.len() > 4 {
                format!("in {} sets", sets.len())
            } else {
                sets.iter().map(when).collect::<Vec<_>>().join(", ")
            };
            format!("{stack}; taken {when}")
        }
        Some(StoredField::Frames(stack, _)) => stack.to_string(),
    })
}

fn angles(angles: &Angles) -> String {
    let (least, most) = angles.bounds();
    let [least, most] = [least, most].map(|angle| (angle.to_degrees() * 1e3).round() / 1e3 + 0.0);
    format!("{} between {least} and {most} degrees, from {}", angles.values.len(), angles.origin)
}

fn geometry(
    RecordedGeometry { options, unit, origin, center_hint, distances, .. }: &RecordedGeometry,
) -> Description {
    let size = match options.number(CHANNEL_SIZE) {
        Some(size) => format!(
            "{} {}, from {origin}",
            size as f32,
            unit.as_deref().unwrap_or("in no known unit")
        ),
        None => "none, so lengths are in channels; 'channel-size' supplies it".to_owned(),
    };
    let mut lines = vec![("channel size".to_owned(), size)];
    let distances =
        [("source to sample", &distances.source), ("sample to detector", &distances.detector)];
    for (label, Length { value, is_in_millimeters, origin }) in
        distances.into_iter().filter_map(|(label, length)| Some((label, length.as_ref()?)))
    {
        let unit = if *is_in_millimeters { "mm" } else { "in no known unit" };
        lines.push((label.to_owned(), format!("{} {unit}, from {origin}", *value as f32)));
    }
    let others =
        OptionInfo::all().filter(|key| options.is_set(key) && key.key() != CHANNEL_SIZE.key());
    lines.extend(others.map(|key| {
        (key.name().replace('-', " "), format!("{}, from {origin}", options.display(key)))
    }));
    lines.extend(
        center_hint.map(|at| {
            ("center hint".to_owned(), format!("{at}, not used; 'center' sets the center"))
        }),
    );
    lines
}

pub(super) fn optical(scan: Result<OpticalScan>) -> Description {
    let mut lines = vec![("format", "SNIRF".to_owned())];
    match scan {
        Ok(scan) => {
            lines.push(("sources", scan.sources.len().to_string()));
            lines.push(("detectors", scan.detectors.len().to_string()));
            lines.extend(scan.frequency.map(|hertz| ("frequency", format!("{} MHz", hertz / 1e6))));
            lines.extend(scan.unit.map(|unit| ("length unit", unit)));
        }
        Err(cause) => lines.push(("measurements", format!("missing: {cause}"))),
    }
    lines.into_iter().map(|(label, text)| (label.to_owned(), text)).collect()
}

//! Lists of numbers in text files, as people, scripts and spreadsheets write them.

#[cfg(test)]
mod tests;

use std::io::Read;
use std::path::Path;

use tomostep_base::{Result, ensure, error};

use super::disk::unreadable;

const MOST_BYTES: u64 = 64 << 20;
const ANGLE_WORDS: [&str; 6] = ["angle", "theta", "omega", "rot", "deg", "rad"];
const INDEX_WORDS: [&str; 3] = ["view", "index", "frame"];
const SUFFIXES: [(&str, &str); 3] = [("°", "deg"), ("deg", "deg"), ("rad", "rad")];

/// Angles or image keys, as stored.
#[derive(Clone, Debug, Default)]
pub(super) struct List {
    pub values: Vec<f64>,
    pub origin: String,
    pub unit: Option<String>,
    /// A live writer could append to it.
    pub may_grow: bool,
}

impl List {
    /// `expected` holds the lengths that would fit the scan.
    pub fn read_text(path: &Path, expected: &[usize]) -> Result<Self> {
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path)
            .and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes));
        read.map_err(|cause| unreadable(path, cause))?;
        let origin = path.display().to_string();
        ensure!(
            bytes.len() as u64 <= MOST_BYTES,
            Data,
            "{origin} is past the limit of 64 MiB for a list"
        );
        let list =
            parse(&decode(&bytes), expected).map_err(|cause| error!(Data, "{origin}: {cause}"))?;
        Ok(Self { origin, ..list })
    }
}

/// UTF-8, UTF-16 or UTF-32, with a mark or without; otherwise Latin-1, where digits are the same.
fn decode(bytes: &[u8]) -> String {
    let wide = |unit: fn([u8; 4]) -> u32| {
        let units = bytes.as_chunks().0.iter().map(|four| char::from_u32(unit(*four)));
        units.map(|found| found.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    };
    let narrow = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(
            &bytes.as_chunks().0.iter().map(|two| unit(*two)).collect::<Vec<_>>(),
        )
    };
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => wide(u32::from_le_bytes),
        [0, 0, ..] => wide(u32::from_be_bytes),
        [0xff, 0xfe, ..] | [_, 0, ..] => narrow(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => narrow(u16::from_be_bytes),
        _ => str::from_utf8(bytes)
            .map_or_else(|_| bytes.iter().map(|&b| char::from(b)).collect(), String::from),
    }
}

struct Row<'a> {
    line: usize,
    cells: Vec<&'a str>,
}

fn parse(text: &str, expected: &[usize]) -> Result<List> {
    let text = text
        .replace("\r\n", "\n")
        .replace(['\u{feff}', '\u{200b}', '\u{1a}'], "")
        .replace('−', "-");
    ensure!(!text.contains('\0'), Data, "it is neither text nor HDF5");
    let lines: Vec<_> = text.split(['\n', '\r', '\u{85}', '\u{2028}']).collect();
    let is_comment =
        |line: &str| ["#", "%", "//"].iter().any(|mark| line.trim_start().starts_with(mark));
    let lines = lines.iter().zip(1..).filter(|(line, _)| line.contains(char::is_alphanumeric));
    // The last lines show the separator: a title above may hold anything.
    let data =
        lines.clone().filter(|(line, _)| !is_comment(line)).map(|(line, _)| uncommented(line));
    let (before_last, last) = data.fold(("", ""), |(_, last), line| (last, line));
    let separator_in =
        |line: &str| [';', '\t', '|', ','].into_iter().find(|&mark| line.trim().contains(mark));
    let is_data =
        |&mark: &char| split(before_last, Some(mark)).iter().all(|cell| number(cell).is_some());
    let separator = separator_in(last).or_else(|| separator_in(before_last).filter(is_data));

    let are_numbers =
        |cells: &[&str]| -> Vec<_> { cells.iter().map(|cell| number(cell).is_some()).collect() };
    let usual = are_numbers(&split(last, separator));
    let (mut headings, mut rows) = (Vec::new(), Vec::new());
    for (text, line) in lines {
        if is_comment(text) {
            headings.extend(rows.is_empty().then(|| text.trim_start_matches(['#', '%', '/', ' '])));
            continue;
        }
        let cells = split(uncommented(text), separator);
        let found = are_numbers(&cells);
        // A row of a table may hold words too, but a title is unlike the rows in its columns.
        let is_like_a_row = found == usual || found.len() == usual.len() && found[0] && usual[0];
        let is_heading = !found.contains(&true) || found.contains(&false) && !is_like_a_row;
        if is_heading && rows.is_empty() {
            headings.push(text);
        } else {
            rows.push(Row { line, cells });
        }
    }
    ensure!(!rows.is_empty(), Data, "it has no numbers");

    let names = headings.last().map_or_else(Vec::new, |heading| split_heading(heading, separator));
    let width = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    // Between separators, the last cells of every row may be empty.
    let is_table =
        names.len() > 1 && (names.len() == width || names.len() > width && separator.is_some());
    let (cells, heading) = match (angle_column(&names), &names[..]) {
        (Some(column), _) if is_table => {
            let cell = |row: &Row<'_>| {
                (row.line, row.cells.get(column).copied().unwrap_or_default().to_owned())
            };
            (rows.iter().map(cell).collect(), names[column].to_owned())
        }
        (None, [name]) if INDEX_WORDS.contains(&name.to_lowercase().as_str()) => {
            return Err(error!(Data, "its one column is headed '{name}', and so holds no angles"));
        }
        (column, names) => {
            let is_one_column = names.len() == 1 && column.is_some();
            (every_cell(&rows, separator, is_one_column, expected)?, headings.join(" "))
        }
    };
    list_of(&cells, &heading)
}

fn uncommented(line: &str) -> &str {
    line.split('#').next().unwrap_or_default()
}

fn split(line: &str, separator: Option<char>) -> Vec<&str> {
    let cells: Vec<&str> = match separator {
        Some(separator) => {
            let mut is_quoted = false;
            let ends_cell = |found| {
                is_quoted ^= found == '"';
                found == separator && !is_quoted
            };
            line.split(ends_cell).collect()
        }
        None => line
            .split_whitespace()
            .filter(|word| SUFFIXES.iter().all(|(end, _)| word != end))
            .collect(),
    };
    let is_padding = |found: char| found.is_whitespace() || "\"'[]".contains(found);
    let mut cells: Vec<_> = cells.into_iter().map(|cell| cell.trim_matches(is_padding)).collect();
    // A separator may end a line, as it does where a list goes on in the next.
    if let Some(last) = cells.last_mut() {
        *last = last.trim_end_matches([',', ';']);
    }
    while cells.last() == Some(&"") {
        cells.pop();
    }
    if separator.is_none() {
        cells.retain(|cell| !cell.is_empty());
    }
    cells
}

/// As [`split`], but a unit in brackets stays with the name before it.
fn split_heading(heading: &str, separator: Option<char>) -> Vec<String> {
    let joined = heading.replace(" (", "(").replace(" [", "[");
    split(&joined, separator).into_iter().map(String::from).collect()
}

fn angle_column(names: &[String]) -> Option<usize> {
    let is_angle = |name: &String| {
        words(name).any(|word| ANGLE_WORDS.iter().any(|known| word.starts_with(known)))
    };
    let mut columns = (0..names.len()).filter(|&column| is_angle(&names[column]));
    columns.next().filter(|_| columns.next().is_none())
}

fn words(text: &str) -> impl Iterator<Item = String> {
    text.split(|found: char| !found.is_alphabetic()).map(str::to_lowercase)
}

/// The cells of a list that has no column of angles by name, with their line numbers.
fn every_cell(
    rows: &[Row<'_>],
    separator: Option<char>,
    is_one_column: bool,
    expected: &[usize],
) -> Result<Vec<(usize, String)>> {
    let count = rows.iter().map(|row| row.cells.len()).sum();
    if let Some(Row { line, cells }) =
        rows.iter().find(|row| row.cells.len() > 1).filter(|_| rows.len() > 1)
    {
        let is_digits =
            |cell: &&str| cell.trim_start_matches(['-', '+']).chars().all(|c| c.is_ascii_digit());
        let could_be_decimal =
            |row: &Row<'_>| row.cells.len() <= 2 && row.cells.iter().all(is_digits);
        if separator == Some(',') && rows.iter().all(could_be_decimal) {
            // Two columns would fill every line.
            let is_ragged = rows.iter().any(|row| row.cells.len() == 1);
            ensure!(
                is_one_column || is_ragged && expected.contains(&rows.len()),
                Data,
                "line {line}, '{}', is ambiguous: it could be one number with a decimal comma, or \
                 two columns; use decimal points, or add a header line such as 'angle' or \
                 'view,angle'",
                cells.join(",")
            );
            return Ok(rows.iter().map(|row| (row.line, row.cells.join(","))).collect());
        }
        // Only a list that is wrapped over lines has as many numbers as the scan has views.
        ensure!(
            expected.contains(&count),
            Data,
            "it is ambiguous: line {line} has {} columns, and no header line names exactly one of \
             them 'angle' or 'theta'; add such a line, or keep one column",
            cells.len()
        );
    }
    Ok(rows
        .iter()
        .flat_map(|row| row.cells.iter().map(|&cell| (row.line, cell.to_owned())))
        .collect())
}

fn list_of(cells: &[(usize, String)], heading: &str) -> Result<List> {
    let with = |mark| cells.iter().find(|(_, cell)| cell.contains(mark));
    let values = cells.iter().map(|(line, cell)| {
        number(cell).ok_or_else(|| {
            error!(
                Data,
                "line {line} has '{:.40}', which is not a number",
                cell.escape_debug().to_string()
            )
        })
    });
    let values = values.collect::<Result<_>>()?;
    if let (Some((line, comma)), Some((_, point))) = (with(','), with('.')) {
        return Err(error!(
            Data,
            "'{comma}' in line {line} is ambiguous beside '{point}'; use decimal points throughout"
        ));
    }
    let names = |known: [&str; 3]| words(heading).any(|word| known.contains(&word.as_str()));
    let ends = |unit| {
        SUFFIXES
            .iter()
            .any(|&(end, of)| of == unit && cells.iter().any(|(_, cell)| cell.ends_with(end)))
    };
    let degrees = names(["deg", "degree", "degrees"]) || heading.contains('°') || ends("deg");
    let radians = names(["rad", "radian", "radians"]) || ends("rad");
    let unit = match (degrees, radians) {
        (true, true) => Some("both degrees and radians"),
        (true, false) => Some("deg"),
        (false, true) => Some("rad"),
        (false, false) => names(["mrad", "millirad", "milliradians"]).then_some("mrad"),
    };
    Ok(List { values, unit: unit.map(String::from), ..List::default() })
}

fn number(cell: &str) -> Option<f64> {
    let digits = SUFFIXES.iter().find_map(|(end, _)| cell.strip_suffix(end)).unwrap_or(cell);
    digits.trim().replacen(',', ".", 1).parse().ok()
}

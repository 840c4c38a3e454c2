//! Finding the numbers in the lines of a list, or in one column of a table.
//!
//! Lines are split anew for each look at them, so that a long list takes little more memory than
//! its text.

use tomostep_base::{Result, ensure, error, memory};

const MOST_VALUES: usize = 1 << 22;
/// The rest of a longer heading is not looked at.
const MOST_HEADING_BYTES: usize = 1 << 16;

const ANGLE_WORDS: [&str; 9] =
    ["angle", "angles", "theta", "thetas", "omega", "rot", "rotation", "rotations", "rotary"];
const DEGREE_WORDS: [&str; 4] = ["deg", "degs", "degree", "degrees"];
const RADIAN_WORDS: [&str; 4] = ["rad", "rads", "radian", "radians"];
const MILLIRADIAN_WORDS: [&str; 3] = ["mrad", "millirad", "milliradians"];
/// With one of these, a column is not the angle, whatever else its name says.
const OTHER_QUANTITIES: [&str; 15] = [
    "temp",
    "temperature",
    "celsius",
    "speed",
    "velocity",
    "rate",
    "step",
    "increment",
    "error",
    "time",
    "index",
    "number",
    "no",
    "id",
    "count",
];
const INDEX_WORDS: [&str; 3] = ["view", "index", "frame"];
const ROW_WORDS: [&str; 6] = ["y", "dy", "v", "row", "rows", "vertical"];
const CHANNEL_WORDS: [&str; 8] =
    ["x", "dx", "u", "channel", "channels", "column", "columns", "horizontal"];
const SUFFIXES: [(&str, &str); 3] = [("°", "deg"), ("deg", "deg"), ("rad", "rad")];

#[derive(Debug)]
pub(crate) struct Column {
    pub values: Vec<f64>,
    pub unit: Option<&'static str>,
}

pub(super) struct Table<'a> {
    text: &'a str,
    separator: Option<char>,
    /// All the lines above the rows, and the last of them.
    headings: String,
    heading: Option<&'a str>,
    /// The line of the first row, counted from 1.
    start: usize,
    rows: usize,
    cells: usize,
    width: usize,
}

pub(super) struct Row<'a> {
    pub line: usize,
    pub text: &'a str,
    pub cells: Vec<&'a str>,
}

/// `expected` holds the lengths that would fit the scan.
pub(crate) fn parse(text: &str, expected: &[usize]) -> Result<Column> {
    let table = Table::find(text)?;
    let names = table.heading.map_or_else(Vec::new, |it| split_heading(it, table.separator));
    // Between separators, the last cells of every row may be empty.
    let is_table = names.len() > 1
        && (names.len() == table.width || names.len() > table.width && table.separator.is_some());
    match (angle_column(&names), &names[..]) {
        (Some(column), _) if is_table => {
            let cell =
                |row: Row<'_>| (row.line, row.cells.get(column).map_or("", |it| it).to_owned());
            column_of(table.rows().map(cell), table.rows, &names[column])
        }
        (None, [name]) if INDEX_WORDS.contains(&name.to_lowercase().as_str()) => {
            Err(error!(Data, "its one column is headed '{name}', and so holds no angles"))
        }
        (column, names) => {
            let is_one_column = names.len() == 1 && column.is_some();
            // Columns with names are never a list that is wrapped over lines.
            let expected = if is_table && table.separator.is_some() && table.width > 1 {
                &[]
            } else {
                expected
            };
            table.every_cell(is_one_column, expected)
        }
    }
}

/// Those that say anything, with their numbers.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.split('\n')).filter(|(_, line)| line.contains(char::is_alphanumeric))
}

fn is_comment(line: &str) -> bool {
    ["#", "%", "//"].iter().any(|mark| line.trim_start().starts_with(mark))
}

impl<'a> Table<'a> {
    pub fn find(text: &'a str) -> Result<Self> {
        // The last lines show the separator: a title above may hold anything.
        let data = text.rsplit('\n').filter(|line| line.contains(char::is_alphanumeric));
        let mut data = data.filter(|line| !is_comment(line)).map(uncommented);
        let [last, before_last] = [(); 2].map(|()| data.next().unwrap_or_default());
        let separator_in = |line: &str| {
            let is_separator =
                |&mark: &char| line.trim().contains(mark) && (mark != ',' || !is_spaced(line));
            [';', '\t', '|', ','].into_iter().find(is_separator)
        };
        let is_data =
            |&mark: &char| split(before_last, Some(mark)).iter().all(|cell| number(cell).is_some());
        let separator = separator_in(last).or_else(|| separator_in(before_last).filter(is_data));
        let are_numbers = |line: &str| -> Vec<_> {
            split(line, separator).iter().map(|cell| number(cell).is_some()).collect()
        };
        let usual = are_numbers(last);

        let headings = String::new();
        let mut table = Self {
            text,
            separator,
            headings,
            heading: None,
            start: 0,
            rows: 0,
            cells: 0,
            width: 0,
        };
        for (line, text) in lines(text) {
            if is_comment(text) {
                if table.rows == 0 {
                    table.add_heading(text.trim_start_matches(['#', '%', '/', ' ']));
                }
                continue;
            }
            let found = are_numbers(uncommented(text));
            // A row of a table may hold words too, but a title is unlike the rows in its columns.
            let is_like_a_row = found == usual
                || found.len() == usual.len() && found.first() == Some(&true) && usual[0];
            let has_numbers = found.contains(&true);
            if table.rows == 0 && (!has_numbers || found.contains(&false) && !is_like_a_row) {
                table.add_heading(text);
            } else if !has_numbers && usual.contains(&true) && table.is_preamble_to(text) {
                (table.rows, table.cells, table.width) = (0, 0, 0);
                table.headings.clear();
                table.add_heading(text);
            } else {
                table.start = if table.rows == 0 { line } else { table.start };
                table.rows += 1;
                table.cells += found.len();
                table.width = table.width.max(found.len());
                ensure!(
                    table.rows <= MOST_VALUES && found.len() <= MOST_VALUES,
                    Data,
                    "it is past the limit of {MOST_VALUES} values in a list"
                );
            }
        }
        ensure!(table.rows > 0, Data, "it has no numbers");
        Ok(table)
    }

    fn add_heading(&mut self, line: &'a str) {
        let end = (0..=line.len().min(MOST_HEADING_BYTES)).rfind(|&at| line.is_char_boundary(at));
        let line = &line[..end.unwrap_or(0)];
        self.heading = Some(line);
        if self.headings.len() > MOST_HEADING_BYTES {
            self.headings.clear();
        }
        self.headings.extend([line, " "]);
    }

    /// Whether the rows so far are a scanner's settings, and `line` heads the table of angles.
    /// A heading that is repeated, as where two files were joined, starts nothing.
    fn is_preamble_to(&self, line: &str) -> bool {
        if line.len() > MOST_HEADING_BYTES
            || self.heading.is_some_and(|it| it.trim() == line.trim())
        {
            return false;
        }
        let names = split_heading(line, self.separator);
        angle_column(&names).is_some() && (names.len() > 1 || self.width > 1 || self.rows == 1)
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'a>> {
        let rows = lines(self.text).filter(|&(line, text)| line >= self.start && !is_comment(text));
        rows.map(|(line, text)| Row { line, text, cells: split(uncommented(text), self.separator) })
    }

    /// A list that has no column of angles by name.
    fn every_cell(&self, is_one_column: bool, expected: &[usize]) -> Result<Column> {
        let wide = self.rows().find(|row| row.cells.len() > 1).filter(|_| self.rows > 1);
        if let Some(Row { line, text, cells }) = wide {
            if self.has_pairs_of_digits() {
                // Two columns would fill every line.
                let is_ragged = self.cells < 2 * self.rows;
                ensure!(
                    is_one_column || is_ragged && expected.contains(&self.rows),
                    Data,
                    "line {line}, '{:.40}', is ambiguous: it could be one number with a decimal \
                     comma, or two columns; use decimal points, or add a header line such as \
                     'angle' or 'view,angle'",
                    text.trim()
                );
                let joined = self.rows().map(|row| (row.line, row.cells.join(",")));
                return column_of(joined, self.rows, &self.headings);
            }
            // Only a list that is wrapped over lines has as many numbers as the scan has views.
            ensure!(
                expected.contains(&self.cells),
                Data,
                "it is ambiguous: line {line} has {} columns, and no header line names exactly one \
                 of them 'angle' or 'theta'; add such a line, or keep one column",
                cells.len()
            );
        }
        column_of(self.cells(), self.cells, &self.headings)
    }

    /// Row by row.
    pub fn all_numbers(&self) -> Result<Vec<f64>> {
        Ok(column_of(self.cells(), self.cells, "")?.values)
    }

    /// Each with its line.
    fn cells(&self) -> impl Iterator<Item = (usize, String)> {
        self.rows().flat_map(|Row { line, cells, .. }| {
            cells.into_iter().map(move |cell| (line, cell.to_owned()))
        })
    }

    /// Whether every line is like `12,5`, and no heading names two columns.
    pub fn may_have_decimal_commas(&self) -> bool {
        let names = self.heading.map_or(0, |it| split_heading(it, self.separator).len());
        self.width == 2 && names != 2 && self.has_pairs_of_digits()
    }

    /// Whether the last two columns are headed as in `y,x` or `row,channel`.
    pub fn names_rows_first(&self) -> bool {
        let names = self.heading.map_or_else(Vec::new, |it| split_heading(it, self.separator));
        matches!(&names[..], [.., first, second]
            if has_word(first, &ROW_WORDS) && has_word(second, &CHANNEL_WORDS))
    }

    fn has_pairs_of_digits(&self) -> bool {
        let is_digits =
            |cell: &&str| cell.trim_start_matches(['-', '+']).chars().all(|c| c.is_ascii_digit());
        let is_pair = |row: Row<'_>| row.cells.len() <= 2 && row.cells.iter().all(is_digits);
        self.separator == Some(',') && self.rows().all(is_pair)
    }
}

/// Whether spaces part numbers that may have decimal commas, as in `1,5 2,5`.
fn is_spaced(line: &str) -> bool {
    let is_number =
        |word: &str| !word.starts_with(',') && !word.ends_with(',') && number(word).is_some();
    line.split_whitespace().nth(1).is_some() && line.split_whitespace().all(is_number)
}

/// Also without a label such as the `7:` of Nikon's lists.
fn uncommented(line: &str) -> &str {
    let line = line.split('#').next().unwrap_or_default();
    match line.split_once(':') {
        Some((label, rest))
            if label.trim().parse::<u32>().is_ok() && rest.starts_with([' ', '\t']) =>
        {
            rest.trim_start()
        }
        _ => line,
    }
}

fn split(line: &str, separator: Option<char>) -> Vec<&str> {
    let mut cells: Vec<&str> = match separator {
        Some(separator) => {
            let mut is_quoted = false;
            let ends_cell = |found| {
                is_quoted ^= found == '"';
                found == separator && !is_quoted
            };
            line.split(ends_cell).take(MOST_VALUES + 2).collect()
        }
        None => line
            .split_whitespace()
            .filter(|word| SUFFIXES.iter().all(|(end, _)| word != end))
            .take(MOST_VALUES + 2)
            .collect(),
    };
    let is_padding = |found: char| found.is_whitespace() || "\"'[]".contains(found);
    cells.iter_mut().for_each(|cell| *cell = cell.trim_matches(is_padding));
    // The caller must see that a line was too long.
    if cells.len() > MOST_VALUES + 1 {
        return cells;
    }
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
    // A unit belongs to its name, and may itself have spaces.
    let mut is_in_unit = false;
    let tie = |letter: char| {
        is_in_unit = "([".contains(letter) || is_in_unit && !")]".contains(letter);
        if is_in_unit && letter == ' ' { '_' } else { letter }
    };
    let joined: String = heading.replace(" (", "(").replace(" [", "[").chars().map(tie).collect();
    split(&joined, separator).into_iter().map(String::from).collect()
}

/// The one column that is named as an angle; failing that, the one with an angle's unit.
fn angle_column(names: &[String]) -> Option<usize> {
    let rank = |name: &String| {
        // As in `deg C`, `°F` and `deg/s`.
        let is_other_unit = has_word(name, &["c", "f", "k"]) && !has_word(name, &ANGLE_WORDS)
            || name.to_lowercase().contains("/s");
        let is_angle = !is_other_unit && !has_word(name, &OTHER_QUANTITIES);
        let has_unit = [&DEGREE_WORDS[..], &RADIAN_WORDS, &MILLIRADIAN_WORDS]
            .iter()
            .any(|words| has_word(name, words));
        (is_angle && has_word(name, &ANGLE_WORDS), is_angle && has_unit)
    };
    let ranks: Vec<_> = names.iter().map(rank).collect();
    // Between two angles, a unit does not decide.
    let is_named = ranks.iter().any(|rank| rank.0);
    let mut columns =
        (0..names.len()).filter(|&at| if is_named { ranks[at].0 } else { ranks[at].1 });
    columns.next().filter(|_| columns.next().is_none())
}

/// Words end at anything but a letter, and before a capital as in `RotAngle`, but not in `mRad`.
fn has_word(text: &str, known: &[&str]) -> bool {
    let (mut word, mut before) = (String::new(), ' ');
    for found in text.chars().chain([' ']) {
        let starts_word =
            found.is_uppercase() && before.is_lowercase() && word != "m" && word != "milli";
        if starts_word || !found.is_alphabetic() {
            if known.contains(&word.as_str()) {
                return true;
            }
            word.clear();
        }
        word.extend(found.to_lowercase().filter(|_| found.is_alphabetic()));
        before = found;
    }
    false
}

/// From `count` cells with their line numbers.
fn column_of(
    cells: impl Iterator<Item = (usize, String)>,
    count: usize,
    heading: &str,
) -> Result<Column> {
    ensure!(count <= MOST_VALUES, Data, "it is past the limit of {MOST_VALUES} values in a list");
    let mut values = memory::reserved(count)?;
    let (mut with_comma, mut with_point) = (None, None);
    let mut degrees = has_word(heading, &DEGREE_WORDS) || heading.contains('°');
    let mut radians = has_word(heading, &RADIAN_WORDS);
    for (line, cell) in cells {
        let absent = || error!(Data, "line {line} has '{cell:.40}', which is not a number");
        values.push(number(&cell).ok_or_else(absent)?);
        let suffix = SUFFIXES.iter().find(|(end, _)| cell.ends_with(end)).map(|it| it.1);
        degrees |= suffix == Some("deg");
        radians |= suffix == Some("rad");
        let first = if cell.contains(',') { &mut with_comma } else { &mut with_point };
        if first.is_none() && cell.contains([',', '.']) {
            *first = Some((line, cell));
        }
    }
    if let (Some((line, comma)), Some((_, point))) = (with_comma, with_point) {
        return Err(error!(
            Data,
            "'{comma:.40}' in line {line} is ambiguous beside '{point:.40}'; use decimal points \
             throughout"
        ));
    }
    let unit = match (degrees, radians) {
        (true, true) => Some("both degrees and radians"),
        (true, false) => Some("deg"),
        (false, true) => Some("rad"),
        (false, false) => has_word(heading, &MILLIRADIAN_WORDS).then_some("mrad"),
    };
    Ok(Column { values, unit })
}

fn number(cell: &str) -> Option<f64> {
    let digits = SUFFIXES.iter().find_map(|(end, _)| cell.strip_suffix(end)).unwrap_or(cell);
    digits.trim().replacen(',', ".", 1).parse().ok()
}

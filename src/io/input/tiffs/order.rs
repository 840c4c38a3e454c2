//! The numbers in a set of file names, by which they are put in order.
//!
//! One name cannot tell whether `-` is a sign or `.` a decimal point, so all of them decide.

use std::collections::HashMap;

/// Values are counted in this part of 1, so that they compare exactly.
pub(crate) const UNIT: i128 = 10i128.pow(DECIMALS);
const DECIMALS: u32 = 12;

#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name {
    /// Stretches of text, each with the number that follows it.
    pub pieces: Vec<(String, Option<i128>)>,
}

impl Name {
    /// With `*` for each number.
    pub fn pattern(&self) -> String {
        let piece = |(text, number): &(String, Option<_>)| match number {
            Some(_) => format!("{text}*"),
            None => text.clone(),
        };
        self.pieces.iter().map(piece).collect()
    }
}

/// A number as it is written, with the text before it.
struct Token<'a> {
    text: &'a str,
    /// The texts up to here, which tell the numbers that are comparable.
    place: String,
    sign: &'a str,
    whole: &'a str,
    point: &'a str,
    fraction: &'a str,
}

/// How the numbers at one place in the names are written.
#[derive(Default)]
struct Spelling {
    some_lack_a_minus: bool,
    some_have_a_minus: bool,
    is_padded: bool,
    fraction_width: Option<usize>,
    widths_differ: bool,
    has_trailing_zero: bool,
}

impl Spelling {
    fn add(&mut self, Token { sign, whole, fraction, .. }: &Token<'_>) {
        self.some_lack_a_minus |= *sign != "-";
        self.some_have_a_minus |= *sign == "-";
        self.is_padded |= whole.len() > 1 && whole.starts_with('0');
        if !fraction.is_empty() {
            self.widths_differ |=
                *self.fraction_width.get_or_insert(fraction.len()) != fraction.len();
            self.has_trailing_zero |= fraction.len() > 1 && fraction.ends_with('0');
        }
    }

    /// As in `tilt-5` beside `tilt5`, or in `tilt_-5`; but not in `view-5` or `view_-005`.
    fn has_signs(&self, text: &str) -> bool {
        !self.some_have_a_minus
            || self.some_lack_a_minus
            || text.ends_with(['_', ' ', '=']) && !self.is_padded
    }

    /// As in `1.9` and `1.10`. Decimals of several widths would have no zero at the end.
    fn counts_after_the_point(&self) -> bool {
        self.widths_differ && self.has_trailing_zero
    }
}

pub(crate) fn parse(names: &[String]) -> Vec<Name> {
    let mut spellings: HashMap<String, Spelling> = HashMap::new();
    for token in names.iter().flat_map(|name| tokens(name).0) {
        spellings.entry(token.place.clone()).or_default().add(&token);
    }
    let parse_one = |name: &String| {
        let ((tokens, end), mut pieces) = (tokens(name), Vec::new());
        for Token { text, place, sign, whole, point, fraction } in tokens {
            let spelling = &spellings[&place];
            let (text, sign) = match (spelling.has_signs(text), sign) {
                (true, "-") => (text.to_owned(), -1),
                (true, _) => (text.to_owned(), 1),
                (false, _) => (format!("{text}{sign}"), 1),
            };
            if spelling.counts_after_the_point() && !fraction.is_empty() {
                pieces.push((text, Some(sign * value(whole, ""))));
                pieces.push((point.to_owned(), Some(value(fraction, ""))));
            } else {
                pieces.push((text, Some(sign * value(whole, fraction))));
            }
        }
        pieces.push((end.to_owned(), None));
        Name { pieces }
    };
    names.iter().map(parse_one).collect()
}

/// With the text after the last number.
fn tokens(mut name: &str) -> (Vec<Token<'_>>, &str) {
    let (mut tokens, mut place) = (Vec::new(), String::new());
    while let Some(start) = name.find(|c: char| c.is_ascii_digit()) {
        let (before, rest) = name.split_at(start);
        // Right after a number, a hyphen is no sign.
        let has_sign = before.ends_with(['-', '+']) && (start > 1 || tokens.is_empty());
        let (text, sign) = before.split_at(start - usize::from(has_sign));
        let (whole, rest) = split_digits(rest);
        let (fraction, after) = rest.strip_prefix(['.', ',']).map_or(("", rest), split_digits);
        // Three numbers joined by points are a date or a version.
        let goes_on = after.strip_prefix('.').is_some_and(|it| !split_digits(it).0.is_empty());
        let is_chained = goes_on || text == "." && !tokens.is_empty();
        let (point, fraction, rest) = match fraction.is_empty() || is_chained {
            true => ("", "", rest),
            false => (&rest[..1], fraction, after),
        };
        place = format!("{place}{text}*");
        tokens.push(Token { text, place: place.clone(), sign, whole, point, fraction });
        name = rest;
    }
    (tokens, name)
}

fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()))
}

fn value(whole: &str, fraction: &str) -> i128 {
    let decimals = fraction.bytes().chain(std::iter::repeat(b'0')).take(DECIMALS as usize);
    let append =
        |sum: i128, digit: u8| sum.saturating_mul(10).saturating_add((digit - b'0').into());
    whole.bytes().chain(decimals).fold(0, append)
}

//! The types of option values, and their spelling as text.

use std::fmt;
use std::ops::Range;

/// The values that an option accepts. Bounds are inclusive.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Number(f64, f64),
    Integer(i64, i64),
    /// One of a few whole numbers.
    OneOf(&'static [i64]),
    /// `on` or `off`; 1 or 0 as a number.
    Flag,
    /// A size, with an optional suffix such as `M` or `GiB`.
    Bytes,
    Choice(&'static [&'static str]),
    Text,
    /// Finite numbers with commas between.
    Numbers,
    /// `A:B`, without B; either end may be left out.
    Range,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Number(f64),
    /// A place in the list of a [`Kind::Choice`].
    Choice(usize),
    Text(String),
    Numbers(Vec<f64>),
    Range(Range<usize>),
}

impl Kind {
    /// The least and the greatest value of a numeric kind.
    pub fn bounds(self) -> Option<(f64, f64)> {
        match self {
            Self::Number(least, most) => Some((least, most)),
            Self::Integer(least, most) => Some((least as f64, most as f64)),
            Self::OneOf(all) => Some((all[0] as f64, all[all.len() - 1] as f64)),
            Self::Flag => Some((0.0, 1.0)),
            Self::Bytes => Some((1.0, 1e18)),
            _ => None,
        }
    }

    pub fn is_numeric(self) -> bool {
        self.bounds().is_some()
    }

    pub fn value_of(self, number: f64) -> Option<Value> {
        let (least, most) = self.bounds()?;
        let fits = match self {
            Self::Number(..) | Self::Bytes => true,
            Self::OneOf(all) => all.iter().any(|&allowed| allowed as f64 == number),
            _ => number.fract() == 0.0,
        };
        (fits && (least..=most).contains(&number)).then_some(Value::Number(number))
    }

    pub fn parse(self, text: &str) -> Option<Value> {
        match self {
            Self::Text => Some(Value::Text(text.to_owned())),
            Self::Choice(all) => all
                .iter()
                .position(|name| name.eq_ignore_ascii_case(text.trim()))
                .map(Value::Choice),
            Self::Numbers => {
                let finite = |item: &str| item.trim().parse().ok().filter(|n: &f64| n.is_finite());
                text.split(',').map(finite).collect::<Option<_>>().map(Value::Numbers)
            }
            Self::Range => {
                let (start, end) = text.trim().split_once(':')?;
                let index =
                    |end: &str, open| if end.is_empty() { Some(open) } else { end.parse().ok() };
                let range = index(start, 0)?..index(end, usize::MAX)?;
                (!range.is_empty()).then_some(Value::Range(range))
            }
            _ => self.value_of(self.parse_number(text.trim())?),
        }
    }

    pub fn parse_number(self, text: &str) -> Option<f64> {
        match (self, text) {
            (Self::Flag, "on" | "true" | "yes") => Some(1.0),
            (Self::Flag, "off" | "false" | "no") => Some(0.0),
            (Self::Bytes, _) => parse_bytes(text),
            _ => text.parse().ok(),
        }
    }

    pub fn display(self, value: &Value) -> String {
        match value {
            Value::Number(number) if self == Self::Flag => {
                if *number == 0.0 { "off" } else { "on" }.to_owned()
            }
            Value::Number(number) => spell(*number),
            Value::Choice(index) => match self {
                Self::Choice(all) => all[*index].to_owned(),
                _ => unreachable!("only a choice parses to one"),
            },
            Value::Text(text) => text.clone(),
            Value::Numbers(numbers) => {
                numbers.iter().map(|n| spell(*n)).collect::<Vec<_>>().join(",")
            }
            Value::Range(Range { start, end: usize::MAX }) => format!("{start}:"),
            Value::Range(Range { start, end }) => format!("{start}:{end}"),
        }
    }
}

fn parse_bytes(text: &str) -> Option<f64> {
    let digits = text.trim_end_matches(char::is_alphabetic);
    let suffix = text[digits.len()..].trim_end_matches(['B', 'b']);
    let (prefix, base) =
        suffix.strip_suffix('i').map_or((suffix, 1000f64), |prefix| (prefix, 1024.0));
    let power =
        ["", "k", "M", "G", "T"].iter().position(|known| known.eq_ignore_ascii_case(prefix))?;
    Some((digits.trim().parse::<f64>().ok()? * base.powi(power as i32)).round())
}

/// The shortest text that reads back as the same number.
fn spell(number: f64) -> String {
    if number == 0.0 || (1e-4..1e9).contains(&number.abs()) {
        format!("{number}")
    } else {
        format!("{number:e}")
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Number(least, most) => {
                write!(out, "a number from {} to {}", spell(least), spell(most))
            }
            Self::Integer(least, most) => write!(out, "a whole number from {least} to {most}"),
            Self::OneOf(all) => {
                write!(
                    out,
                    "one of {}",
                    all.iter().map(i64::to_string).collect::<Vec<_>>().join(", ")
                )
            }
            Self::Flag => write!(out, "on or off"),
            Self::Bytes => write!(out, "a number of bytes, such as 500M or 8GiB"),
            Self::Choice(all) => write!(out, "one of {}", all.join(", ")),
            Self::Text => write!(out, "text"),
            Self::Numbers => write!(out, "numbers with commas between"),
            Self::Range => write!(out, "a range A:B, which leaves out B"),
        }
    }
}

//! How a volume was made, as pairs of name and ASCII text, for formats whose heads are text.

use std::fmt::Write;

use serde_json::Value;

use super::header::{Encoding, Header, VERSION, VERSION_NAME};

pub(super) type Record = Vec<(String, String)>;

pub(super) const SHAPE: &str = "shape";
pub(super) const OFFSET: &str = "value-offset";
pub(super) const SCALE: &str = "value-scale";

/// The format's version, and what the stored numbers mean.
pub(super) fn essentials(header: &Header, encoding: &Encoding) -> Record {
    let [slices, rows, columns] = header.grid.shape();
    let mut pairs =
        vec![(VERSION_NAME, VERSION.to_string()), (SHAPE, format!("{slices},{rows},{columns}"))];
    if let Some(window) = encoding.levels {
        pairs.extend(
            [(OFFSET, window.offset), (SCALE, window.scale)]
                .map(|(name, number)| (name, format!("{number:?}"))),
        );
    }
    pairs.extend(header.unit.iter().map(|unit| ("value-unit", format!("1/{unit}"))));
    pairs.into_iter().map(|(name, text)| (name.into(), text)).collect()
}

/// The essentials, the options, the results and the caller's metadata.
pub(super) fn whole(header: &Header, encoding: &Encoding) -> Record {
    let mut record = essentials(header, encoding);
    let mut add = |name: &str, text: String| record.push((name.into(), text));
    add("version", env!("CARGO_PKG_VERSION").into());
    header.source.iter().for_each(|source| add("raw-file", source.display().to_string()));
    if !header.options.iter().any(|(name, _)| *name == "length-unit") {
        header.unit.iter().for_each(|unit| add("length-unit", unit.clone()));
    }
    header.options.iter().for_each(|(name, value)| add(name, value.to_string()));
    header.results.iter().for_each(|(name, it)| add(&format!("result-{name}"), it.to_string()));
    if !header.metadata.is_empty() {
        add("metadata", Value::from_iter(header.metadata.clone()).to_string());
    }
    record
}

/// Text on one line of ASCII, with the escapes that JSON and ImageJ share.
pub(super) fn escape(text: &str) -> String {
    let mut line = String::new();
    for unit in text.encode_utf16() {
        match u8::try_from(unit) {
            Ok(b'\\') => line.push_str(r"\\"),
            Ok(byte @ b' '..=b'~') => line.push(byte.into()),
            _ => write!(line, "\\u{unit:04x}").expect("a string takes any text"),
        }
    }
    line
}

/// Undoes [`escape`]. Text that has other escapes is left as it is.
pub(super) fn unescape(line: &str) -> String {
    let quoted = format!("\"{}\"", line.replace('"', "\\\""));
    serde_json::from_str(&quoted).unwrap_or_else(|_| line.into())
}

pub(super) fn field<'a>(record: &'a Record, name: &str) -> Option<&'a str> {
    record.iter().find(|(known, _)| known == name).map(|(_, text)| text.as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_comes_back_from_one_line_of_ascii() {
        for text in ["", r"C:\users\new", "two\nlines\0", "\"5 µm\" \\\" 🌰", r"\u0041"] {
            let line = escape(text);
            assert!(line.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
            assert_eq!(unescape(&line), text);
        }
    }
}

//! Text in any usual encoding, as UTF-8 with one kind of line end.

use tomostep_base::{Result, ensure, error};

/// UTF-8, UTF-16 or UTF-32, with a mark or without; otherwise Latin-1, where digits are the same.
pub(crate) fn decode(bytes: &[u8]) -> Result<String> {
    let wide = |unit: fn([u8; 4]) -> u32| {
        let units = bytes.as_chunks().0.iter().map(|four| char::from_u32(unit(*four)));
        tidy(units.map(|found| found.unwrap_or(char::REPLACEMENT_CHARACTER)))
    };
    let narrow = |unit: fn([u8; 2]) -> u16| {
        let units = char::decode_utf16(bytes.as_chunks().0.iter().map(|two| unit(*two)));
        tidy(units.map(|found| found.unwrap_or(char::REPLACEMENT_CHARACTER)))
    };
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => wide(u32::from_le_bytes),
        [0, 0, ..] => wide(u32::from_be_bytes),
        [0xff, 0xfe, ..] | [_, 0, ..] => narrow(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => narrow(u16::from_be_bytes),
        _ => match str::from_utf8(bytes) {
            Ok(text) => tidy(text.chars()),
            Err(_) => tidy(bytes.iter().copied().map(char::from)),
        },
    }
}

fn tidy(characters: impl Iterator<Item = char>) -> Result<String> {
    let (mut text, mut before) = (String::new(), ' ');
    for found in characters {
        // Zeros may pad its end.
        ensure!(before != '\0' || found == '\0', Data, "it is neither text nor HDF5");
        text.try_reserve(4).map_err(|_| error!(Memory, "there is no memory for its text"))?;
        match found {
            '\n' if before == '\r' => {}
            '\0' | '\u{feff}' | '\u{200b}' | '\u{1a}' => {}
            '\r' | '\u{85}' | '\u{2028}' => text.push('\n'),
            '−' => text.push('-'),
            _ => text.push(found),
        }
        before = found;
    }
    Ok(text)
}

/// A finite number, with a decimal point or a decimal comma.
pub(crate) fn number(text: &str) -> Option<f64> {
    text.trim().replacen(',', ".", 1).parse().ok().filter(|value: &f64| value.is_finite())
}

//! Text that came from a file, on its way into a message.

use std::borrow::Cow;

/// With control characters escaped, so that a name cannot steer a terminal or forge a line.
/// Text that has none is passed on without allocating.
pub fn printable(text: Cow<'_, str>) -> Cow<'_, str> {
    if !text.contains(is_control) {
        return text;
    }
    let spell = |found: char| match is_control(found) {
        true => found.escape_default().to_string(),
        false => found.to_string(),
    };
    text.chars().map(spell).collect()
}

/// Unicode's ends of lines and changes of direction count too.
fn is_control(found: char) -> bool {
    found.is_control() || matches!(found, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

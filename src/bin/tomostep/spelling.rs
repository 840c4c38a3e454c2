//! Arguments, options and remedies as a user would type them.

use tomostep::Finding;
use tomostep_base::text::printable;

/// An argument as it must be typed to a shell.
pub fn quoted(argument: &str) -> String {
    let is_plain = |it: char| it.is_alphanumeric() || "+,-./:=@_".contains(it);
    let argument = printable(argument.into());
    if !argument.is_empty() && argument.chars().all(is_plain) {
        argument.into()
    } else if cfg!(windows) {
        format!("\"{}\"", argument.replace('"', "\"\""))
    } else {
        format!("'{}'", argument.replace('\'', r"'\''"))
    }
}

/// Options as they would be typed; `None` if there are none.
pub fn spelled<'a>(options: impl Iterator<Item = (&'a str, &'a str)>) -> Option<String> {
    let flags =
        options.map(|(name, value)| format!("{} {}", quoted(&format!("--{name}")), quoted(value)));
    flags.reduce(|before, flag| format!("{before} {flag}"))
}

/// The flags that mend a finding, if any do.
pub fn remedy(finding: &Finding) -> Option<String> {
    spelled(finding.options().map(|(name, value)| (name as &str, value)))
}

/// A finding's message, and on a second line any flags that mend it.
pub fn with_remedy(finding: &Finding) -> String {
    let remedy = remedy(finding).map(|flags| format!("\n  to mend it, add: {flags}"));
    format!("{}{}", finding.message(), remedy.unwrap_or_default())
}

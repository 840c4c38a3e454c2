//! Files of `key = value` lines under `[section]` headings, as scanners and people save them.

use tomostep_base::{Result, ensure, error};

use crate::input::list::text::number;

/// Keys and sections match without regard to letter case and spaces.
pub(crate) struct Settings {
    /// The file, in words.
    pub origin: String,
    sections: Vec<String>,
    entries: Vec<Entry>,
}

struct Entry {
    /// `None` above the first heading.
    section: Option<usize>,
    key: String,
    value: String,
}

impl Settings {
    /// Lines that are neither headings nor settings say nothing.
    pub fn parse(text: &str, origin: String) -> Self {
        let (mut sections, mut entries) = (Vec::new(), Vec::new());
        for line in text.lines().map(str::trim).filter(|line| !line.starts_with([';', '#'])) {
            if let Some((name, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
                sections.push(plain(name));
            } else if let Some((key, value)) = line.split_once('=') {
                let value = value.trim().trim_matches('"').trim().to_owned();
                let section = sections.len().checked_sub(1);
                entries.push(Entry { section, key: plain(key), value });
            }
        }
        Self { origin, sections, entries }
    }

    pub fn has_section(&self, name: &str) -> bool {
        self.sections.contains(&plain(name))
    }

    /// Forgets the other sections, which may use the same keys for other things.
    pub fn only_in(mut self, name: &str) -> Self {
        let name = plain(name);
        self.entries.retain(|entry| entry.section.is_some_and(|at| self.sections[at] == name));
        self
    }

    /// The first value of a key, unless it is empty.
    pub fn text(&self, key: &str) -> Option<&str> {
        self.entries_of(key).next().map(|entry| entry.value.as_str())
    }

    /// Whether a key has this value.
    pub fn is(&self, key: &str, value: &str) -> bool {
        self.text(key).is_some_and(|text| text.eq_ignore_ascii_case(value))
    }

    pub fn number(&self, key: &str) -> Result<Option<f64>> {
        let (origin, mut entries) = (&self.origin, self.entries_of(key));
        let Some(first) = entries.next() else { return Ok(None) };
        let value = |entry: &Entry| number(entry.value.split([';', '#']).next()?);
        let found = value(first).ok_or_else(|| {
            error!(Data, "in {origin}, {key}={:.40} is not a number", first.value)
        })?;
        match entries.find(|other| other.section == first.section && value(other) != Some(found)) {
            None => Ok(Some(found)),
            Some(other) => {
                Err(error!(Data, "{origin} has both {key}={found} and {key}={:.40}", other.value))
            }
        }
    }

    pub fn positive(&self, key: &str) -> Result<Option<f64>> {
        let found = self.number(key)?;
        if let Some(value) = found {
            ensure!(value > 0.0, Data, "in {}, {key}={value} is not positive", self.origin);
        }
        Ok(found)
    }

    pub fn count(&self, key: &str) -> Result<Option<usize>> {
        let found = self.positive(key)?;
        if let Some(value) = found {
            ensure!(value.fract() == 0.0, Data, "in {}, {key}={value} is no count", self.origin);
        }
        Ok(found.map(|value| value as usize))
    }

    /// A key that the format cannot do without, read by one of the methods above.
    pub fn required<T>(
        &self,
        key: &str,
        read: impl Fn(&Self, &str) -> Result<Option<T>>,
    ) -> Result<T> {
        read(self, key)?.ok_or_else(|| error!(Data, "{} has no value for {key}", self.origin))
    }

    fn entries_of(&self, key: &str) -> impl Iterator<Item = &Entry> + use<'_> {
        let key = plain(key);
        self.entries.iter().filter(move |entry| entry.key == key && !entry.value.is_empty())
    }
}

fn plain(name: &str) -> String {
    let letters = name.chars().filter(|found| !found.is_whitespace()).flat_map(char::to_lowercase);
    letters.map(|found| if "µμ".contains(found) { 'u' } else { found }).collect()
}

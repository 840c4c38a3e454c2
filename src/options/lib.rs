//! Options: one table of descriptions, and the values that a handle holds.

pub mod choices;
mod kind;
mod scanner;
pub mod table;

use std::collections::BTreeMap;

use choices::Choice;
pub use kind::Kind;
use kind::Value;
pub use scanner::SLICE_KEYS;
use tomostep_base::{Result, ensure, error};

/// The object that an option is set on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// A `Geometry`.
    Geometry,
    /// A `Data`.
    Data,
    /// A `Session`.
    Session,
}

/// One row of the option table.
#[derive(Debug)]
pub struct OptionInfo {
    key: i32,
    name: &'static str,
    scope: Scope,
    kind: Kind,
    default: &'static str,
    description: &'static str,
}

/// How the library's own code names an option.
pub type Key = &'static OptionInfo;

/// The text that leaves an option to the library.
pub const AUTO: &str = "auto";

impl OptionInfo {
    /// Every option, in order of key.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        table::SECTIONS.iter().flat_map(|section| section.iter().copied())
    }

    /// The option with this name.
    pub fn named(name: &str) -> Result<&'static Self> {
        let found = Self::all().find(|option| option.name == name);
        found.ok_or_else(|| error!(Argument, "there is no option named '{name}'"))
    }

    #[doc(hidden)]
    pub fn numbered(key: i32) -> Result<&'static Self> {
        let found = Self::all().find(|option| option.key == key);
        found.ok_or_else(|| error!(Argument, "there is no option with key {key}"))
    }

    #[doc(hidden)]
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The number by which the C interface knows it.
    pub fn key(&self) -> i32 {
        self.key
    }

    /// The name, which is also the command line's flag.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The object that takes it.
    pub fn scope(&self) -> Scope {
        self.scope
    }

    /// The default as text; `auto` where the library chooses or does without.
    pub fn default(&self) -> &'static str {
        self.default
    }

    /// What it means.
    pub fn description(&self) -> &'static str {
        self.description
    }

    /// The values that it accepts, in words.
    pub fn accepts(&self) -> String {
        self.kind.to_string()
    }
}

/// The values that were set. Reading one that was not gives its default, or `None` for `auto`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options(BTreeMap<i32, Value>);

impl Options {
    /// Sets an option from text; `auto` restores its default.
    pub fn set_text(&mut self, key: Key, text: &str) -> Result<()> {
        if text == AUTO {
            self.0.remove(&key.key);
            return Ok(());
        }
        let value = key.kind.parse(text).ok_or_else(|| refusal(key, text))?;
        self.0.insert(key.key, value);
        Ok(())
    }

    /// Sets a numeric option. Allocates nothing if the option already has a value.
    pub fn set_number(&mut self, key: Key, number: f64) -> Result<()> {
        let value = key.kind.value_of(number).ok_or_else(|| refusal(key, number))?;
        self.0.insert(key.key, value);
        Ok(())
    }

    /// Sets a choice. Allocates nothing if the option already has a value.
    pub fn choose<C: Choice>(&mut self, choice: C) {
        self.0.insert(C::KEY.key, Value::Choice(choice.index()));
    }

    /// Sets a choice that has no value yet. Returns the one that stands.
    pub fn choose_by_default<C: Choice>(&mut self, default: C) -> C {
        let choice = self.choice().unwrap_or(default);
        self.choose(choice);
        choice
    }

    /// Takes over every value that `other` holds.
    pub fn merge(&mut self, other: &Options) {
        self.0.extend(other.0.iter().map(|(key, value)| (*key, value.clone())));
    }

    pub fn is_set(&self, key: Key) -> bool {
        self.0.contains_key(&key.key)
    }

    pub fn number(&self, key: Key) -> Option<f64> {
        match self.0.get(&key.key) {
            Some(Value::Number(number)) => Some(*number),
            Some(_) => None,
            None => key.kind.parse_number(key.default),
        }
    }

    pub fn count(&self, key: Key) -> Option<usize> {
        self.number(key).map(|number| number as usize)
    }

    /// The value of a numeric option whose default is a number.
    pub fn value(&self, key: Key) -> f64 {
        self.number(key).expect("the option table gives this option a numeric default")
    }

    pub fn flag(&self, key: Key) -> bool {
        self.number(key) == Some(1.0)
    }

    pub fn choice<C: Choice>(&self) -> Option<C> {
        let value = self.0.get(&C::KEY.key).cloned().or_else(|| C::KEY.kind.parse(C::KEY.default));
        match value? {
            Value::Choice(index) => Some(C::ALL[index]),
            _ => None,
        }
    }

    /// Whether an option has this value, be it set or its default.
    pub fn is<C: Choice + PartialEq>(&self, choice: C) -> bool {
        self.choice() == Some(choice)
    }

    /// The value of free text.
    pub fn text(&self, key: Key) -> Option<&str> {
        match self.0.get(&key.key) {
            Some(Value::Text(text)) => Some(text),
            _ => None,
        }
    }

    /// The value of a list; empty if it is not set.
    pub fn numbers(&self, key: Key) -> &[f64] {
        match self.0.get(&key.key) {
            Some(Value::Numbers(numbers)) => numbers,
            _ => &[],
        }
    }

    /// The value of a range; its end is `usize::MAX` if it was left open.
    pub fn range(&self, key: Key) -> Option<std::ops::Range<usize>> {
        match self.0.get(&key.key) {
            Some(Value::Range(range)) => Some(range.clone()),
            _ => None,
        }
    }

    /// Any option as text that [`Self::set_text`] reads back.
    pub fn display(&self, key: Key) -> String {
        self.0.get(&key.key).map_or_else(|| key.default.to_owned(), |value| key.kind.display(value))
    }

    /// A number for a caller, with the reason when there is none.
    pub fn number_or_reason(&self, key: Key) -> Result<f64> {
        let name = key.name;
        ensure!(key.kind.is_numeric(), Argument, "'{name}' is not a number; read it as text");
        let number = self.number(key);
        number.ok_or_else(|| error!(State, "'{name}' is automatic and has no value at this point"))
    }
}

/// The option of this name, if it is one that `scope` takes. Data also take `vectors-from`, which
/// stands in for their angles.
pub fn in_scope(name: &str, scope: Scope) -> Result<Key> {
    let key = OptionInfo::named(name)?;
    let owner = match key.scope {
        Scope::Geometry => "geometry",
        Scope::Data => "data",
        Scope::Session => "session",
    };
    ensure!(
        key.scope == scope || scope == Scope::Data && key.key == table::VECTORS_FROM.key,
        Argument,
        "'{name}' is an option of the {owner}; read or set it there"
    );
    Ok(key)
}

fn refusal(key: Key, found: impl std::fmt::Display) -> tomostep_base::Error {
    error!(Argument, "'{}' must be {}, not '{found}'", key.name, key.kind)
}

#[cfg(test)]
mod tests {
    use super::table::{BETA, DENSITIES, MEMORY, NEIGHBORS, POSITIVITY, ROWS};
    use super::*;

    #[test]
    fn keys_ascend_and_names_are_unique() {
        let all: Vec<_> = OptionInfo::all().collect();
        assert!(all.windows(2).all(|pair| pair[0].key < pair[1].key));
        assert!(all.iter().all(|option| OptionInfo::named(option.name).unwrap().key == option.key));
    }

    #[test]
    fn every_default_is_a_value_that_its_option_accepts() {
        for option in OptionInfo::all() {
            Options::default().set_text(option, option.default).unwrap();
        }
    }

    #[test]
    fn values_read_back_from_their_own_text() {
        let cases = [
            (BETA, "1.07e-30"),
            (ROWS, "3:"),
            (DENSITIES, "0, 0.2"),
            (MEMORY, "1.5G"),
            (POSITIVITY, "off"),
        ];
        for (key, text) in cases {
            let (mut first, mut second) = (Options::default(), Options::default());
            first.set_text(key, text).unwrap();
            second.set_text(key, &first.display(key)).unwrap();
            assert_eq!(first, second);
        }
    }

    #[test]
    fn values_out_of_range_are_refused_by_name() {
        for (key, text) in
            [(BETA, "nan"), (BETA, "-1"), (ROWS, "4:4"), (NEIGHBORS, "6"), (MEMORY, "2X")]
        {
            let refusal = Options::default().set_text(key, text).unwrap_err();
            assert!(refusal.to_string().contains(key.name));
        }
    }
}

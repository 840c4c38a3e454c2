//! Setting and reading options by name, the same way on every object.

use tomostep_base::{Result, ensure};
use tomostep_options::table::describes_output;
use tomostep_options::{AUTO, Key, OptionInfo, Options, Scope, in_scope};

/// What an object supplies to be [`Configurable`].
pub(crate) trait Holder {
    const SCOPE: Scope;

    fn options(&self) -> &Options;

    /// The option of this name, if this object takes it.
    fn settable(&self, name: &str) -> Result<Key> {
        in_scope(name, Self::SCOPE)
    }

    /// The values, if this option may change now.
    fn options_mut(&mut self, key: Key) -> Result<&mut Options>;

    /// Whether the automatic options have been chosen for good.
    fn is_prepared(&self) -> bool {
        false
    }

    /// Called after a value has changed, with the number that it was. A refusal puts that back.
    fn changed(&mut self, _key: Key, _before: Option<f64>) -> Result<()> {
        Ok(())
    }
}

/// An object that takes options. [`OptionInfo::all`] lists them.
#[allow(private_bounds)] // The private bound seals the trait.
pub trait Configurable: Holder {
    /// Sets any option from text, spelled as on the command line; `auto` restores its default.
    fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let key = self.settable(name)?;
        let before = self.options().number(key);
        let is_too_late =
            self.is_prepared() && value == AUTO && key.default() == AUTO && !describes_output(key);
        ensure!(!is_too_late, State, "'{name}' cannot go back to auto after prepare");
        self.options_mut(key)?.set_text(key, value)?;
        self.changed(key, before)
    }

    /// Sets a numeric option.
    fn set_number(&mut self, name: &str, value: f64) -> Result<()> {
        let key = self.settable(name)?;
        let before = self.options().number(key);
        self.options_mut(key)?.set_number(key, value)?;
        self.changed(key, before)
    }

    /// Any option as text. A session also knows its geometry's and its data's options and, once
    /// it has looked at the data, the values that it chose.
    fn text(&self, name: &str) -> Result<String> {
        Ok(self.options().display(readable(name, Self::SCOPE)?))
    }

    /// A numeric option, as [`Self::text`] finds it.
    fn number(&self, name: &str) -> Result<f64> {
        self.options().number_or_reason(readable(name, Self::SCOPE)?)
    }
}

/// A geometry or data could only answer for another object's option with its default.
fn readable(name: &str, scope: Scope) -> Result<Key> {
    if scope == Scope::Session { OptionInfo::named(name) } else { in_scope(name, scope) }
}

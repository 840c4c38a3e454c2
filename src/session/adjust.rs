//! A session's options, and those that may change between steps.

use tomostep_base::{Result, ensure};
use tomostep_options::table::{
    BETA, CENTER, CENTER_UNCERTAINTY, ITERATIONS, PROXIMAL_WEIGHT, SHARPNESS, TOLERANCE,
    describes_output,
};
use tomostep_options::{Key, Options, Scope, in_scope};

use super::configurable::Holder;
use super::{Configurable, Session, Status};

/// The session's own options that may change between steps. So may the geometry's center.
pub(super) const ADJUSTABLE: [Key; 5] = [BETA, SHARPNESS, PROXIMAL_WEIGHT, ITERATIONS, TOLERANCE];

/// The greatest that the option takes.
const MOST_BETA: f64 = 1e30;

fn is(key: Key, other: Key) -> bool {
    key.key() == other.key()
}

impl Holder for Session {
    const SCOPE: Scope = Scope::Session;

    fn options(&self) -> &Options {
        self.planned.as_ref().map_or(&self.given, |planned| &planned.options)
    }

    fn settable(&self, name: &str) -> Result<Key> {
        let is_slider =
            name == CENTER.name() && self.is_prepared() && self.options().is_set(CENTER);
        if is_slider { Ok(CENTER) } else { in_scope(name, Self::SCOPE) }
    }

    fn options_mut(&mut self, key: Key) -> Result<&mut Options> {
        let (Some(_), Some(planned)) = (&self.run, &mut self.planned) else {
            return Ok(&mut self.given);
        };
        let adjustable = is(key, CENTER) || ADJUSTABLE.iter().any(|other| is(key, other));
        ensure!(
            adjustable || describes_output(key),
            State,
            "'{}' cannot change after prepare",
            key.name()
        );
        Ok(&mut planned.options)
    }

    fn is_prepared(&self) -> bool {
        self.run.is_some()
    }

    fn changed(&mut self, key: Key, before: Option<f64>) -> Result<()> {
        let (Some(run), Some(planned)) = (&mut self.run, &mut self.planned) else {
            self.planned = None;
            return Ok(());
        };
        let options = &mut planned.options;
        let (before, now) = (before.unwrap_or(0.0), options.number(key).unwrap_or(0.0));
        if is(key, CENTER) {
            if let Err(refusal) = run.work(|engine| engine.move_center(now)) {
                return options.set_number(CENTER, before).and(Err(refusal));
            }
            options.set_number(CENTER_UNCERTAINTY, 0.0)?;
        } else if is(key, SHARPNESS) {
            options
                .set_number(BETA, (options.value(BETA) * (before - now).exp2()).min(MOST_BETA))?;
        }
        run.has_callers_beta |= is(key, BETA);
        if run.status == Status::Waiting || is(key, CENTER) || is(key, SHARPNESS) {
            run.reopen();
        }
        Ok(())
    }
}

impl Configurable for Session {}

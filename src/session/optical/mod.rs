//! Sessions of the optical model.

mod data;

use super::Session;
use super::engine::Plan;
use crate::error::{Result, error};
use crate::options::Options;

/// Settles the automatic options, writing them into `options`.
pub(super) fn plan(_session: &Session, _options: &mut Options) -> Result<Box<dyn Plan>> {
    Err(error!(Unsupported, "no optical solver"))
}

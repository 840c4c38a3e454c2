//! How far the cut at a slab's end is felt.

use crate::session::Session;
use crate::session::life::Planned;

pub(super) fn needed(_session: &Session, _planned: &Planned) -> usize {
    4
}

pub(super) trait Divisible {
    fn slab(
        &self,
        _: std::ops::Range<usize>,
        _: crate::scan::Scan,
    ) -> Option<Box<dyn crate::session::engine::Plan>> {
        None
    }
}

impl Divisible for dyn crate::session::engine::Plan + '_ {}

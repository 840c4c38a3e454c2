//! Checking a run of format version 1 against a scan.
//!
//! Its one fingerprint mixes in the dates of the scan's files, and says nothing of a copy. But its
//! finished slabs are all that will be kept, and each can be held against the scan itself.

use tomostep_base::Result;
use tomostep_base::memory::filled;

use super::{ResumeRecord, SlabHistory};
use crate::session::{Report, Session, Status};

/// The fields of a plan that later versions do without.
pub(super) const FORMER_FIELDS: [&str; 2] = ["program-version", "scan"];

/// The share by which a cost may differ with the threads and the vector instructions.
const ROUNDING: f64 = 1e-5;
/// The shares by which a slab's cost and slices may differ when another release solves it.
const COST_TOLERANCE: f64 = 0.002;
const IMAGE_TOLERANCE: f64 = 0.005;
/// A run that had not converged may also differ by this many of its last iteration's steps.
const STEPS: f64 = 3.0;

impl ResumeRecord {
    /// Refuses a scan that does not lead to the finished slabs. `prepare` makes a slab's session.
    /// Returns false if the check was cancelled.
    pub fn check_finished_slabs(
        &self,
        mut prepare: impl FnMut(usize) -> Result<Session>,
    ) -> Result<bool> {
        let mut finished: Vec<_> = self.finished_slabs().collect();
        // A cost cannot tell an image from its mirror image, so one slab is always solved again:
        // the costliest, which is not empty air.
        finished.sort_by(|(_, a), (_, b)| b.first().cost.total_cmp(&a.first().cost));
        for (place, (slab, history)) in finished.iter().enumerate() {
            let mut session = prepare(*slab)?;
            if place > 0 && starts_alike(history.first(), &session.report()?) {
                continue;
            }
            let again = session.solve(&mut |_| true)?;
            if again.status == Status::Cancelled {
                return Ok(false);
            }
            let tolerance = IMAGE_TOLERANCE + STEPS * last_change(history);
            if !(ends_alike(history, again.last()) && self.gap(*slab, &mut session)? <= tolerance) {
                return Err(self.another_scan(&format!("what slab {slab} was made from")));
            }
        }
        Ok(true)
    }

    /// How far a slab's stored slices are from a session's, as a share of their norm. This is for
    /// changes that move the whole image, so the worst of several slices is left out.
    fn gap(&self, slab: usize, session: &mut Session) -> Result<f64> {
        let pixels = self.shape[1] * self.shape[2];
        let (mut stored, mut solved) = (filled(pixels, 0.0)?, filled(pixels, 0.0)?);
        let square = |value: f32| f64::from(value).powi(2);
        let (mut gaps, mut norm) = (Vec::new(), f64::MIN_POSITIVE);
        for slice in self.division.kept(slab) {
            self.partial.read_slice(&self.plan, slice, &mut stored)?;
            session.read_slices(slice - self.division.solved(slab).start, &mut solved)?;
            gaps.push(stored.iter().zip(&solved).map(|(a, b)| square(a - b)).sum::<f64>());
            norm += solved.iter().copied().map(square).sum::<f64>();
        }
        gaps.sort_by(f64::total_cmp);
        gaps.truncate(gaps.len().max(2) - 1);
        Ok((gaps.iter().sum::<f64>() / norm).sqrt())
    }
}

/// The first image's cost is a checksum of every ray, as long as releases start from that image.
fn starts_alike(before: &Report, now: &Report) -> bool {
    before.zero_rays == now.zero_rays && (now.cost - before.cost).abs() < ROUNDING * before.cost
}

fn ends_alike(history: &SlabHistory, now: &Report) -> bool {
    let before = history.last();
    let last_fall = match history.reports.as_slice() {
        [_, .., previous, last] => (previous.cost - last.cost).abs(),
        _ => 0.0,
    };
    before.zero_rays == now.zero_rays
        && (now.cost - before.cost).abs() <= COST_TOLERANCE * before.cost + STEPS * last_fall
}

/// A first iteration's change tells of the first image, and not of what was left to do.
fn last_change(history: &SlabHistory) -> f64 {
    if history.reports.len() > 2 { history.last().change } else { 0.0 }
}

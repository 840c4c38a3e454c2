//! Checking a run of format version 1 against a scan.
//!
//! Its one fingerprint mixes in the dates of the scan's files, and says nothing of a copy. But its
//! finished slabs are all that will be kept, and each can be held against the scan itself.

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_options::table::{RINGS, SIZE};

use super::{ResumeRecord, SlabHistory};
use crate::session::configurable::Holder;
use crate::session::{Report, Session, Status};

/// The fields of a plan that later versions do without.
pub(super) const FORMER_FIELDS: [&str; 2] = ["program-version", "scan"];

/// The share by which a cost may differ with the threads and the vector instructions.
const ROUNDING: f64 = 1e-5;
/// The shares by which a slab's cost and slices may differ when another release solves it.
const TOLERANCES: [f64; 2] = [0.002, 0.005];
/// The prior of ring offsets is no longer that of release 0.1.0.
const RING_TOLERANCES: [f64; 2] = [0.02, 0.012];
/// A slab that had not converged may also differ by this many of its last iteration's steps.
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
            if session.solve(&mut |_| true)?.status == Status::Cancelled {
                return Ok(false);
            }
            if !self.agrees(*slab, history, &mut session)? {
                return Err(self.another_scan(&format!("what slab {slab} was made from")));
            }
        }
        Ok(true)
    }

    /// Whether a finished slab is what a session that has solved it again could have come to.
    fn agrees(&self, slab: usize, history: &SlabHistory, session: &mut Session) -> Result<bool> {
        let (before, now, gap) = (history.last(), session.report()?, self.gap(slab, session)?);
        let [cost_share, image_share] =
            if session.options().flag(RINGS) { RING_TOLERANCES } else { TOLERANCES };
        let cost_slack = cost_share * before.cost;
        let is_within = |fall: f64, change: f64| {
            before.zero_rays == now.zero_rays
                && (now.cost - before.cost).abs() <= cost_slack + fall
                && gap <= image_share + change
        };
        if is_within(0.0, 0.0) {
            return Ok(true);
        }
        // Solvers that stop early stop at different images. But other noise moves an image no
        // further, so the stored slices must also fit these rays as well as they fitted their own.
        let [_, .., previous, _] = history.reports.as_slice() else { return Ok(false) };
        let fall = (previous.cost - before.cost).abs();
        // A wide object's size is left open, and its slices fit only with a surround that was not stored.
        let has_surround = !session.options().is_set(SIZE);
        let most_cost = before.cost.max(now.cost) + cost_slack + fall;
        Ok(is_within(STEPS * fall, STEPS * before.change)
            && (has_surround || self.cost_of_stored(slab, session)? <= most_cost))
    }

    /// The cost of a session's image with the slab's stored slices put in.
    fn cost_of_stored(&self, slab: usize, session: &mut Session) -> Result<f64> {
        let (solved, pixels) = (self.division.solved(slab), self.shape[1] * self.shape[2]);
        let mut image = filled(solved.len() * pixels, 0.0)?;
        session.read_slices(0, &mut image)?;
        for slice in self.division.kept(slab) {
            let place = &mut image[(slice - solved.start) * pixels..][..pixels];
            self.partial.read_slice(&self.plan, slice, place)?;
        }
        session.set_image(&image)?;
        Ok(session.report()?.cost)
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

//! The acquisition thread's end of a live session.

use std::sync::{Arc, Weak};

use tomostep_base::{Result, error};
use tomostep_scan::live::Inbox;

use super::Samples;
use crate::session::Session;

/// Pushes frames into a live session, from any thread.
///
/// A push copies its frames and returns: it never waits for a step and never allocates. A frame
/// covers the whole detector, before any binning. A feed stays valid across [`Session::reset`].
#[derive(Clone, Debug)]
pub struct Feed(Weak<Inbox>);

impl Feed {
    /// Pushes the counts of one view, or replaces them. `view` is its index among the geometry's
    /// angles, and `angle` is the one that was measured, in radians.
    pub fn push_view(&self, view: usize, angle: f64, frame: Samples) -> Result<()> {
        self.push_views(&[view], &[angle], frame)
    }

    /// Pushes several views, whose frames follow one another: all of them, or on an error none.
    pub fn push_views(&self, views: &[usize], angles: &[f64], frames: Samples) -> Result<()> {
        self.inbox()?.push_views(views, angles, frames)
    }

    /// Pushes one frame of the open beam, before, among or after the views.
    pub fn push_flat(&self, frame: Samples) -> Result<()> {
        self.inbox()?.push_flat(frame)
    }

    /// Pushes one frame without beam, before, among or after the views.
    pub fn push_dark(&self, frame: Samples) -> Result<()> {
        self.inbox()?.push_dark(frame)
    }

    /// Says that no more frames will come, so that the session's steps can converge.
    pub fn finish(&self) {
        if let Ok(inbox) = self.inbox() {
            inbox.finish();
        }
    }

    fn inbox(&self) -> Result<Arc<Inbox>> {
        self.0.upgrade().ok_or_else(|| error!(State, "the session of this feed is gone"))
    }
}

impl Session {
    /// The feed of a prepared session whose data hold no views.
    pub fn feed(&self) -> Result<Feed> {
        let inbox = self.run.as_ref().and_then(|run| run.engine.inbox());
        inbox.map(|inbox| Feed(Arc::downgrade(inbox))).ok_or_else(|| {
            error!(State, "only a prepared session whose data hold no views takes pushed frames")
        })
    }
}

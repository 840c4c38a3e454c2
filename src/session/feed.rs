//! The acquisition thread's end of a live session.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tomostep_base::{Result, error};
use tomostep_geometry::Pose;
use tomostep_scan::live::{Inbox, Position};

use super::{Frame, Samples};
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
        self.inbox()?.push_flat(frame.into())
    }

    /// Pushes one frame without beam, before, among or after the views.
    pub fn push_dark(&self, frame: Samples) -> Result<()> {
        self.inbox()?.push_dark(frame.into())
    }

    /// [`Self::push_view`] for a frame with a row stride or an exposure.
    pub fn push_view_frame(&self, view: usize, angle: f64, frame: Frame) -> Result<()> {
        self.inbox()?.push_view(view, Position::Angle(angle), frame)
    }

    /// Pushes a view with its twelve numbers as they were measured, in place of an angle. The
    /// geometry must have been made [from vectors](super::Geometry::from_vectors).
    pub fn push_posed_frame(&self, view: usize, vectors: &[f64; 12], frame: Frame) -> Result<()> {
        self.inbox()?.push_view(view, Position::Pose(Pose::from_numbers(vectors)), frame)
    }

    /// [`Self::push_flat`] for a frame with a row stride or an exposure.
    pub fn push_flat_frame(&self, frame: Frame) -> Result<()> {
        self.inbox()?.push_flat(frame)
    }

    /// [`Self::push_dark`] for a frame with a row stride.
    pub fn push_dark_frame(&self, frame: Frame) -> Result<()> {
        self.inbox()?.push_dark(frame)
    }

    /// Takes a view back, as if it had never been pushed.
    pub fn withdraw_view(&self, view: usize) -> Result<()> {
        self.inbox()?.withdraw_view(view)
    }

    /// The views that have been pushed and that the image does not show yet.
    pub fn pending_views(&self) -> Result<usize> {
        Ok(self.inbox()?.pending_views())
    }

    /// Waits until a step would have something to do, or to return for a cancel. Gives false if the
    /// time runs out first.
    pub fn wait_for_work(&self, timeout: Duration) -> Result<bool> {
        Ok(self.inbox()?.wait_for_work(timeout))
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
        let inbox = self.run.as_ref().and_then(|run| run.inbox.as_ref());
        inbox.map(|inbox| Feed(Arc::downgrade(inbox))).ok_or_else(|| {
            error!(State, "only a prepared session whose data hold no views takes pushed frames")
        })
    }
}

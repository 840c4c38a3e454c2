//! What a step tells its caller.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};

use tomostep_base::parallel::lock;
use tomostep_scan::live::Inbox;
use tomostep_solver::StopToken;

/// Why a step returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// An iteration is done, or new views have cut it short, and there is more to do.
    Running,
    /// The image has stopped changing, by the option `tolerance`.
    Converged,
    /// The run has had as many iterations as the option `iterations` allows.
    IterationLimit,
    /// A [`Canceller`] stopped the step. The next one goes on from there.
    Cancelled,
    /// The step's time budget ran out. The next one goes on from there.
    TimeUp,
    /// A live session has done what it can with the views that have arrived.
    Waiting,
}

impl Status {
    /// How files and the command describe a run that ends here.
    #[doc(hidden)]
    pub fn ending(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::IterationLimit => "iteration limit",
            _ => "interrupted",
        }
    }
}

/// The state of a run after its latest step.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// Whole iterations so far.
    pub iterations: u64,
    /// The cost after the latest whole iteration; before any, of the first image.
    pub cost: f64,
    /// The norm of that iteration's change, over the norm of the image.
    pub change: f64,
    /// The work so far, in ICD passes over the finest grid.
    pub work: f64,
    /// The seconds that the latest step took.
    pub step_seconds: f64,
    /// The seconds that all steps took.
    pub total_seconds: f64,
    /// The views that the image is made from.
    pub views: u64,
    /// Rays that counted nothing above the dark.
    pub zero_rays: u64,
    /// Rays without weight: not finite, saturated, or with a flat no brighter than the dark.
    pub unusable_rays: u64,
    /// The weighted residual over what noise alone would leave: about 1 if the image explains the
    /// data. NaN where it is not known.
    pub misfit: f64,
}

impl Report {
    /// The misfit of a volume in slabs, from those slabs that know theirs; NaN if none does.
    #[doc(hidden)]
    pub fn mean_misfit<'a>(slabs: impl Iterator<Item = &'a Self>) -> f64 {
        let known: Vec<f64> = slabs.map(|slab| slab.misfit).filter(|it| it.is_finite()).collect();
        known.iter().sum::<f64>() / known.len() as f64
    }
}

/// Stops a session's step from any thread.
#[derive(Clone, Debug, Default)]
pub struct Canceller(Arc<Request>);

#[derive(Debug, Default)]
struct Request {
    is_made: AtomicBool,
    /// Where a thread may be waiting for work.
    inbox: Mutex<Weak<Inbox>>,
}

impl Canceller {
    /// Makes the step in progress, or else the next one, return [`Status::Cancelled`].
    pub fn cancel(&self) {
        self.0.is_made.store(true, Ordering::SeqCst);
        if let Some(inbox) = lock(&self.0.inbox).upgrade() {
            inbox.set_has_work(true);
        }
    }

    /// Whether a request was waiting; it is then used up.
    pub(crate) fn take(&self) -> bool {
        self.0.is_made.swap(false, Ordering::SeqCst)
    }

    pub(super) fn stop_token(&self) -> StopToken<'_> {
        StopToken { cancel: Some(&self.0.is_made), ..StopToken::default() }
    }

    pub(super) fn wake_on_cancel(&self, inbox: Option<&Arc<Inbox>>) {
        *lock(&self.0.inbox) = inbox.map(Arc::downgrade).unwrap_or_default();
    }
}

//! What a data handle and a session handle hold.

use std::sync::{Mutex, MutexGuard, OnceLock, TryLockError};

use tomostep_base::parallel::lock;
use tomostep_base::{Finding, FindingKind, Result, error};
use tomostep_scan::Role;

use super::borrowed::{Claim, Loan};
use super::call::{Failure, Outcome};
use super::inbox::Inbox;
use super::status::TOMOSTEP_ERROR_BUSY;
use crate::{Canceller, Data, Feed, Follower, Geometry, Session, Viewer};

pub(super) struct DataSlot {
    /// `None` once destroyed.
    pub source: Mutex<Option<Source>>,
    pub inbox: Inbox,
}

impl DataSlot {
    pub fn new() -> Self {
        let source = Source::default();
        let inbox = Inbox::new(source.data.warnings.clone(), None);
        Self { source: Mutex::new(Some(source)), inbox }
    }
}

/// Data, and what it reads from.
#[derive(Default)]
pub(super) struct Source {
    pub data: Data,
    pub follower: Option<Follower>,
    loans: Vec<(Role, Loan)>,
}

impl Source {
    /// Readies every loan to end.
    pub fn settle(&self) -> Result<()> {
        self.loans.iter().try_for_each(|(_, loan)| loan.settle())
    }

    pub fn borrow(&mut self, role: Role, loan: Loan) -> Result<()> {
        let mut replaced = self.loans.iter().filter(|(held, _)| *held == role);
        replaced.try_for_each(|(_, loan)| loan.settle())?;
        self.data.set_frames(role, loan.frames());
        self.loans.retain(|(held, _)| *held != role);
        self.loans.push((role, loan));
        Ok(())
    }
}

/// A session, and beside it all that other threads may use while it is busy.
pub(super) struct SessionSlot {
    /// `None` once destroyed.
    session: Mutex<Option<Session>>,
    pub canceller: Canceller,
    pub viewer: Viewer,
    /// Set by prepare: the feed, or why this session has none.
    feed: OnceLock<Result<Feed>>,
    claims: Mutex<Vec<Claim>>,
    pub inbox: Inbox,
}

impl SessionSlot {
    pub fn new(geometry: &Geometry, source: &Source) -> Result<Self> {
        let session = Session::new(geometry, &source.data)?;
        Ok(Self {
            canceller: session.canceller(),
            viewer: session.viewer(),
            inbox: Inbox::new(session.warnings.clone(), Some(source.data.warnings.clone())),
            claims: Mutex::new(source.loans.iter().map(|(_, loan)| loan.claim()).collect()),
            feed: OnceLock::new(),
            session: Mutex::new(Some(session)),
        })
    }

    /// A prepared session has read the lent frames, and has a feed if it is live.
    pub fn note_if_prepared(&self, session: &Session) {
        if session.report().is_ok() {
            self.feed.get_or_init(|| session.feed());
            lock(&self.claims).clear();
        }
    }

    pub fn feed(&self) -> Result<&Feed> {
        let unprepared = || error!(State, "the session is not prepared; call prepare first");
        self.feed.get().ok_or_else(unprepared)?.as_ref().map_err(Clone::clone)
    }

    pub fn hold(&self) -> Outcome<MutexGuard<'_, Option<Session>>> {
        match self.session.try_lock() {
            Ok(held) => Ok(held),
            Err(TryLockError::Poisoned(after_panic)) => Ok(after_panic.into_inner()),
            Err(TryLockError::WouldBlock) => Err(Failure {
                status: TOMOSTEP_ERROR_BUSY,
                finding: Finding::fixed(
                    FindingKind::Other,
                    "the session is busy with another call; wait for it, or cancel it",
                    &[],
                ),
            }),
        }
    }
}

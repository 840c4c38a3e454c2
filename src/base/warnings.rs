//! Warnings, which the library hands to its caller and never prints.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};

use crate::parallel::lock;
use crate::{Finding, FindingKind};

/// A caller that never polls must not make the queue grow without end.
const MOST_KEPT: usize = 64;

/// A function that hears each warning as it arises.
pub type Listener = Arc<dyn Fn(&Finding) + Send + Sync>;

/// The findings of a run, and a queue of those that are yet to be polled. Clones share both.
#[derive(Clone, Default)]
pub struct Warnings(Arc<Mutex<Log>>);

struct Log {
    waiting: VecDeque<Finding>,
    /// Once it is full, only the first of each kind is added.
    kept: Vec<Finding>,
    listener: Option<Listener>,
}

impl Default for Log {
    fn default() -> Self {
        Self {
            waiting: VecDeque::with_capacity(MOST_KEPT),
            kept: Vec::with_capacity(MOST_KEPT + FindingKind::ALL.len()),
            listener: None,
        }
    }
}

impl Warnings {
    /// Keeps a finding, queues it unless the same one is still waiting, and tells the listener.
    /// Allocates nothing.
    pub fn report(&self, finding: Finding) {
        let mut log = self.lock();
        let has_room =
            log.kept.len() < MOST_KEPT || log.kept.iter().all(|kept| kept.kind() != finding.kind());
        if has_room && !log.kept.contains(&finding) {
            log.kept.push(finding.clone());
        }
        if log.waiting.contains(&finding) {
            return;
        }
        if log.waiting.len() == MOST_KEPT {
            log.waiting.pop_front();
        }
        log.waiting.push_back(finding.clone());
        let listener = log.listener.clone();
        // The listener may poll, so it runs outside the lock.
        drop(log);
        if let Some(listener) = listener {
            listener(&finding);
        }
    }

    /// Takes the oldest warning that is waiting.
    pub fn take(&self) -> Option<String> {
        self.take_finding().map(|finding| finding.message().to_owned())
    }

    /// Like [`Self::take`], without allocating.
    pub fn take_finding(&self) -> Option<Finding> {
        self.lock().waiting.pop_front()
    }

    /// How many findings are kept, polled or not.
    pub fn count(&self) -> usize {
        self.lock().kept.len()
    }

    /// One of those kept, oldest first. Allocates nothing.
    pub fn finding(&self, index: usize) -> Option<Finding> {
        self.lock().kept.get(index).cloned()
    }

    /// All that are kept, oldest first.
    pub fn findings(&self) -> Vec<Finding> {
        self.lock().kept.clone()
    }

    /// Stops keeping the findings that no longer hold. Those that wait can still be polled.
    pub fn retain(&self, holds: impl FnMut(&Finding) -> bool) {
        self.lock().kept.retain(holds);
    }

    /// Keeps these, which [`Self::findings`] gave earlier, in place of the present ones.
    pub fn restore(&self, findings: Vec<Finding>) {
        self.lock().kept.splice(.., findings);
    }

    pub fn listen(&self, listener: Option<Listener>) {
        self.lock().listener = listener;
    }

    fn lock(&self) -> MutexGuard<'_, Log> {
        lock(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ErrorKind, error, finding};

    #[test]
    fn a_polled_finding_is_still_kept_once() {
        let warnings = Warnings::default();
        for _ in 0..2 {
            warnings.report(finding!(Air, "dim").offer("air", "scan"));
            assert_eq!(warnings.take().as_deref(), Some("dim"));
        }
        let [kept] = &warnings.findings()[..] else { panic!("not one finding") };
        assert_eq!(kept.kind().name(), "air");
        assert_eq!(kept.options().collect::<Vec<_>>(), [("air", "scan")]);
    }

    #[test]
    fn a_flood_of_one_kind_does_not_hide_another() {
        let warnings = Warnings::default();
        (0..1000).for_each(|row| warnings.report(finding!(Pixels, "row {row}")));
        warnings.report(finding!(Misfit, "poor"));
        assert_eq!(warnings.count(), MOST_KEPT + 1);
        assert_eq!(warnings.finding(MOST_KEPT).unwrap().kind(), FindingKind::Misfit);
    }

    #[test]
    fn a_reworded_refusal_keeps_its_kind_and_options() {
        let cause =
            error!(Data, "too bright").about(FindingKind::Darks).offer("darks-from", "none");
        let refusal = cause.reworded(format!("scan.h5: {cause}"));
        assert_eq!(refusal.kind(), ErrorKind::Data);
        let expected = finding!(Darks, "scan.h5: too bright").offer("darks-from", "none");
        assert_eq!(refusal.finding(), &expected);
    }
}

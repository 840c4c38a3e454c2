//! Where pushed frames wait for a step.
//!
//! Every frame has a slot. A push fills a spare buffer and swaps it into the slot; a step borrows
//! the buffer out of the slot to read it. So the one lock that both take is held only to move a
//! pointer, and neither waits for the other's work.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use tomostep_base::Result;
use tomostep_base::memory::{filled, reserved};
use tomostep_base::parallel::lock;

use super::frame::Position;

/// Pushes that can copy at once, and one more for a frame that is replaced while a step reads it.
const SPARE_BUFFERS: usize = 4;

/// The slots of the mean dark and the two mean flats.
const MEAN_SLOTS: usize = 3;

/// The frames that are kept of a scan.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum FrameId {
    View(usize),
    Dark,
    /// The means of the flats from the first and from the second half of the scan.
    EarlyFlat,
    LateFlat,
    /// Single flats: the first few, for their noise; or one for each view.
    Flat(usize),
}

/// What is known of a frame.
#[derive(Clone, Copy, Default)]
pub(super) struct Label {
    /// The frames that it is the mean of; 0 if its slot is empty.
    pub frames: usize,
    /// Of a view.
    pub position: Option<Position>,
    /// Of a mean flat, in views.
    pub time: f64,
    pub exposure: Option<f64>,
}

/// How many slots there are.
#[derive(Clone, Copy)]
pub(super) struct Capacity {
    pub views: usize,
    pub single_flats: usize,
    /// 2 if the next scan may begin before a reset.
    pub scans: usize,
}

impl Capacity {
    pub fn buffers(self) -> usize {
        self.scans * self.slots() + SPARE_BUFFERS
    }

    fn slots(self) -> usize {
        self.views + MEAN_SLOTS + self.single_flats
    }

    fn index(self, id: FrameId) -> usize {
        match id {
            FrameId::View(view) => view,
            FrameId::Dark => self.views,
            FrameId::EarlyFlat => self.views + 1,
            FrameId::LateFlat => self.views + 2,
            FrameId::Flat(frame) => self.views + MEAN_SLOTS + frame,
        }
    }
}

#[derive(Default)]
struct Slot {
    /// `None` while a step reads it.
    buffer: Option<Vec<f32>>,
    label: Label,
    /// Changed since a step last asked.
    is_new: bool,
    /// A view that the image does not show yet.
    is_pending: bool,
}

impl Slot {
    fn is_full(&self) -> bool {
        self.label.frames > 0
    }

    fn clear(&mut self) {
        *self = Self { buffer: self.buffer.take(), ..Self::default() };
    }

    /// Empties it in a way that a step will notice.
    fn withdraw(&mut self) {
        let is_new = self.is_new || self.is_full();
        *self = Self { buffer: self.buffer.take(), is_new, ..Self::default() };
    }
}

#[derive(Default)]
struct ScanSlots {
    slots: Vec<Slot>,
    views_pushed: usize,
    /// Once the scan is finished, the flats and darks that were left out of its means.
    left_out: Option<usize>,
}

impl ScanSlots {
    fn is_finished(&self) -> bool {
        self.left_out.is_some()
    }
}

struct State {
    /// Steps read the first.
    scans: Vec<ScanSlots>,
    spare: Vec<Vec<f32>>,
    /// Whether a step has work for another reason than new frames.
    has_work: bool,
    waiting_threads: usize,
}

impl State {
    /// The scan that pushes go to.
    fn open_index(&self) -> usize {
        usize::from(self.scans[0].is_finished()).min(self.scans.len() - 1)
    }

    fn open_scan(&mut self) -> &mut ScanSlots {
        let index = self.open_index();
        &mut self.scans[index]
    }
}

pub(super) struct Slots {
    pub capacity: Capacity,
    state: Mutex<State>,
    buffer_returned: Condvar,
    work_came: Condvar,
    /// Whether the scan that steps read has changed since they last looked.
    has_news: AtomicBool,
    /// The views that have been pushed to it since then.
    pub unseen_views: AtomicUsize,
    /// Whether it was finished with views that no step has seen yet.
    pub has_last_views: AtomicBool,
}

impl Slots {
    pub fn new(capacity: Capacity, pixels: usize) -> Result<Self> {
        let slot = |_| Ok(Slot { buffer: Some(filled(pixels, f32::NAN)?), ..Slot::default() });
        let scan = |_| {
            let slots = (0..capacity.slots()).map(slot).collect::<Result<_>>()?;
            Ok(ScanSlots { slots, ..ScanSlots::default() })
        };
        let scans = (0..capacity.scans).map(scan).collect::<Result<_>>()?;
        let mut spare = reserved(SPARE_BUFFERS)?;
        for _ in 0..SPARE_BUFFERS {
            spare.push(filled(pixels, f32::NAN)?);
        }
        Ok(Self {
            capacity,
            state: Mutex::new(State { scans, spare, has_work: false, waiting_threads: 0 }),
            buffer_returned: Condvar::new(),
            work_came: Condvar::new(),
            has_news: AtomicBool::new(false),
            unseen_views: AtomicUsize::new(0),
            has_last_views: AtomicBool::new(false),
        })
    }

    /// The views that have been pushed to the scan that takes pushes; `None` if none does.
    pub fn views_pushed(&self) -> Option<usize> {
        Some(&*lock(&self.state).open_scan())
            .filter(|scan| !scan.is_finished())
            .map(|scan| scan.views_pushed)
    }

    pub fn publish(&self, id: FrameId, label: Label, fill: impl FnOnce(&mut [f32])) {
        let waiting = self.buffer_returned.wait_while(lock(&self.state), |s| s.spare.is_empty());
        let spare = waiting.unwrap_or_else(PoisonError::into_inner).spare.pop();
        let mut buffer = spare.expect("the wait ends when there is a spare buffer");
        fill(&mut buffer);
        let (state, is_view) = (&mut *lock(&self.state), matches!(id, FrameId::View(_)));
        let scan = state.open_scan();
        let slot = Slot { buffer: Some(buffer), label, is_new: true, is_pending: is_view };
        let old = std::mem::replace(&mut scan.slots[self.capacity.index(id)], slot);
        scan.views_pushed += usize::from(is_view);
        if is_view && state.open_index() == 0 {
            self.unseen_views.fetch_add(1, Ordering::Relaxed);
        }
        if let Some(buffer) = old.buffer {
            self.recycle(state, buffer);
        }
        self.announce(state);
    }

    pub fn withdraw_view(&self, view: usize) {
        let state = &mut *lock(&self.state);
        state.open_scan().slots[view].withdraw();
        self.announce(state);
    }

    pub fn withdraw_flats(&self) {
        let first = self.capacity.index(FrameId::EarlyFlat);
        lock(&self.state).open_scan().slots[first..].iter_mut().for_each(Slot::withdraw);
    }

    /// Ends the scan that takes pushes. Returns false if there was none to end.
    pub fn finish(&self, left_out: usize) -> bool {
        let state = &mut *lock(&self.state);
        let (is_next, scan) = (state.open_index() > 0, state.open_scan());
        // A scan that is finished twice must not end the next before it has begun.
        if scan.is_finished() || is_next && scan.views_pushed == 0 {
            return false;
        }
        let has_new_views = scan.slots[..self.capacity.views].iter().any(|slot| slot.is_new);
        self.has_last_views.fetch_or(has_new_views && !is_next, Ordering::Relaxed);
        self.announce(state);
        state.open_scan().left_out = Some(left_out);
        true
    }

    /// Tells steps of a change in the scan that takes pushes, if it is theirs.
    fn announce(&self, state: &State) {
        if state.open_index() == 0 {
            self.has_news.store(true, Ordering::Relaxed);
            self.wake(state);
        }
    }

    /// Waking costs a system call, so this and [`Self::recycle`] do so only if a thread may wait.
    fn wake(&self, state: &State) {
        if state.waiting_threads > 0 {
            self.work_came.notify_all();
        }
    }

    fn recycle(&self, state: &mut State, buffer: Vec<f32>) {
        state.spare.push(buffer);
        if state.spare.len() == 1 {
            self.buffer_returned.notify_all();
        }
    }

    pub fn set_has_work(&self, has_work: bool) {
        let state = &mut *lock(&self.state);
        state.has_work = has_work;
        self.wake(state);
    }

    /// Returns false if the time ran out first.
    pub fn wait_for_work(&self, timeout: Duration) -> bool {
        let is_idle = |state: &mut State| !state.has_work && !self.has_news.load(Ordering::Relaxed);
        let mut state = lock(&self.state);
        state.waiting_threads += 1;
        let waited = self.work_came.wait_timeout_while(state, timeout, is_idle);
        let mut state = waited.unwrap_or_else(PoisonError::into_inner).0;
        state.waiting_threads -= 1;
        !is_idle(&mut state)
    }

    pub fn pending_views(&self) -> usize {
        let state = lock(&self.state);
        state.scans.iter().flat_map(|scan| &scan.slots).filter(|slot| slot.is_pending).count()
    }

    /// Notes that the image shows every view that steps have seen.
    pub fn mark_taken_in(&self) {
        lock(&self.state).scans[0].slots.iter_mut().for_each(|slot| slot.is_pending &= slot.is_new);
    }

    /// A step looks at what is new. Tells the flats and darks that were left out, if the scan is
    /// finished; no frame can then slip in between this look and the end.
    pub fn begin_look(&self) -> Option<usize> {
        let state = lock(&self.state);
        self.has_news.store(false, Ordering::Relaxed);
        self.unseen_views.store(0, Ordering::Relaxed);
        self.has_last_views.store(false, Ordering::Relaxed);
        state.scans[0].left_out
    }

    /// If a slot has changed since this was last asked, whether it holds a frame now.
    pub fn take_change(&self, id: FrameId) -> Option<bool> {
        let slot = &mut lock(&self.state).scans[0].slots[self.capacity.index(id)];
        std::mem::take(&mut slot.is_new).then(|| slot.is_full())
    }

    /// Shows `reader` a slot's frame, unless it is empty. One reader at a time.
    pub fn read<T>(&self, id: FrameId, reader: impl FnOnce(&[f32], Label) -> T) -> Option<T> {
        let index = self.capacity.index(id);
        let (buffer, label) = {
            let mut state = lock(&self.state);
            let slot = state.scans[0].slots.get_mut(index).filter(|slot| slot.is_full())?;
            (slot.buffer.take()?, slot.label)
        };
        let outcome = reader(&buffer, label);
        let state = &mut *lock(&self.state);
        match &mut state.scans[0].slots[index].buffer {
            lent @ None => *lent = Some(buffer),
            Some(_) => self.recycle(state, buffer),
        }
        Some(outcome)
    }

    /// Forgets the views that steps read. Returns true if they now read a next scan that was
    /// already taking pushes; it inherits the flats and the dark unless it has its own.
    pub fn reset(&self) -> bool {
        let state = &mut *lock(&self.state);
        let (has_next, views) = (state.open_index() > 0, self.capacity.views);
        let (last, next) = state.scans.split_first_mut().expect("there is room for a scan");
        last.slots[..views].iter_mut().for_each(Slot::clear);
        (last.views_pushed, last.left_out) = (0, None);
        if has_next {
            let (next, flats) = (&mut next[0], self.capacity.index(FrameId::EarlyFlat));
            for kind in [views..flats, flats..self.capacity.slots()] {
                let (old, new) = (&mut last.slots[kind.clone()], &mut next.slots[kind]);
                match new.iter().any(Slot::is_full) {
                    true => new.iter_mut().for_each(|slot| slot.is_new = true),
                    false => new.swap_with_slice(old),
                }
                old.iter_mut().for_each(Slot::clear);
            }
            std::mem::swap(last, next);
        }
        self.has_news.store(has_next, Ordering::Relaxed);
        self.has_last_views.store(false, Ordering::Relaxed);
        self.wake(state);
        has_next
    }
}

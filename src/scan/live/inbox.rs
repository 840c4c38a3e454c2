//! Where pushed frames wait for a step.
//!
//! Every frame has a slot. A push fills a spare buffer and swaps it into the slot; a step borrows
//! the buffer out of the slot to read it. So the one lock that both take is held only to move a
//! pointer, and neither waits for the other's work.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};

use tomostep_base::memory::{filled, reserved};
use tomostep_base::parallel::lock;
use tomostep_base::{Result, ensure, error};
use tomostep_options::table::{BIN, ZINGERS};
use tomostep_options::{Options, choices};

use super::references::RunningMean;
use super::samples::Samples;
use crate::binning::Binning;
use crate::noise::NOISE_FLATS;

/// Pushes that can copy at once, and one more for a frame that is replaced while a step reads it.
const SPARE_BUFFERS: usize = 4;

/// The slots of the mean dark and the two mean flats.
const MEAN_SLOTS: usize = 3;

/// The frames that an inbox keeps.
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

#[derive(Default)]
struct Slot {
    /// `None` while a step reads it.
    buffer: Option<Vec<f32>>,
    /// A view's angle; a mean flat's time, in views.
    label: f64,
    /// The frames that it is the mean of; 0 if it is empty.
    frames: usize,
    /// Pushed since a step last asked.
    is_new: bool,
}

struct Buffers {
    slots: Vec<Slot>,
    spare: Vec<Vec<f32>>,
    views_pushed: usize,
    finished: bool,
}

/// Shared among pushes only.
struct References {
    dark: RunningMean,
    flats: [RunningMean; 2],
    single_flats: usize,
    scratch: Vec<f32>,
    /// The darks and the flats of the scan before, which serve until new ones come.
    inherited: [bool; 2],
}

pub struct Inbox {
    views: usize,
    pub(super) binning: Binning,
    /// The binned rows that are kept, ascending.
    pub(super) rows: Vec<usize>,
    pub(super) per_view_flats: bool,
    zingers: bool,
    buffers: Mutex<Buffers>,
    buffer_returned: Condvar,
    references: Mutex<References>,
    /// Whether the scan was finished with views that no step has seen yet.
    pub has_last_views: AtomicBool,
}

impl Inbox {
    /// An inbox for the binned (views, rows, channels), that keeps some of the rows.
    pub(super) fn new(shape: [usize; 3], rows: Vec<usize>, options: &Options) -> Result<Self> {
        let [views, height, channels] = shape;
        let pixels = rows.len() * channels;
        let buffers = |count: usize| (0..count).map(|_| filled(pixels, f32::NAN));
        let slot = |buffer: Result<_>| Ok(Slot { buffer: Some(buffer?), ..Slot::default() });
        let slots = buffers(Self::slots(views, options)).map(slot).collect::<Result<_>>()?;
        let mut spare = reserved(SPARE_BUFFERS)?;
        for buffer in buffers(SPARE_BUFFERS) {
            spare.push(buffer?);
        }
        let bin = options.value(BIN) as usize;
        Ok(Self {
            views,
            binning: Binning::new([height * bin, channels * bin], options),
            rows,
            per_view_flats: options.is(choices::Flats::PerView),
            zingers: options.flag(ZINGERS),
            buffers: Mutex::new(Buffers { slots, spare, views_pushed: 0, finished: false }),
            buffer_returned: Condvar::new(),
            has_last_views: AtomicBool::new(false),
            references: Mutex::new(References {
                dark: RunningMean::new(pixels, false)?,
                flats: [RunningMean::new(pixels, true)?, RunningMean::new(pixels, true)?],
                single_flats: 0,
                scratch: filled(pixels, 0.0)?,
                inherited: [false; 2],
            }),
        })
    }

    /// The bytes that an inbox takes for each detector pixel that it keeps.
    pub(super) fn bytes_per_pixel(views: usize, options: &Options) -> usize {
        4 * (Self::slots(views, options) + SPARE_BUFFERS + 1) + 3 * RunningMean::BYTES_PER_PIXEL
    }

    fn slots(views: usize, options: &Options) -> usize {
        views + MEAN_SLOTS + if options.is(choices::Flats::PerView) { views } else { NOISE_FLATS }
    }

    fn index(&self, id: FrameId) -> usize {
        match id {
            FrameId::View(view) => view,
            FrameId::Dark => self.views,
            FrameId::EarlyFlat => self.views + 1,
            FrameId::LateFlat => self.views + 2,
            FrameId::Flat(frame) => self.views + MEAN_SLOTS + frame,
        }
    }

    pub fn push_views(&self, views: &[usize], angles: &[f64], frames: Samples) -> Result<()> {
        let count = views.len();
        ensure!(angles.len() == count, Argument, "{count} views come with {} angles", angles.len());
        for (&view, angle) in views.iter().zip(angles) {
            let planned = self.views;
            ensure!(view < planned, Argument, "view {view} is not among the {planned} planned");
            ensure!(angle.is_finite(), Argument, "the angle of view {view} is {angle}");
        }
        let binning = self.admit(frames, count)?;
        let pixels = binning.detector[0] * binning.detector[1];
        for (index, (&view, &angle)) in views.iter().zip(angles).enumerate() {
            let frame = frames.part(index * pixels..(index + 1) * pixels);
            self.publish(FrameId::View(view), angle, 1, |out| {
                frame.copy_rows(binning, &self.rows, out);
            });
        }
        Ok(())
    }

    pub fn push_dark(&self, frame: Samples) -> Result<()> {
        let binning = self.admit(frame, 1)?;
        let References { dark, scratch, inherited, .. } = &mut *lock(&self.references);
        if std::mem::take(&mut inherited[0]) {
            dark.clear();
        }
        frame.copy_rows(binning, &self.rows, scratch);
        if dark.add(scratch) {
            self.publish(FrameId::Dark, 0.0, dark.kept(), |out| dark.read(self.zingers, out));
        }
        Ok(())
    }

    pub fn push_flat(&self, frame: Samples) -> Result<()> {
        let binning = self.admit(frame, 1)?;
        let References { flats, single_flats, scratch, inherited, .. } =
            &mut *lock(&self.references);
        if std::mem::take(&mut inherited[1]) {
            flats.iter_mut().for_each(RunningMean::clear);
            *single_flats = 0;
            let mut buffers = lock(&self.buffers);
            for slot in &mut buffers.slots[self.index(FrameId::EarlyFlat)..] {
                (slot.is_new, slot.frames) = (slot.is_new || slot.frames > 0, 0);
            }
        }
        frame.copy_rows(binning, &self.rows, scratch);
        if self.per_view_flats {
            let views = self.views;
            ensure!(*single_flats < views, State, "each of the {views} views has its flat already");
        } else {
            let pushed = lock(&self.buffers).views_pushed.min(self.views);
            let is_late = 2 * pushed >= self.views;
            let (mean, id) =
                (&mut flats[usize::from(is_late)], [FrameId::EarlyFlat, FrameId::LateFlat]);
            if !mean.add(scratch) {
                return Ok(());
            }
            self.publish(id[usize::from(is_late)], pushed as f64 - 0.5, mean.kept(), |out| {
                mean.read(self.zingers, out);
            });
        }
        if self.per_view_flats || *single_flats < NOISE_FLATS {
            self.publish(FrameId::Flat(*single_flats), 0.0, 1, |out| out.copy_from_slice(scratch));
            *single_flats += 1;
        }
        Ok(())
    }

    pub fn finish(&self) {
        let mut buffers = lock(&self.buffers);
        buffers.finished = true;
        if buffers.slots[..self.views].iter().any(|slot| slot.is_new) {
            self.has_last_views.store(true, Ordering::Relaxed);
        }
    }

    /// Checks that `count` frames may be pushed now, and gives their binning.
    pub(super) fn admit(&self, frames: Samples, count: usize) -> Result<Binning> {
        ensure!(
            !self.is_finished(),
            State,
            "the scan is finished; reset the session to start the next one"
        );
        let length = frames.len();
        let fitting = length.checked_div(count).filter(|pixels| pixels * count == length);
        let fitting = fitting.and_then(|pixels| self.binning.fitting(pixels));
        fitting.or((count == 0 && length == 0).then_some(self.binning)).ok_or_else(|| {
            let [rows, channels] = self.binning.detector;
            error!(Argument, "{length} values were pushed for {count} x {rows} x {channels} pixels")
        })
    }

    fn publish(&self, id: FrameId, label: f64, frames: usize, fill: impl FnOnce(&mut [f32])) {
        let waiting = self.buffer_returned.wait_while(lock(&self.buffers), |s| s.spare.is_empty());
        let spare = waiting.unwrap_or_else(PoisonError::into_inner).spare.pop();
        let mut buffer = spare.expect("the wait ends when there is a spare buffer");
        fill(&mut buffer);
        let buffers = &mut *lock(&self.buffers);
        let slot = Slot { buffer: Some(buffer), label, frames, is_new: true };
        let old = std::mem::replace(&mut buffers.slots[self.index(id)], slot);
        buffers.views_pushed += usize::from(matches!(id, FrameId::View(_)));
        if let Some(buffer) = old.buffer {
            self.recycle(buffers, buffer);
        }
    }

    fn recycle(&self, buffers: &mut Buffers, buffer: Vec<f32>) {
        buffers.spare.push(buffer);
        // Waking costs a system call, and a push waits only while there is no spare buffer.
        if buffers.spare.len() == 1 {
            self.buffer_returned.notify_all();
        }
    }

    pub(super) fn is_finished(&self) -> bool {
        lock(&self.buffers).finished
    }

    /// Whether a slot has changed since this was last asked.
    pub(super) fn take_change(&self, id: FrameId) -> bool {
        std::mem::take(&mut lock(&self.buffers).slots[self.index(id)].is_new)
    }

    /// Shows `reader` a slot's frame, label and count of frames, unless it is empty. One reader
    /// at a time.
    pub(super) fn read<T>(
        &self,
        id: FrameId,
        reader: impl FnOnce(&[f32], f64, usize) -> T,
    ) -> Option<T> {
        let index = self.index(id);
        let (buffer, label, frames) = {
            let mut buffers = lock(&self.buffers);
            let slot = buffers.slots.get_mut(index).filter(|slot| slot.frames > 0)?;
            (slot.buffer.take()?, slot.label, slot.frames)
        };
        let outcome = reader(&buffer, label, frames);
        let buffers = &mut *lock(&self.buffers);
        match &mut buffers.slots[index].buffer {
            lent @ None => *lent = Some(buffer),
            Some(_) => self.recycle(buffers, buffer),
        }
        Some(outcome)
    }

    /// The flats and darks that were left out of their means.
    pub(super) fn left_out(&self) -> usize {
        let References { dark, flats, .. } = &*lock(&self.references);
        dark.left_out() + flats.iter().map(RunningMean::left_out).sum::<usize>()
    }

    /// Makes way for the next scan.
    pub(super) fn reset(&self) {
        lock(&self.references).inherited = [true; 2];
        let mut buffers = lock(&self.buffers);
        for slot in &mut buffers.slots[..self.views] {
            (slot.frames, slot.is_new) = (0, false);
        }
        (buffers.views_pushed, buffers.finished) = (0, false);
    }
}

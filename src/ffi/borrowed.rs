//! Frames that stay in the caller's memory, and are copied only if it takes them back too early.

use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock};

use tomostep_base::{Result, ensure, error, memory};
use tomostep_geometry::check_scan_shape;
use tomostep_scan::Frames;

use super::pointers::In;
use super::samples::Sample;

/// A session holds a clone for as long as it may still read a loan's frames.
pub(super) type Claim = Arc<()>;

/// A data handle's hold on the caller's memory, which ends when this is dropped.
pub(super) struct Loan {
    frames: Arc<dyn Returnable>,
    claim: Claim,
}

impl Loan {
    pub fn new<T: Sample>(samples: In<T>, length: usize, shape: [usize; 3]) -> Result<Self> {
        check_scan_shape(shape)?;
        let [frames, rows, channels] = shape;
        ensure!(
            samples.slice(length, "samples")?.len() == frames * rows * channels,
            Argument,
            "the buffer holds {length} samples, not {frames} x {rows} x {channels}"
        );
        let frames = Borrowed { shape, memory: RwLock::new(Memory::Lent(samples)) };
        Ok(Self { frames: Arc::new(frames), claim: Claim::default() })
    }

    pub fn frames(&self) -> Arc<dyn Frames> {
        self.frames.clone()
    }

    pub fn claim(&self) -> Claim {
        Arc::clone(&self.claim)
    }

    /// Readies the loan to end, by copying the frames if a session has yet to read them.
    pub fn settle(&self) -> Result<()> {
        if Arc::strong_count(&self.claim) > 1 { self.frames.copy() } else { Ok(()) }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.frames.give_back();
    }
}

trait Returnable: Frames {
    fn copy(&self) -> Result<()>;

    /// Waits for reads in progress, and allows no more of the caller's memory.
    fn give_back(&self);
}

struct Borrowed<T> {
    shape: [usize; 3],
    memory: RwLock<Memory<T>>,
}

enum Memory<T> {
    Lent(In<T>),
    Copied(Vec<T>),
    GivenBack,
}

impl<T: Sample> Borrowed<T> {
    fn with<R>(&self, work: impl FnOnce(&[T]) -> Result<R>) -> Result<R> {
        match &*self.memory.read().unwrap_or_else(PoisonError::into_inner) {
            Memory::Lent(samples) => work(samples.slice(self.shape.iter().product(), "samples")?),
            Memory::Copied(samples) => work(samples),
            Memory::GivenBack => Err(error!(State, "the data that held these frames is destroyed")),
        }
    }

    fn replace_if_lent(&self, replacement: Memory<T>) {
        let mut memory = self.memory.write().unwrap_or_else(PoisonError::into_inner);
        if matches!(*memory, Memory::Lent(_)) {
            *memory = replacement;
        }
    }
}

impl<T: Sample> Returnable for Borrowed<T> {
    fn copy(&self) -> Result<()> {
        let mut copy = memory::reserved(self.shape.iter().product())?;
        self.with(|samples| {
            copy.extend_from_slice(samples);
            Ok(())
        })?;
        self.replace_if_lent(Memory::Copied(copy));
        Ok(())
    }

    fn give_back(&self) {
        self.replace_if_lent(Memory::GivenBack);
    }
}

impl<T: Sample> Frames for Borrowed<T> {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn saturation(&self) -> Option<f32> {
        T::SATURATION
    }

    fn read(&self, frames: Range<usize>, rows: Range<usize>, out: &mut [f32]) -> Result<()> {
        let [_, height, channels] = self.shape;
        let band = rows.len() * channels;
        self.with(|samples| {
            for (index, frame) in frames.enumerate() {
                let from = &samples[(frame * height + rows.start) * channels..][..band];
                for (to, from) in out[index * band..][..band].iter_mut().zip(from) {
                    *to = from.to_f32();
                }
            }
            Ok(())
        })
    }
}

//! Reading the next slab's frames while the present slab is solved.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_base::parallel::lock;
use tomostep_scan::{Frames, Scan};

/// Values to read between looks at the request to stop.
const BATCH: usize = 1 << 24;

/// A scan whose large stacks can each hold one band of rows in memory.
pub(super) struct ReadAhead {
    pub scan: Scan,
    stacks: Vec<Arc<Buffered>>,
}

struct Buffered {
    source: Arc<dyn Frames>,
    band: Mutex<Arc<Band>>,
}

/// Some rows of every frame.
#[derive(Default)]
struct Band {
    rows: Range<usize>,
    values: Vec<f32>,
}

impl ReadAhead {
    pub fn new(scan: &Scan) -> Self {
        let mut scan = scan.clone();
        let buffer = |stack: &mut Arc<dyn Frames>| {
            let buffered = Arc::new(Buffered { source: stack.clone(), band: Mutex::default() });
            *stack = buffered.clone();
            buffered
        };
        let large = [&mut scan.counts, &mut scan.line_integrals, &mut scan.weights];
        let stacks = large.into_iter().flatten().map(buffer).collect();
        Self { scan, stacks }
    }

    /// The bytes that a band of this many stored rows takes.
    pub fn memory(&self, rows: usize) -> u64 {
        let of_stack =
            |[frames, _, channels]: [usize; 3]| frames * rows * channels * size_of::<f32>();
        self.stacks.iter().map(|stack| of_stack(stack.shape()) as u64).sum()
    }

    /// Replaces the band. If that fails or is stopped, reads go to the source, and fail there.
    pub fn fetch(&self, rows: Range<usize>, stop: &AtomicBool) {
        for stack in &self.stacks {
            let mut values =
                Arc::into_inner(std::mem::take(&mut *lock(&stack.band))).unwrap_or_default().values;
            if matches!(stack.read_band(&rows, &mut values, stop), Ok(true)) {
                *lock(&stack.band) = Arc::new(Band { rows: rows.clone(), values });
            }
        }
    }
}

impl Buffered {
    fn read_band(
        &self,
        rows: &Range<usize>,
        values: &mut Vec<f32>,
        stop: &AtomicBool,
    ) -> Result<bool> {
        let [frames, _, channels] = self.shape();
        let frame = rows.len() * channels;
        if values.len() < frames * frame {
            *values = filled(frames * frame, 0.0)?;
        }
        let step = BATCH.div_ceil(frame);
        for (first, out) in
            (0..).step_by(step).zip(values[..frames * frame].chunks_mut(step * frame))
        {
            if stop.load(Ordering::Relaxed) {
                return Ok(false);
            }
            self.source.read(first..first + out.len() / frame, rows.clone(), out)?;
        }
        Ok(true)
    }
}

impl Frames for Buffered {
    fn shape(&self) -> [usize; 3] {
        self.source.shape()
    }

    fn saturation(&self) -> Option<f32> {
        self.source.saturation()
    }

    fn read(&self, frames: Range<usize>, rows: Range<usize>, out: &mut [f32]) -> Result<()> {
        let band = lock(&self.band).clone();
        if rows.is_empty() || rows.start < band.rows.start || rows.end > band.rows.end {
            return self.source.read(frames, rows, out);
        }
        let channels = self.shape()[2];
        for (frame, out) in frames.zip(out.chunks_exact_mut(rows.len() * channels)) {
            let start = (frame * band.rows.len() + rows.start - band.rows.start) * channels;
            out.copy_from_slice(&band.values[start..][..out.len()]);
        }
        Ok(())
    }
}

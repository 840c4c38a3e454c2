//! Reading the image from any thread, even during a step.
//!
//! There is no second copy of the image. A reader asks for the engine, the step stops as it would
//! for its budget, and goes on when the reader is done.

use std::ops::{Deref, DerefMut, Range};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use tomostep_base::parallel::lock;
use tomostep_base::{Result, ensure};

use super::images::check_length;
use super::life::unprepared;
use crate::engine::Engine;

/// Voxels that are converted at a time, on the stack.
const RUN: usize = 1024;

/// An axis of the image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    /// A plane across it is a slice, as (row, column).
    Slice,
    /// A plane across it is (slice, column).
    Row,
    /// A plane across it is (slice, row).
    Column,
}

#[derive(Default)]
struct Shared {
    /// Held while waiting for the engine, so that a step cannot take it back first.
    turnstile: Mutex<()>,
    is_wanted: AtomicBool,
    engine: Mutex<Option<Box<dyn Engine>>>,
    /// Changes only under the lock of the engine.
    shape: Mutex<Option<[usize; 3]>>,
}

impl Shared {
    fn lock(&self) -> EngineGuard<'_> {
        let _turn = lock(&self.turnstile);
        self.is_wanted.store(true, Ordering::Relaxed);
        let engine = lock(&self.engine);
        self.is_wanted.store(false, Ordering::Relaxed);
        EngineGuard(engine)
    }
}

/// Reads a prepared session's image from any thread, without allocating.
///
/// A read pauses a step in progress for as long as it copies, and waits for any other call on the
/// session to end. It sees the image as a step that ran out of time would leave it.
#[derive(Clone, Default)]
pub struct Viewer(Arc<Shared>);

impl Viewer {
    /// The image's (slices, rows, columns).
    pub fn shape(&self) -> Result<[usize; 3]> {
        self.shape_if_prepared().ok_or_else(unprepared)
    }

    /// Copies out the plane across `axis` at `index`, in C order.
    pub fn read_plane(&self, axis: Axis, index: usize, out: &mut [f32]) -> Result<()> {
        self.read(Some((axis, index)), out, |value| value)
    }

    /// [`Self::read_plane`] for a display: `window[0]` and below become 0, and `window[1]` and
    /// above 65535.
    pub fn read_plane_u16(
        &self,
        axis: Axis,
        index: usize,
        window: [f64; 2],
        out: &mut [u16],
    ) -> Result<()> {
        self.read(Some((axis, index)), out, levels(window)?)
    }

    /// The whole image, in the same way.
    pub fn read_image_u16(&self, window: [f64; 2], out: &mut [u16]) -> Result<()> {
        self.read(None, out, levels(window)?)
    }

    pub(crate) fn shape_if_prepared(&self) -> Option<[usize; 3]> {
        *lock(&self.0.shape)
    }

    /// Puts an engine where readers find it.
    pub(super) fn share(&self, engine: Box<dyn Engine>, shape: [usize; 3]) -> SharedEngine {
        let mut place = self.0.lock();
        (*place.0, *lock(&self.0.shape)) = (Some(engine), Some(shape));
        SharedEngine(Arc::clone(&self.0))
    }

    fn read<T>(
        &self,
        plane: Option<(Axis, usize)>,
        out: &mut [T],
        convert: impl Fn(f32) -> T,
    ) -> Result<()> {
        let engine = self.0.lock();
        let mut sides = self.shape()?.map(|side| 0..side);
        if let Some((axis, index)) = plane {
            let (side, name) =
                (&mut sides[axis as usize], ["slices", "rows", "columns"][axis as usize]);
            ensure!(
                index < side.end,
                Argument,
                "{index} is not among the image's {} {name}",
                side.end
            );
            *side = index..index + 1;
        }
        check_length("image", out.len(), sides.each_ref().map(Range::len))?;
        let [slices, rows, columns] = sides;
        let lines = slices.flat_map(|slice| rows.clone().map(move |row| (slice, row)));
        let mut values = [0.0; RUN];
        for ((slice, row), line) in lines.zip(out.chunks_exact_mut(columns.len())) {
            for (column, run) in columns.clone().step_by(RUN).zip(line.chunks_mut(RUN)) {
                engine.read_voxels([slice, row, column], &mut values[..run.len()]);
                run.iter_mut().zip(&values).for_each(|(out, &value)| *out = convert(value));
            }
        }
        Ok(())
    }
}

fn levels([low, high]: [f64; 2]) -> Result<impl Fn(f32) -> u16> {
    let scale = f64::from(u16::MAX) / (high - low);
    ensure!(
        scale.is_finite() && scale > 0.0,
        Argument,
        "a window must run from a lower to a higher number, not from {low} to {high}"
    );
    // The cast saturates.
    Ok(move |value| ((f64::from(value) - low) * scale + 0.5) as u16)
}

/// A run's engine, which viewers find until this is dropped.
pub(crate) struct SharedEngine(Arc<Shared>);

impl SharedEngine {
    pub fn lock(&self) -> EngineGuard<'_> {
        self.0.lock()
    }

    /// Set while a viewer waits for the lock.
    pub fn is_wanted(&self) -> &AtomicBool {
        &self.0.is_wanted
    }

    pub fn read_slices(&self, first: usize, out: &mut [f32]) {
        self.lock().read_slices(first, out);
    }
}

impl Drop for SharedEngine {
    fn drop(&mut self) {
        let mut place = self.0.lock();
        (*lock(&self.0.shape), *place.0) = (None, None);
    }
}

pub(crate) struct EngineGuard<'a>(MutexGuard<'a, Option<Box<dyn Engine>>>);

impl Deref for EngineGuard<'_> {
    type Target = dyn Engine;

    fn deref(&self) -> &Self::Target {
        self.0.as_deref().expect("a prepared session has an engine")
    }
}

impl DerefMut for EngineGuard<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.0.as_deref_mut().expect("a prepared session has an engine")
    }
}

//! Sessions: one reconstruction
//!
//! Create, set options, ask for the memory if you like, prepare, step until a step returns
//! something other than TOMOSTEP_OK, read the image. Then reset for the next scan, or destroy.

#![allow(non_camel_case_types)] // These are the header's names.

use std::time::Duration;

use tomostep_base::{Result, ensure};

use super::call::{call, call_for_status, status_code};
use super::handles::{tomostep_data, tomostep_geometry, tomostep_session};
use super::pointers::{Context, Growing, Out, shape_places};
use super::slots::SessionSlot;
use crate::Session;

/// The state of a run after its latest step.
#[repr(C)]
pub struct tomostep_report {
    /// Set this to sizeof(tomostep_report) before the call.
    pub size: usize,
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

/// Hears how far a long call has come, from 0 to 1, on the thread that made the call. Return 0 to go
/// on, or anything else to cancel. It must not throw.
pub type tomostep_progress_callback = Option<extern "C" fn(fraction: f64, context: Context) -> i32>;

// SAFETY: the struct is `repr(C)` and starts with its size.
unsafe impl Growing for tomostep_report {
    const FIRST_SIZE: usize = 80;
}

/// Makes a session from a geometry and data as they are now. Either may then be changed, used for
/// another session or destroyed.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_create(
    geometry: tomostep_geometry,
    data: tomostep_data,
    session: Out<tomostep_session>,
) -> i32 {
    call(|| {
        let place = session.place("session")?;
        let geometry = geometry.with(|geometry| Ok(geometry.clone()))?;
        let slot = data.with(|source| SessionSlot::new(&geometry, source))?;
        place.put(tomostep_session::new(slot)?);
        Ok(())
    })
}

/// The bytes that prepare will take, with the options as they are. Before prepare, this reads a few
/// rows of the data, on the calling thread.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_get_memory(session: tomostep_session, bytes: Out<u64>) -> i32 {
    call(|| {
        bytes.place("bytes")?.put(session.with(Session::memory)?);
        Ok(())
    })
}

/// The shape of the image. Before prepare, this reads a few rows in the same way; after it, it
/// is never busy.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_get_shape(
    session: tomostep_session,
    slices: Out<usize>,
    rows: Out<usize>,
    columns: Out<usize>,
) -> i32 {
    call(|| {
        let put = shape_places([slices, rows, columns])?;
        let known = session.slot()?.viewer.shape_if_prepared();
        known.map_or_else(|| session.with(Session::shape), Ok).map(put)
    })
}

/// Starts the threads, takes all the memory, reads the data and makes the first image. The session
/// then has no file open. If this fails, the options may be changed and the call repeated.
///
/// Returns TOMOSTEP_CANCELLED if tomostep_session_cancel is called meanwhile. The session then stays
/// unprepared, and its steps return the same until it is prepared.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_prepare(session: tomostep_session) -> i32 {
    call_for_status(|| {
        session.prepare_by(|session| {
            // An earlier cancel is meant for the first step.
            let (canceller, was_waiting) = (session.canceller(), session.canceller.take());
            let outcome = session.prepare_with_progress(|_| true);
            if was_waiting {
                canceller.cancel();
            }
            outcome
        })
    })
}

/// The same, with a callback that hears of it some 50 times a second and may cancel it; it may be
/// null. An earlier cancel that no step has used up stops this too.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_prepare_with_progress(
    session: tomostep_session,
    progress: tomostep_progress_callback,
    context: Context,
) -> i32 {
    let go_on = |fraction| progress.is_none_or(|hear| hear(fraction, context) == 0);
    call_for_status(|| session.prepare_by(|session| session.prepare_with_progress(go_on)))
}

/// Runs one iteration, or as much of it as fits in `seconds`; 0 sets no limit. In a live session,
/// new views may cut the iteration short.
///
/// Returns TOMOSTEP_OK while there is more to do, or else TOMOSTEP_CONVERGED,
/// TOMOSTEP_ITERATION_LIMIT, TOMOSTEP_TIME_UP, TOMOSTEP_CANCELLED or TOMOSTEP_WAITING. After any
/// of these the image is valid, and another step is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_step(session: tomostep_session, seconds: f64) -> i32 {
    call_for_status(|| session.with(|session| session.step(budget(seconds)?)).map(status_code))
}

/// Fills in the report of a prepared session.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_get_report(
    session: tomostep_session,
    report: Out<tomostep_report>,
) -> i32 {
    call(|| {
        session.with(|session| {
            let now = session.report()?;
            report.place("report")?.put_known_fields(tomostep_report {
                size: 0,
                iterations: now.iterations,
                cost: now.cost,
                change: now.change,
                work: now.work,
                step_seconds: now.step_seconds,
                total_seconds: now.total_seconds,
                views: now.views,
                zero_rays: now.zero_rays,
                unusable_rays: now.unusable_rays,
                misfit: now.misfit,
            })
        })
    })
}

/// Makes the step in progress, or else the next one, return TOMOSTEP_CANCELLED. Never busy. It
/// takes a lock for a moment, so do not call it from a signal handler.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_cancel(session: tomostep_session) -> i32 {
    call(|| session.slot().map(|slot| slot.canceller.cancel()))
}

/// Starts a new run in the same memory, from the present image if `keep_image` is not 0. A live
/// session forgets its views, but keeps its flats and darks until new ones are pushed.
///
/// A cancel meanwhile makes this and the next step return TOMOSTEP_CANCELLED. The steps after that
/// finish the first image.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_reset(session: tomostep_session, keep_image: i32) -> i32 {
    call_for_status(|| {
        session.with(|session| session.reset_for_status(keep_image != 0)).map(status_code)
    })
}

/// Reads another scan into the memory of a prepared session that is not live, and then resets it.
///
/// The scanner and the shape must be the same, and each angle within a view of the first scan's. The
/// grid, the solver and the options that were set stay; the center, the gain and the strength of the
/// prior are chosen anew where they are automatic. If the frames cannot be read to their end, the
/// session keeps its image, and refuses to step until it has another scan.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_replace_scan(
    session: tomostep_session,
    geometry: tomostep_geometry,
    data: tomostep_data,
    keep_image: i32,
) -> i32 {
    call_for_status(|| {
        let (slot, geometry) = (session.slot()?, geometry.with(|geometry| Ok(geometry.clone()))?);
        // The data stay locked, so that their loans cannot end meanwhile.
        data.with(|source| {
            Ok(session.with(|session| {
                let status =
                    session.replace_scan_for_status(&geometry, &source.data, keep_image != 0)?;
                slot.inbox.inherit(source.data.warnings.clone());
                Ok(status_code(status))
            }))
        })?
    })
}

/// Destroys a session, and waits for its threads to end. One in mid-step gives TOMOSTEP_ERROR_BUSY
/// and lives on: cancel it, let the step return, and then destroy it.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_destroy(session: tomostep_session) -> i32 {
    call(|| {
        let slot = session.slot()?;
        let mut held = slot.hold()?;
        session.remove()?;
        slot.inbox.listen(None);
        *held = None;
        Ok(())
    })
}

fn budget(seconds: f64) -> Result<Option<Duration>> {
    ensure!(seconds >= 0.0, Argument, "a step's time must be 0 or more seconds, not {seconds}");
    Ok(Duration::try_from_secs_f64(seconds).ok().filter(|_| seconds > 0.0))
}

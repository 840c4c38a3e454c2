//! Live reconstruction
//!
//! A session made from empty data takes its views while it runs. The geometry's angles are the
//! planned ones, and set how many views there is room for. After prepare, one thread pushes while
//! another steps. A push copies its samples and returns: it is never busy, and never waits for a
//! step. Views may come in any order, be dropped or be replaced, and flats may come first or last.
//! Views are counts; for line integrals p, push exp(-p) and a flat of ones.

#![allow(non_camel_case_types)] // These are the header's names.

use std::ffi::{c_char, c_void};
use std::time::Duration;

use tomostep_base::{Result, ensure, error};

use super::call::{call, call_for_status};
use super::data::{TOMOSTEP_ROLE_COUNTS, TOMOSTEP_ROLE_DARKS, TOMOSTEP_ROLE_FLATS};
use super::handles::{tomostep_data, tomostep_session};
use super::pointers::{Growing, In, Out};
use super::samples::{Sample, typed};
use super::status::{TOMOSTEP_COMPLETE, TOMOSTEP_OK, TOMOSTEP_TIME_UP};
use crate::{Feed, Follower, Frame, Samples};

/// All that may be said of a pushed frame. Leave at 0 what does not apply.
#[repr(C)]
pub struct tomostep_frame {
    /// Set this to sizeof(tomostep_frame).
    pub size: usize,
    /// TOMOSTEP_ROLE_COUNTS, TOMOSTEP_ROLE_FLATS or TOMOSTEP_ROLE_DARKS.
    pub role: i32,
    /// For counts, the view's index.
    pub view: usize,
    /// For counts, the angle as measured. A geometry made from vectors ignores it.
    pub angle: f64,
    /// Or the view's twelve numbers as measured, if the geometry was made from vectors.
    pub vectors: In<f64>,
    /// 12, or 0 if there are none.
    pub vectors_length: usize,
    /// The samples from the start of one row to that of the next, if the rows are padded.
    pub row_stride: usize,
    /// The exposure time or monitor count, in one unit for views and flats. A flat without one has
    /// 1, and a view without one has the flat's.
    pub exposure: f64,
}

// SAFETY: the struct is `repr(C)`, starts with its size, and holds only numbers and a pointer.
unsafe impl Growing for tomostep_frame {
    const FIRST_SIZE: usize = 64;
}

/// Pushes the (rows, channels) frame of the view with this index, and its angle as measured.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_push_view(
    session: tomostep_session,
    view: usize,
    angle: f64,
    samples: In<c_void>,
    length: usize,
    sample_type: i32,
) -> i32 {
    push(session, samples, length, sample_type, |feed, frame| feed.push_view(view, angle, frame))
}

/// Pushes `count` frames that lie one after another, with an index and an angle for each. If any
/// is invalid, none is pushed.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_push_views(
    session: tomostep_session,
    views: In<usize>,
    angles: In<f64>,
    count: usize,
    samples: In<c_void>,
    length: usize,
    sample_type: i32,
) -> i32 {
    let (views, angles) = (&views, &angles);
    push(session, samples, length, sample_type, |feed, frames| {
        feed.push_views(views.slice(count, "views")?, angles.slice(count, "angles")?, frames)
    })
}

/// Pushes one frame taken with the beam on and no object.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_push_flat(
    session: tomostep_session,
    samples: In<c_void>,
    length: usize,
    sample_type: i32,
) -> i32 {
    push(session, samples, length, sample_type, Feed::push_flat)
}

/// Pushes one frame taken with the beam off.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_push_dark(
    session: tomostep_session,
    samples: In<c_void>,
    length: usize,
    sample_type: i32,
) -> i32 {
    push(session, samples, length, sample_type, Feed::push_dark)
}

/// Pushes a view, a flat or a dark with a row stride, an exposure or a pose. With a stride, `length`
/// must reach to the end of the last row.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_push_frame(
    session: tomostep_session,
    frame: In<tomostep_frame>,
    samples: In<c_void>,
    length: usize,
    sample_type: i32,
) -> i32 {
    push(session, samples, length, sample_type, |feed, samples| {
        push_described(feed, &frame.known_fields("frame")?, samples.into())
    })
}

/// Takes a view back, as if it had never been pushed.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_withdraw_view(session: tomostep_session, view: usize) -> i32 {
    call(|| Ok(session.slot()?.feed()?.withdraw_view(view)?))
}

/// The views that have been pushed and that the image does not show yet. Never busy.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_count_pending_views(
    session: tomostep_session,
    count: Out<usize>,
) -> i32 {
    call(|| {
        count.place("count")?.put(session.slot()?.feed()?.pending_views()?);
        Ok(())
    })
}

/// Sleeps until a step would have something to do, or a cancel to report. Returns TOMOSTEP_TIME_UP
/// if `seconds` pass first; 0 only looks. Never busy.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_wait(session: tomostep_session, seconds: f64) -> i32 {
    call_for_status(|| {
        let has_work = session.slot()?.feed()?.wait_for_work(timeout(seconds)?)?;
        Ok(if has_work { TOMOSTEP_OK } else { TOMOSTEP_TIME_UP })
    })
}

/// Says that the scan is over. Until then, a step with nothing to do returns TOMOSTEP_WAITING and
/// the run never converges. Later pushes are refused until the reset, unless the option
/// `back-to-back` keeps them for the next scan.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_finish(session: tomostep_session) -> i32 {
    call(|| Ok(session.slot()?.feed().map(Feed::finish)?))
}

/// Follows an HDF5 file that is still being written. The data stays empty, so a session made from
/// it is live; tomostep_geometry_create_from_data gives the planned geometry. This fails, and may
/// be tried again, until the file exists and tells the frames' shape and the planned angles.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_follow(data: tomostep_data, path: In<c_char>) -> i32 {
    call(|| {
        data.with(|source| {
            let follower = Follower::open(path.path()?, &source.data)?;
            source.data = follower.data();
            source.follower = Some(follower);
            Ok(())
        })
    })
}

/// Pushes to `session` what has been written to the followed file since the last poll, and gives
/// the number of new views. It does not wait for the writer, and may run during a step; unlike a
/// push, it allocates.
///
/// Returns TOMOSTEP_COMPLETE once the scan is whole; then call tomostep_session_finish. A writer
/// that dies never completes it, so give up after some time.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_poll(
    data: tomostep_data,
    session: tomostep_session,
    views: Out<usize>,
) -> i32 {
    call_for_status(|| {
        let (place, slot) = (views.place("views")?, session.slot()?);
        data.with(|source| {
            let no_file = || error!(State, "the data follows no file; call follow first");
            let follower = source.follower.as_mut().ok_or_else(no_file)?;
            place.put(follower.poll(slot.feed()?)?);
            Ok(if follower.is_complete() { TOMOSTEP_COMPLETE } else { TOMOSTEP_OK })
        })
    })
}

fn push(
    session: tomostep_session,
    samples: In<c_void>,
    length: usize,
    sample_type: i32,
    push: impl FnOnce(&Feed, Samples) -> Result<()>,
) -> i32 {
    call(|| {
        let slot = session.slot()?;
        let feed = slot.feed()?;
        Ok(typed!(
            samples,
            sample_type,
            push(feed, Sample::tagged(samples.slice(length, "samples")?))
        )?)
    })
}

fn push_described(feed: &Feed, about: &tomostep_frame, mut frame: Frame) -> Result<()> {
    if about.row_stride != 0 {
        frame = frame.with_row_stride(about.row_stride);
    }
    if about.exposure != 0.0 {
        frame = frame.with_exposure(about.exposure);
    }
    match (about.role, about.vectors_length) {
        (TOMOSTEP_ROLE_FLATS, _) => feed.push_flat_frame(frame),
        (TOMOSTEP_ROLE_DARKS, _) => feed.push_dark_frame(frame),
        (TOMOSTEP_ROLE_COUNTS, 0) => feed.push_view_frame(about.view, about.angle, frame),
        (TOMOSTEP_ROLE_COUNTS, 12) => feed.push_posed_frame(
            about.view,
            &about.vectors.groups(12, "vectors", "twelve")?[0],
            frame,
        ),
        (TOMOSTEP_ROLE_COUNTS, length) => {
            Err(error!(Argument, "a view has 12 numbers in 'vectors', not {length}"))
        }
        (role, _) => Err(error!(Argument, "{role} is not the role of counts, flats or darks")),
    }
}

fn timeout(seconds: f64) -> Result<Duration> {
    ensure!(seconds >= 0.0, Argument, "a wait must be 0 or more seconds, not {seconds}");
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

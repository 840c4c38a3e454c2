//! Live reconstruction
//!
//! A session made from empty data takes its views while it runs. The geometry's angles are the
//! planned ones, and set how many views there is room for. After prepare, one thread pushes while
//! another steps. A push copies its samples and returns: it is never busy, and never waits for a
//! step. Views may come in any order, be dropped or be replaced, and flats may come first or last.
//! Views are counts; for line integrals p, push exp(-p) and a flat of ones.

use std::ffi::{c_char, c_void};

use tomostep_base::{Result, error};

use super::call::{call, call_for_status};
use super::handles::{tomostep_data, tomostep_session};
use super::pointers::{In, Out};
use super::samples::{Sample, typed};
use super::status::{TOMOSTEP_COMPLETE, TOMOSTEP_OK};
use crate::{Feed, Follower, Samples};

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

/// Says that the scan is over. Until then, a step with nothing to do returns TOMOSTEP_WAITING and
/// the run never converges.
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

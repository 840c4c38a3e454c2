//! Files: volumes, large scans and checkpoints
//!
//! A file is written under a temporary name and then renamed, so an existing one is replaced only
//! by a complete one. Writing over an input is refused.

use std::ffi::c_char;

use super::call::{call, call_for_status, status_code};
use super::handles::tomostep_session;
use super::pointers::{Context, In};
use super::session::tomostep_progress_callback;
use crate::Status;

/// Has every volume that this session saves carry a text under a name, such as the sample's or the
/// operator's. Empty text removes the name. A name has up to 256 bytes, and all together up to 1 MiB.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_set_metadata(
    session: tomostep_session,
    name: In<c_char>,
    text: In<c_char>,
) -> i32 {
    call(|| session.with(|session| session.set_metadata(name.text("name")?, text.text("text")?)))
}

/// Writes a prepared session's image with every option that made it. The name chooses the format:
/// TIFF (".tif", ".tiff"), a folder of TIFF slices (it ends in a slash), NRRD (".nrrd", ".nhdr"),
/// MetaImage (".mha", ".mhd"), OME-Zarr (".zarr"), and otherwise NeXus, with the volume at
/// /entry/data/data. The options `bits`, `window` and `crop-...` may change between saves.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_save(session: tomostep_session, path: In<c_char>) -> i32 {
    call(|| session.with(|session| session.save(path.path()?)))
}

/// Does a whole reconstruction in one call, on a session that is not prepared. A volume too large
/// for the option `memory` is solved in overlapping slabs, and written as it goes. `progress` may
/// be null.
///
/// Returns TOMOSTEP_CONVERGED or TOMOSTEP_ITERATION_LIMIT once the file is written. If `progress`
/// or tomostep_session_cancel stops it, it returns TOMOSTEP_CANCELLED and writes no volume, but
/// keeps the finished slabs for the option `resume`. Either way the session stays unprepared.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_reconstruct_to(
    session: tomostep_session,
    path: In<c_char>,
    progress: tomostep_progress_callback,
    context: Context,
) -> i32 {
    call_for_status(|| {
        session.with(|session| {
            let go_on = |now: &crate::Progress| {
                progress.is_none_or(|hear| hear(now.fraction, context) == 0)
            };
            session.reconstruct_to(path.path()?, go_on).map(status_code)
        })
    })
}

/// Writes what a prepared session needs to go on later from where it is.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_save_checkpoint(
    session: tomostep_session,
    path: In<c_char>,
) -> i32 {
    call(|| session.with(|session| session.save_checkpoint(path.path()?)))
}

/// Goes on from a checkpoint, in a session made from the same geometry and data. One that is not
/// prepared takes each option that it was not given from the checkpoint, and is then prepared. A
/// checkpoint of another scan gives TOMOSTEP_ERROR_DATA.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_restore_checkpoint(
    session: tomostep_session,
    path: In<c_char>,
) -> i32 {
    call_for_status(|| {
        session.prepare_by(|session| {
            session.restore_checkpoint(path.path()?).map(|()| Status::Running)
        })
    })
}

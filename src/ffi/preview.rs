//! Previews, from any thread
//!
//! These need a prepared session. They are never busy, and allocate nothing. A step in progress
//! pauses while they copy, and they see the image as a step that ran out of time would leave it.
//! They wait for any other call that works on the image, such as a reset.

use tomostep_base::{Result, error};

use super::call::call;
use super::handles::tomostep_session;
use super::pointers::Out;
use crate::Axis;

/// A plane across this axis is one slice, as (rows, columns).
pub const TOMOSTEP_AXIS_SLICE: i32 = 0;
/// A plane across this axis is (slices, columns).
pub const TOMOSTEP_AXIS_ROW: i32 = 1;
/// A plane across this axis is (slices, rows).
pub const TOMOSTEP_AXIS_COLUMN: i32 = 2;

/// Copies out the plane at `index` along `axis`, one of TOMOSTEP_AXIS_*.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_get_plane(
    session: tomostep_session,
    axis: i32,
    index: usize,
    mut plane: Out<f32>,
    length: usize,
) -> i32 {
    call(|| {
        Ok(session.slot()?.viewer.read_plane(
            axis_of(axis)?,
            index,
            plane.slice(length, "plane")?,
        )?)
    })
}

/// The same for a display: `low` and less become 0, and `high` and more 65535.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_get_plane_uint16(
    session: tomostep_session,
    axis: i32,
    index: usize,
    low: f64,
    high: f64,
    mut plane: Out<u16>,
    length: usize,
) -> i32 {
    call(|| {
        let (slot, plane) = (session.slot()?, plane.slice(length, "plane")?);
        Ok(slot.viewer.read_plane_u16(axis_of(axis)?, index, [low, high], plane)?)
    })
}

/// The whole image in such a window.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_get_image_uint16(
    session: tomostep_session,
    low: f64,
    high: f64,
    mut image: Out<u16>,
    length: usize,
) -> i32 {
    call(|| {
        Ok(session.slot()?.viewer.read_image_u16([low, high], image.slice(length, "image")?)?)
    })
}

fn axis_of(code: i32) -> Result<Axis> {
    match code {
        TOMOSTEP_AXIS_SLICE => Ok(Axis::Slice),
        TOMOSTEP_AXIS_ROW => Ok(Axis::Row),
        TOMOSTEP_AXIS_COLUMN => Ok(Axis::Column),
        _ => Err(error!(Argument, "{code} is not an axis, such as TOMOSTEP_AXIS_SLICE")),
    }
}

//! Setting and reading options
//!
//! Each option is set on one kind of handle, under one of the keys at the end of this header.
//! Any option can be set and read as text, spelled as on the command line; "auto" restores its
//! default. Numbers, counts, sizes in bytes and flags (0 or 1) can also go as a double.

use std::ffi::c_char;

use tomostep_base::Result;

use super::call::{Outcome, call};
use super::handles::{tomostep_data, tomostep_geometry, tomostep_session};
use super::pointers::{In, Out};
use crate::{Configurable, OptionInfo};

/// Sets a numeric option of a geometry. Sessions already made from it do not change.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_geometry_set_number(
    geometry: tomostep_geometry,
    key: i32,
    value: f64,
) -> i32 {
    call(|| geometry.with(|geometry| geometry.set_number(name(key)?, value)))
}

/// Sets any option of a geometry.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_geometry_set_text(
    geometry: tomostep_geometry,
    key: i32,
    text: In<c_char>,
) -> i32 {
    call(|| geometry.with(|geometry| geometry.set(name(key)?, text.text("text")?)))
}

/// Reads a numeric option of a geometry. One that is automatic gives TOMOSTEP_ERROR_STATE.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_geometry_get_number(
    geometry: tomostep_geometry,
    key: i32,
    value: Out<f64>,
) -> i32 {
    get_number(value, || geometry.with(|geometry| geometry.number(name(key)?)))
}

/// Reads any option of a geometry.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_geometry_get_text(
    geometry: tomostep_geometry,
    key: i32,
    text: Out<c_char>,
    capacity: usize,
    length: Out<usize>,
) -> i32 {
    call(|| {
        geometry
            .with(|geometry| text.put_text(capacity, length, &geometry.text(name(key)?)?).map(drop))
    })
}

/// Sets a numeric option of data. Set those that direct reading before opening the file.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_set_number(data: tomostep_data, key: i32, value: f64) -> i32 {
    call(|| data.with(|source| source.data.set_number(name(key)?, value)))
}

/// Sets any option of data.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_set_text(data: tomostep_data, key: i32, text: In<c_char>) -> i32 {
    call(|| data.with(|source| source.data.set(name(key)?, text.text("text")?)))
}

/// Reads a numeric option of data. One that is automatic gives TOMOSTEP_ERROR_STATE.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_get_number(data: tomostep_data, key: i32, value: Out<f64>) -> i32 {
    get_number(value, || data.with(|source| source.data.number(name(key)?)))
}

/// Reads any option of data.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_get_text(
    data: tomostep_data,
    key: i32,
    text: Out<c_char>,
    capacity: usize,
    length: Out<usize>,
) -> i32 {
    call(|| {
        data.with(|source| {
            text.put_text(capacity, length, &source.data.text(name(key)?)?).map(drop)
        })
    })
}

/// Sets a numeric option of a session. After prepare, only those whose description says so may
/// change, and changing them allocates nothing.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_set_number(
    session: tomostep_session,
    key: i32,
    value: f64,
) -> i32 {
    call(|| session.with(|session| session.set_number(name(key)?, value)))
}

/// Sets any option of a session.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_set_text(
    session: tomostep_session,
    key: i32,
    text: In<c_char>,
) -> i32 {
    call(|| session.with(|session| session.set(name(key)?, text.text("text")?)))
}

/// Reads a numeric option of a session, or of its geometry or data. After prepare, an automatic
/// option gives the value that was chosen, or TOMOSTEP_ERROR_STATE if none was needed.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_get_number(
    session: tomostep_session,
    key: i32,
    value: Out<f64>,
) -> i32 {
    get_number(value, || session.with(|session| session.number(name(key)?)))
}

/// Reads any option of a session, or of its geometry or data; after prepare, as it was chosen.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_session_get_text(
    session: tomostep_session,
    key: i32,
    text: Out<c_char>,
    capacity: usize,
    length: Out<usize>,
) -> i32 {
    call(|| {
        session
            .with(|session| text.put_text(capacity, length, &session.text(name(key)?)?).map(drop))
    })
}

fn name(key: i32) -> Result<&'static str> {
    Ok(OptionInfo::numbered(key)?.name())
}

fn get_number(value: Out<f64>, read: impl FnOnce() -> Outcome<f64>) -> i32 {
    call(|| {
        value.place("value")?.put(read()?);
        Ok(())
    })
}

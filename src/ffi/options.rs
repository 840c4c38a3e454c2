//! The option table
//!
//! The table can be read at run time, so a binding or a settings dialog needs no list of its own.

#![allow(non_camel_case_types)] // These are the header's names.

use std::ffi::c_char;

use tomostep_base::error;

use super::call::call;
use super::pointers::{Growing, In, Out};
use crate::{OptionInfo, Scope};

/// An option that is set on a geometry.
pub const TOMOSTEP_SCOPE_GEOMETRY: i32 = 1;
/// An option that is set on data.
pub const TOMOSTEP_SCOPE_DATA: i32 = 2;
/// An option that is set on a session.
pub const TOMOSTEP_SCOPE_SESSION: i32 = 3;

/// An option's name, which is also its flag on the command line.
pub const TOMOSTEP_FIELD_NAME: i32 = 1;
/// Its default; "auto" where the library chooses or does without.
pub const TOMOSTEP_FIELD_DEFAULT: i32 = 2;
/// The values that it accepts, in words.
pub const TOMOSTEP_FIELD_ACCEPTS: i32 = 3;
/// What it means.
pub const TOMOSTEP_FIELD_DESCRIPTION: i32 = 4;

/// The numbers in one row of the option table.
#[repr(C)]
pub struct tomostep_option_info {
    /// Set this to sizeof(tomostep_option_info) before the call.
    pub size: usize,
    /// One of TOMOSTEP_SCOPE_*.
    pub scope: i32,
    /// 1 if it can be set and read as a number; 0 if only as text.
    pub is_number: i32,
    /// The least value of a number.
    pub least: f64,
    /// The greatest value of a number.
    pub most: f64,
}

// SAFETY: the struct is `repr(C)` and starts with its size.
unsafe impl Growing for tomostep_option_info {
    const FIRST_SIZE: usize = 32;
}

/// The number of options.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_option_count(count: Out<usize>) -> i32 {
    call(|| {
        count.place("count")?.put(OptionInfo::all().count());
        Ok(())
    })
}

/// The key of the option in row `index` of the table.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_option_at(index: usize, key: Out<i32>) -> i32 {
    call(|| {
        let past_end = || error!(Argument, "the option table has no row {index}");
        key.place("key")?.put(OptionInfo::all().nth(index).ok_or_else(past_end)?.key());
        Ok(())
    })
}

/// The key of the option with this name, such as "pixel-size".
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_option_find(name: In<c_char>, key: Out<i32>) -> i32 {
    call(|| {
        key.place("key")?.put(OptionInfo::named(name.text("name")?)?.key());
        Ok(())
    })
}

/// An option's scope and range.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_option_get_info(key: i32, info: Out<tomostep_option_info>) -> i32 {
    call(|| {
        let option = OptionInfo::numbered(key)?;
        let scope = match option.scope() {
            Scope::Geometry => TOMOSTEP_SCOPE_GEOMETRY,
            Scope::Data => TOMOSTEP_SCOPE_DATA,
            _ => TOMOSTEP_SCOPE_SESSION,
        };
        let (least, most) = option.kind().bounds().unwrap_or_default();
        let is_number = option.kind().is_numeric().into();
        let row = tomostep_option_info { size: 0, scope, is_number, least, most };
        Ok(info.place("info")?.put_known_fields(row)?)
    })
}

/// One of an option's texts; `field` is one of TOMOSTEP_FIELD_*.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_option_get_text(
    key: i32,
    field: i32,
    text: Out<c_char>,
    capacity: usize,
    length: Out<usize>,
) -> i32 {
    call(|| {
        let option = OptionInfo::numbered(key)?;
        let found = match field {
            TOMOSTEP_FIELD_NAME => option.name(),
            TOMOSTEP_FIELD_DEFAULT => option.default(),
            TOMOSTEP_FIELD_ACCEPTS => &option.accepts(),
            TOMOSTEP_FIELD_DESCRIPTION => option.description(),
            _ => return Err(error!(Argument, "{field} is not one of TOMOSTEP_FIELD_*").into()),
        };
        text.put_text(capacity, length, found)?;
        Ok(())
    })
}

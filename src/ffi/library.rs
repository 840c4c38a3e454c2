//! Error messages and the version

use std::ffi::c_char;

use super::call::{call, last_error};
use super::pointers::Out;

/// The message of the latest call that failed on this thread, or "" if none has. It is never
/// null, and lasts until another call fails on this thread or the thread ends.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_last_error() -> *const c_char {
    last_error()
}

/// The version of the library that is loaded, which may be newer than this header.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_version(major: Out<i32>, minor: Out<i32>, patch: Out<i32>) -> i32 {
    call(|| {
        let places = [major.place("major")?, minor.place("minor")?, patch.place("patch")?];
        for (place, part) in places.into_iter().zip(env!("CARGO_PKG_VERSION").split(['.', '-'])) {
            place.put(part.parse().expect("Cargo checks that a version starts with numbers"));
        }
        Ok(())
    })
}

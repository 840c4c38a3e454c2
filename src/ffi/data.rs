//! Data: what was measured
//!
//! Fill data from a file or from memory. Data that is left empty makes a live session.

use std::ffi::{c_char, c_void};

use tomostep_base::parallel::lock;
use tomostep_base::{Result, error};
use tomostep_scan::Role;

use super::borrowed::Loan;
use super::call::call;
use super::handles::tomostep_data;
use super::pointers::{In, Out};
use super::samples::typed;
use super::slots::{DataSlot, Source};
use crate::Data;

/// What the detector counted, one frame for each view.
pub const TOMOSTEP_ROLE_COUNTS: i32 = 1;
/// Frames with the beam on and no object.
pub const TOMOSTEP_ROLE_FLATS: i32 = 2;
/// Frames with the beam off.
pub const TOMOSTEP_ROLE_DARKS: i32 = 3;
/// Counts from scatter or randoms, in one frame or in one for each view.
pub const TOMOSTEP_ROLE_BACKGROUND: i32 = 4;
/// Line integrals, one frame for each view, in place of counts, flats and darks.
pub const TOMOSTEP_ROLE_LINE_INTEGRALS: i32 = 5;
/// The inverse variances of the line integrals.
pub const TOMOSTEP_ROLE_WEIGHTS: i32 = 6;
/// One frame, which is not 0 at the pixels that are to get no weight.
pub const TOMOSTEP_ROLE_BAD_PIXELS: i32 = 7;

/// Makes empty data.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_create(data: Out<tomostep_data>) -> i32 {
    call(|| {
        data.place("data")?.put(tomostep_data::new(DataSlot::new())?);
        Ok(())
    })
}

/// Finds a scan in a file (HDF5, a TIFF stack or SNIRF), as the options set so far direct. It
/// replaces all that the data held. The frames stay in the file until a session reads them.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_open(data: tomostep_data, path: In<c_char>) -> i32 {
    call(|| {
        data.with(|source| {
            source.data.open(path.path()?)?;
            source.follower = None;
            Ok(())
        })
    })
}

/// Says what a file holds, what is missing and which option supplies it, without changing the
/// data. Each line of the text is a label, a tab, and what was found.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_inspect(
    data: tomostep_data,
    path: In<c_char>,
    text: Out<c_char>,
    capacity: usize,
    length: Out<usize>,
) -> i32 {
    call(|| {
        let findings = data.with(|source| source.data.inspect(path.path()?))?;
        let line =
            |(label, found): &(_, String)| format!("{label}\t{}\n", found.replace('\n', " "));
        text.put_text(capacity, length, &findings.iter().map(line).collect::<String>())?;
        Ok(())
    })
}

/// Lends the data a (frames, rows, channels) array; `role` is one of TOMOSTEP_ROLE_*.
///
/// The samples are not copied. Keep them alive and unchanged until the data is destroyed or this
/// role is set again. If a session that is not yet prepared needs them then, that call copies them.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_set_frames(
    data: tomostep_data,
    role: i32,
    samples: In<c_void>,
    length: usize,
    sample_type: i32,
    frames: usize,
    rows: usize,
    channels: usize,
) -> i32 {
    call(|| {
        data.with(|source| {
            let shape = [frames, rows, channels];
            let loan = typed!(samples, sample_type, Loan::new(samples, length, shape))?;
            source.borrow(role_of(role)?, loan)
        })
    })
}

/// Copies optical measurements: an amplitude and a phase for each of `length` pairs, all detectors
/// of the first source and then of the next. NaN marks a missing pair. Phases may be wrapped.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_set_optical(
    data: tomostep_data,
    amplitude: In<f64>,
    phase: In<f64>,
    length: usize,
) -> i32 {
    set_pairs(data, Data::set_optical, [amplitude, phase], length)
}

/// Copies the same pairs, measured on a uniform medium, to remove the optodes' unknown couplings.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_set_optical_reference(
    data: tomostep_data,
    amplitude: In<f64>,
    phase: In<f64>,
    length: usize,
) -> i32 {
    set_pairs(data, Data::set_optical_reference, [amplitude, phase], length)
}

/// Destroys data, and gives back the memory that it was lent. Sessions that were made from it go
/// on. Fails with TOMOSTEP_ERROR_MEMORY if one of them needs a copy for which there is no room.
#[unsafe(no_mangle)]
pub extern "C" fn tomostep_data_destroy(data: tomostep_data) -> i32 {
    call(|| {
        let slot = data.slot()?;
        let mut source = lock(&slot.source);
        source.iter().try_for_each(Source::settle)?;
        data.remove()?;
        slot.inbox.listen(None);
        *source = None;
        Ok(())
    })
}

fn role_of(code: i32) -> Result<Role> {
    Ok(match code {
        TOMOSTEP_ROLE_COUNTS => Role::Counts,
        TOMOSTEP_ROLE_FLATS => Role::Flats,
        TOMOSTEP_ROLE_DARKS => Role::Darks,
        TOMOSTEP_ROLE_BACKGROUND => Role::Background,
        TOMOSTEP_ROLE_LINE_INTEGRALS => Role::LineIntegrals,
        TOMOSTEP_ROLE_WEIGHTS => Role::Weights,
        TOMOSTEP_ROLE_BAD_PIXELS => Role::BadPixels,
        _ => return Err(error!(Argument, "{code} is not a role, such as TOMOSTEP_ROLE_COUNTS")),
    })
}

fn set_pairs(
    data: tomostep_data,
    set: fn(&mut Data, &[f64], &[f64]) -> Result<()>,
    [amplitude, phase]: [In<f64>; 2],
    length: usize,
) -> i32 {
    call(|| {
        let (amplitude, phase) =
            (amplitude.slice(length, "amplitude")?, phase.slice(length, "phase")?);
        data.with(|source| set(&mut source.data, amplitude, phase))
    })
}

//! Allocation that fails with an error where `Vec` would abort the host.

use crate::error::{Result, error};

/// A vector of `length` copies of `value`.
pub(crate) fn filled<T: Clone>(length: usize, value: T) -> Result<Vec<T>> {
    let mut vector = reserved(length)?;
    vector.resize(length, value);
    Ok(vector)
}

/// An empty vector with room for `capacity` elements.
pub(crate) fn reserved<T>(capacity: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    vector.try_reserve_exact(capacity).map_err(|_| {
        let bytes = (capacity as u64).saturating_mul(size_of::<T>() as u64);
        error!(
            Memory,
            "could not allocate {}; choose fewer rows or a smaller size",
            describe(bytes)
        )
    })?;
    Ok(vector)
}

/// A number of bytes as people write it.
pub(crate) fn describe(bytes: u64) -> String {
    let units = ["bytes", "kB", "MB", "GB", "TB", "PB", "EB"];
    match bytes.max(1).ilog10() / 3 {
        0 => format!("{bytes} bytes"),
        power => {
            format!("{:.1} {}", bytes as f64 / 1e3f64.powi(power as i32), units[power as usize])
        }
    }
}

//! Allocation that fails with an error where `Vec` would abort the host.

use std::ops::{Deref, DerefMut};

use bytesize::ByteSize;

use crate::simd::Lanes;
use crate::{Result, error};

/// A vector of `length` copies of `value`.
pub fn filled<T: Clone>(length: usize, value: T) -> Result<Vec<T>> {
    let mut vector = reserved(length)?;
    vector.resize(length, value);
    Ok(vector)
}

/// An empty vector with room for `capacity` elements.
pub fn reserved<T>(capacity: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    vector.try_reserve_exact(capacity).map_err(|_| {
        let bytes = (capacity as u64).saturating_mul(size_of::<T>() as u64);
        error!(
            Memory,
            "could not allocate {}; choose fewer rows or a smaller size",
            describe(bytes)
        )
    })?;
    tomostep_platform::pages::ask_for_huge_pages(&mut vector);
    Ok(vector)
}

/// A number of bytes as people write it.
pub fn describe(bytes: u64) -> String {
    ByteSize(bytes).display().si().to_string()
}

/// Floats that start on a cache line, so that no vector straddles two.
#[derive(Default)]
pub struct Floats {
    store: Vec<f32>,
    start: usize,
}

impl Floats {
    pub fn zeros(length: usize) -> Result<Self> {
        Self::filled(length, 0.0)
    }

    pub fn filled(length: usize, value: f32) -> Result<Self> {
        const LINE: usize = 64;
        let mut store: Vec<f32> = reserved(length.saturating_add(LINE / size_of::<f32>()))?;
        let start = store.as_ptr().addr().wrapping_neg() % LINE / size_of::<f32>();
        store.resize(start + length, value);
        Ok(Self { store, start })
    }

    /// The values as whole vectors.
    pub fn lanes_mut(&mut self) -> &mut [Lanes] {
        self.as_chunks_mut().0
    }
}

impl Deref for Floats {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.store[self.start..]
    }
}

impl DerefMut for Floats {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.store[self.start..]
    }
}

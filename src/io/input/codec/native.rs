//! Calls to the C libraries behind HDF5's Blosc and Zstandard filters.

use tomostep_base::Result;

use super::{claimed, damaged};

pub(super) fn blosc(input: &[u8], most: usize) -> Result<Vec<u8>> {
    let mut size = 0;
    // SAFETY: the call reads no more than the length given.
    let verdict =
        unsafe { blosc_src::blosc_cbuffer_validate(input.as_ptr().cast(), input.len(), &mut size) };
    if verdict != 0 {
        return Err(damaged());
    }
    let mut output = claimed(size as u64, most)?;
    // SAFETY: Blosc stays within an input that it has validated, and within `size` bytes of output.
    let written = unsafe {
        blosc_src::blosc_decompress_ctx(input.as_ptr().cast(), output.as_mut_ptr().cast(), size, 1)
    };
    if usize::try_from(written) == Ok(size) { Ok(output) } else { Err(damaged()) }
}

pub(super) fn zstandard(input: &[u8], most: usize) -> Result<Vec<u8>> {
    // A frame need not state its size.
    let stated = zstd_safe::get_frame_content_size(input).ok().flatten().unwrap_or(u64::MAX);
    let mut output = claimed(stated.min(most as u64), most)?;
    let size = zstandard_into(input, &mut output)?;
    output.truncate(size);
    Ok(output)
}

/// Returns the number of bytes written.
pub(super) fn zstandard_into(input: &[u8], output: &mut [u8]) -> Result<usize> {
    zstd_safe::decompress(output, input).map_err(|_| damaged())
}

//! The LZF filter of h5py: runs of literal bytes, and references back into the output.

use tomostep_base::{Result, memory};

use super::{Stream, damaged};

pub(super) fn decode(input: &[u8], most: usize) -> Result<Vec<u8>> {
    let mut stream = Stream(input);
    let mut output = memory::reserved(most)?;
    while !stream.0.is_empty() {
        let control = stream.big_endian(1)? as usize;
        let (length, low_bits) = (control >> 5, control & 31);
        if length == 0 {
            let literal = stream.take(low_bits + 1)?;
            if output.len() + literal.len() > most {
                return Err(damaged());
            }
            output.extend_from_slice(literal);
            continue;
        }
        let length = length + 2 + if length == 7 { stream.big_endian(1)? as usize } else { 0 };
        let distance = (low_bits << 8) + stream.big_endian(1)? as usize + 1;
        let start = output.len().checked_sub(distance).ok_or_else(damaged)?;
        let end = output.len() + length;
        if end > most {
            return Err(damaged());
        }
        // A reference may overlap its own output, which then repeats.
        while output.len() < end {
            let count = (output.len() - start).min(end - output.len());
            output.extend_from_within(start..start + count);
        }
    }
    Ok(output)
}

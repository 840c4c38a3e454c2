//! The LZ4 filter: the total size, the block size, and then blocks that follow their lengths.

use tomostep_base::Result;

use super::{Stream, claimed, damaged};

pub(super) fn decode(input: &[u8], most: usize) -> Result<Vec<u8>> {
    let mut stream = Stream(input);
    let mut output = claimed(stream.big_endian(8)?, most)?;
    let block_size = stream.big_endian(4)? as usize;
    if block_size == 0 {
        return Err(damaged());
    }
    for block in output.chunks_mut(block_size) {
        let stored = stream.block()?;
        // A block that would not shrink is stored as it is.
        if stored.len() == block.len() {
            block.copy_from_slice(stored);
        } else {
            decode_block(stored, block)?;
        }
    }
    Ok(output)
}

/// Fills all of `output`.
pub(super) fn decode_block(input: &[u8], output: &mut [u8]) -> Result<()> {
    match lz4_flex::block::decompress_into(input, output) {
        Ok(size) if size == output.len() => Ok(()),
        _ => Err(damaged()),
    }
}

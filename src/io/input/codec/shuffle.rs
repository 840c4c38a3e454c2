//! The filters that group the bytes, or the bits, of equal rank from many elements.

use tomostep_base::{Result, ensure, error, memory};

use super::{Stream, claimed, damaged, lz4, native};

pub(super) fn decode_bytes(input: &[u8], element: usize) -> Result<Vec<u8>> {
    if element == 0 {
        return Err(damaged());
    }
    let mut output = memory::filled(input.len(), 0)?;
    let whole = input.len() - input.len() % element;
    interleave(&input[..whole], element, &mut output[..whole]);
    output[whole..].copy_from_slice(&input[whole..]);
    Ok(output)
}

/// The bitshuffle filter, which works in blocks and may compress each one.
pub(super) fn decode_bits(
    input: &[u8],
    [element, block_elements, compression]: [usize; 3],
    most: usize,
) -> Result<Vec<u8>> {
    const NONE: usize = 0;
    const LZ4: usize = 2;
    const ZSTANDARD: usize = 3;
    ensure!((1..=64).contains(&element), File, "elements of {element} bytes are not numbers");
    let mut stream = Stream(input);
    let (size, block_elements) = match compression {
        NONE => (input.len() as u64, block_elements),
        LZ4 | ZSTANDARD => (stream.big_endian(8)?, stream.big_endian(4)? as usize / element),
        _ => {
            return Err(error!(
                Unsupported,
                "there is no decoder for its compressor {compression}"
            ));
        }
    };
    let block_elements = if block_elements == 0 { 8192 / element / 8 * 8 } else { block_elements };
    if block_elements % 8 != 0 {
        return Err(damaged());
    }

    let mut output = claimed(size, most)?;
    // Elements are shuffled in eights. Those left over follow the last block as they are.
    let shuffled = output.len() - output.len() % (8 * element);
    let (blocks, rest) = output.split_at_mut(shuffled);
    let block_size = block_elements * element;
    let mut byte_planes = memory::filled(block_size.min(shuffled), 0)?;
    for block in blocks.chunks_mut(block_size) {
        match compression {
            NONE => block.copy_from_slice(stream.take(block.len())?),
            LZ4 => lz4::decode_block(stream.block()?, block)?,
            _ if native::zstandard_into(stream.block()?, block)? == block.len() => {}
            _ => return Err(damaged()),
        }
        let plane = block.len() / element;
        let byte_planes = &mut byte_planes[..block.len()];
        for (bits, bytes) in block.chunks_exact(plane).zip(byte_planes.chunks_exact_mut(plane)) {
            gather_bits(bits, bytes);
        }
        interleave(byte_planes, element, block);
    }
    rest.copy_from_slice(stream.take(rest.len())?);
    Ok(output)
}

/// Turns eight planes of bits, the lowest first, into one plane of bytes.
fn gather_bits(bits: &[u8], bytes: &mut [u8]) {
    let (groups, _) = bytes.as_chunks_mut::<8>();
    let length = groups.len();
    let planes: [&[u8]; 8] = std::array::from_fn(|bit| &bits[bit * length..][..length]);
    for (index, group) in groups.iter_mut().enumerate() {
        *group = std::array::from_fn(|bit| planes[bit][index]);
    }
    // Each group is an 8 x 8 matrix of bits, transposed by swapping ever larger corners.
    for group in groups {
        let mut matrix = u64::from_le_bytes(*group);
        for (shift, mask) in [(7, 0x00aa_00aa_00aa_00aa), (14, 0xcccc_0000_cccc), (28, 0xf0f0_f0f0)]
        {
            let swapped = (matrix ^ matrix >> shift) & mask;
            matrix ^= swapped ^ swapped << shift;
        }
        *group = matrix.to_le_bytes();
    }
}

/// Turns planes of bytes into elements.
fn interleave(planes: &[u8], element: usize, output: &mut [u8]) {
    // A width that the compiler knows becomes vector code.
    fn fixed<const WIDTH: usize>(planes: &[u8], output: &mut [u8]) {
        let (elements, _) = output.as_chunks_mut::<WIDTH>();
        let count = elements.len();
        let planes: [&[u8]; WIDTH] = std::array::from_fn(|rank| &planes[rank * count..][..count]);
        for (index, element) in elements.iter_mut().enumerate() {
            *element = std::array::from_fn(|rank| planes[rank][index]);
        }
    }
    match element {
        1 => output.copy_from_slice(planes),
        2 => fixed::<2>(planes, output),
        4 => fixed::<4>(planes, output),
        _ => {
            let count = planes.len() / element;
            for (index, bytes) in output.chunks_exact_mut(element).enumerate() {
                for (rank, byte) in bytes.iter_mut().enumerate() {
                    *byte = planes[rank * count + index];
                }
            }
        }
    }
}

//! Decoding one strip or tile. The `tiff` crate only reads directories for us: it cannot unpack
//! 10 to 14 bits, and it allocates whatever a header claims.

use flate2::{Decompress, FlushDecompress};
use tomostep_base::{Error, Result, error, memory};
use weezl::{BitOrder, LzwStatus};

use crate::input::number::{Class, NumberType};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Compression {
    None,
    Lzw,
    Deflate,
    PackBits,
}

/// What was stored in place of each pixel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Predictor {
    None,
    /// Its difference from the pixel before.
    Horizontal,
    /// Differences of bytes, with a row's most significant bytes first.
    FloatingPoint,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Encoding {
    pub number: NumberType,
    pub compression: Compression,
    pub predictor: Predictor,
    /// The lowest bit of each stored byte comes first.
    pub reversed_bits: bool,
}

impl Encoding {
    /// Each row starts on a byte.
    pub fn row_bytes(&self, width: usize) -> usize {
        (width * self.number.bits).div_ceil(8)
    }

    /// Pixels run across the edges of bytes.
    fn is_packed(&self) -> bool {
        let NumberType { class, bits, .. } = self.number;
        class == Class::Unsigned && (9..16).contains(&bits) && self.predictor == Predictor::None
    }

    pub fn is_supported(&self) -> bool {
        self.is_packed() || self.number.converter().is_some()
    }

    /// Whether the stored bytes are numbers as a processor has them.
    pub fn is_plain(&self) -> bool {
        (self.compression, self.predictor) == (Compression::None, Predictor::None)
            && !self.reversed_bits
            && !self.is_packed()
    }

    /// The first `rows` rows of a segment.
    pub fn decode(&self, mut stored: Vec<u8>, rows: usize, width: usize) -> Result<Vec<f32>> {
        if self.reversed_bits {
            stored.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
        }
        let row_bytes = self.row_bytes(width);
        let mut bytes = decompress(self.compression, stored, rows * row_bytes)?;
        let mut values = memory::filled(rows * width, 0.0)?;
        let is_transposed = self.predictor == Predictor::FloatingPoint;
        let mut gathered = memory::filled(if is_transposed { row_bytes } else { 0 }, 0)?;
        let big_endian = self.number.big_endian || is_transposed;
        let convert = NumberType { big_endian, ..self.number }.converter();
        for (row, out) in bytes.chunks_mut(row_bytes).zip(values.chunks_mut(width)) {
            match (convert, self.predictor) {
                (None, _) => unpack(row, self.number.bits, out),
                (Some(convert), Predictor::None) => convert(row, out),
                (Some(convert), Predictor::Horizontal) => {
                    accumulate(row, self.number.bytes(), big_endian);
                    convert(row, out);
                }
                (Some(convert), Predictor::FloatingPoint) => {
                    accumulate(row, 1, big_endian);
                    for (rank, plane) in row.chunks(width).enumerate() {
                        let places = gathered[rank..].iter_mut().step_by(self.number.bytes());
                        places.zip(plane).for_each(|(place, byte)| *place = *byte);
                    }
                    convert(&gathered, out);
                }
            }
        }
        Ok(values)
    }
}

fn damaged() -> Error {
    error!(File, "its pixels are damaged or too few")
}

/// Exactly `size` bytes. A segment may hold more, as padding.
fn decompress(compression: Compression, mut stored: Vec<u8>, size: usize) -> Result<Vec<u8>> {
    let expand = match compression {
        Compression::None if stored.len() < size => return Err(damaged()),
        Compression::None => {
            stored.truncate(size);
            return Ok(stored);
        }
        Compression::Lzw => lzw,
        Compression::Deflate => inflate,
        Compression::PackBits => pack_bits,
    };
    let mut output = memory::filled(size, 0)?;
    expand(&stored, &mut output).ok_or_else(damaged)?;
    Ok(output)
}

fn lzw(mut input: &[u8], mut output: &mut [u8]) -> Option<()> {
    let mut decoder = weezl::decode::Configuration::with_tiff_size_switch(BitOrder::Msb, 8)
        .with_yield_on_full_buffer(true)
        .build();
    while !output.is_empty() {
        let step = decoder.decode_bytes(input, output);
        input = &input[step.consumed_in..];
        output = &mut output[step.consumed_out..];
        let goes_on = match step.status.ok()? {
            LzwStatus::Ok => true,
            LzwStatus::NoProgress => step.consumed_in + step.consumed_out > 0,
            LzwStatus::Done => false,
        };
        if !goes_on {
            break;
        }
    }
    output.is_empty().then_some(())
}

fn inflate(input: &[u8], output: &mut [u8]) -> Option<()> {
    let mut decoder = Decompress::new(true);
    decoder.decompress(input, output, FlushDecompress::Finish).ok()?;
    (decoder.total_out() == output.len() as u64).then_some(())
}

fn pack_bits(mut input: &[u8], mut output: &mut [u8]) -> Option<()> {
    while !output.is_empty() {
        let control = input.split_off_first()?.cast_signed();
        if control == i8::MIN {
            continue;
        }
        let length = (usize::from(control.unsigned_abs()) + 1).min(output.len());
        let run = output.split_off_mut(..length)?;
        if control < 0 {
            run.fill(*input.split_off_first()?);
        } else {
            run.copy_from_slice(input.split_off(..length)?);
        }
    }
    Some(())
}

/// Turns differences of `size` bytes each into their running sum.
fn accumulate(row: &mut [u8], size: usize, big_endian: bool) {
    // A size that the compiler knows needs no inner loop.
    fn fixed<const SIZE: usize>(row: &mut [u8], big_endian: bool) {
        let mut sum = 0u64;
        for element in row.as_chunks_mut::<SIZE>().0 {
            if big_endian {
                element.reverse();
            }
            let mut wide = [0; 8];
            wide[..SIZE].copy_from_slice(element);
            sum = sum.wrapping_add(u64::from_le_bytes(wide));
            element.copy_from_slice(&sum.to_le_bytes()[..SIZE]);
            if big_endian {
                element.reverse();
            }
        }
    }
    match size {
        1 => fixed::<1>(row, big_endian),
        2 => fixed::<2>(row, big_endian),
        4 => fixed::<4>(row, big_endian),
        _ => fixed::<8>(row, big_endian),
    }
}

/// Packed pixels have their highest bit first, whatever the file's byte order.
fn unpack(row: &[u8], bits: usize, out: &mut [f32]) {
    let (mut waiting, mut count, mut out) = (0u32, 0, out.iter_mut());
    for &byte in row {
        (waiting, count) = (waiting << 8 | u32::from(byte), count + 8);
        if count >= bits
            && let Some(pixel) = out.next()
        {
            count -= bits;
            *pixel = (waiting >> count & ((1 << bits) - 1)) as f32;
        }
    }
}

//! Decoders for HDF5's filters. They run outside the HDF5 library, and so outside its lock.

mod lz4;
mod lzf;
mod native;
mod shuffle;
#[cfg(test)]
mod tests;

use flate2::{Decompress, FlushDecompress, Status};
use tomostep_base::{Error, Result, ensure, error, memory};

const GZIP: i32 = 1;
const SHUFFLE: i32 = 2;
const FLETCHER32: i32 = 3;
const LZF: i32 = 32000;
const BLOSC: i32 = 32001;
const LZ4: i32 = 32004;
const BITSHUFFLE: i32 = 32008;
const ZSTANDARD: i32 = 32015;

/// The filters that are decoded here and that the HDF5 library lacks.
pub(super) const FOREIGN_TO_HDF5: [i32; 3] = [LZ4, BITSHUFFLE, ZSTANDARD];

/// The most that a filtered chunk may hold, since it is decoded whole.
pub(super) const MOST_CHUNK_BYTES: usize = 1 << 31;

/// One stage of a dataset's pipeline.
#[derive(Clone, Debug)]
pub(crate) struct Filter {
    pub id: i32,
    pub parameters: Vec<u32>,
}

impl Filter {
    pub fn name(&self) -> &'static str {
        match self.id {
            GZIP => "gzip",
            SHUFFLE => "shuffle",
            FLETCHER32 => "Fletcher-32",
            4 => "szip",
            5 => "n-bit",
            6 => "scale-offset",
            307 => "bzip2",
            LZF => "LZF",
            BLOSC => "Blosc",
            LZ4 => "LZ4",
            BITSHUFFLE => "bitshuffle",
            32013 => "ZFP",
            ZSTANDARD => "Zstandard",
            32019 => "JPEG",
            32026 => "Blosc2",
            _ => "unknown",
        }
    }

    pub fn is_decoded_here(&self) -> bool {
        matches!(self.id, GZIP | SHUFFLE | FLETCHER32 | LZF | BLOSC | LZ4 | BITSHUFFLE | ZSTANDARD)
    }

    /// Undoes this stage. Whatever the input claims, no more than `most` bytes are allocated.
    pub fn decode(&self, input: &[u8], most: usize) -> Result<Vec<u8>> {
        let parameter = |index: usize| self.parameters.get(index).map_or(0, |&n| n as usize);
        match self.id {
            GZIP => inflate(input, most),
            SHUFFLE => shuffle::decode_bytes(input, parameter(0)),
            FLETCHER32 => strip_checksum(input),
            LZF => lzf::decode(input, most),
            BLOSC => native::blosc(input, most),
            LZ4 => lz4::decode(input, most),
            BITSHUFFLE => shuffle::decode_bits(input, [2, 3, 4].map(parameter), most),
            ZSTANDARD => native::zstandard(input, most),
            id => Err(error!(Unsupported, "there is no decoder for filter {id}")),
        }
    }
}

/// The room that decoding a chunk may take. An inner stage may have added a checksum, or have
/// failed to compress.
pub(super) fn most_decoded(size: usize) -> usize {
    size + size / 8 + 1024
}

/// Undoes a pipeline, except for the stages whose bits are set in `skipped`.
pub(super) fn decode_chunk(
    pipeline: &[Filter],
    skipped: u32,
    mut bytes: Vec<u8>,
    size: usize,
) -> Result<Vec<u8>> {
    let most = most_decoded(size);
    for (stage, filter) in pipeline.iter().enumerate().rev() {
        if skipped >> stage & 1 == 0 {
            let named =
                |cause: Error| Error::new(cause.kind(), format!("{}: {cause}", filter.name()));
            bytes = filter.decode(&bytes, most).map_err(named)?;
        }
    }
    ensure!(bytes.len() == size, File, "it is damaged, with {} bytes for {size}", bytes.len());
    Ok(bytes)
}

fn damaged() -> Error {
    error!(File, "the compressed data are damaged")
}

/// A zeroed buffer of the size that a stream claims to hold.
fn claimed(size: u64, most: usize) -> Result<Vec<u8>> {
    if size > most as u64 { Err(damaged()) } else { memory::filled(size as usize, 0) }
}

/// The unread part of a stream.
struct Stream<'a>(&'a [u8]);

impl<'a> Stream<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(damaged)
    }

    fn big_endian(&mut self, bytes: usize) -> Result<u64> {
        Ok(self.take(bytes)?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    /// A block that follows its own length.
    fn block(&mut self) -> Result<&'a [u8]> {
        let length = self.big_endian(4)?;
        self.take(length as usize)
    }
}

fn inflate(input: &[u8], most: usize) -> Result<Vec<u8>> {
    let mut output = memory::reserved(most)?;
    match Decompress::new(true).decompress_vec(input, &mut output, FlushDecompress::Finish) {
        Ok(Status::StreamEnd) => Ok(output),
        _ => Err(damaged()),
    }
}

fn strip_checksum(input: &[u8]) -> Result<Vec<u8>> {
    let (data, stored) = input.split_last_chunk::<4>().ok_or_else(damaged)?;
    let (mut plain, mut running) = (0u64, 0u64);
    for piece in data.chunks(1 << 16) {
        for pair in piece.chunks(2) {
            plain += u64::from(u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]));
            running += plain;
        }
        (plain, running) = (plain % 0xffff, running % 0xffff);
    }
    // The sums are in ones' complement, where 0xffff is another zero.
    let stored = u64::from(u32::from_le_bytes(*stored));
    let agrees = (stored & 0xffff) % 0xffff == plain && (stored >> 16) % 0xffff == running;
    ensure!(agrees, File, "the data are damaged, for their checksum is wrong");
    let mut output = memory::reserved(data.len())?;
    output.extend_from_slice(data);
    Ok(output)
}

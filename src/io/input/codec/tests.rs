//! Seeded fuzzing of the decoders. The Python tests check them against the real encoders.

use std::io::Write;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::*;

fn filter(id: i32, parameters: &[u32]) -> Filter {
    Filter { id, parameters: parameters.to_vec() }
}

fn push_block(stream: &mut Vec<u8>, block: &[u8]) {
    stream.extend((block.len() as u32).to_be_bytes());
    stream.extend(block);
}

fn header(size: usize, block_size: usize) -> Vec<u8> {
    [&(size as u64).to_be_bytes()[..], &(block_size as u32).to_be_bytes()].concat()
}

fn encode_lz4(data: &[u8], block_size: usize) -> Vec<u8> {
    let mut stream = header(data.len(), block_size);
    for block in data.chunks(block_size) {
        let packed = lz4_flex::block::compress(block);
        push_block(&mut stream, if packed.len() < block.len() { &packed } else { block });
    }
    stream
}

/// Bitshuffle by its definition, one bit at a time.
fn encode_bits(data: &[u8], element: usize, block_elements: usize, compress: bool) -> Vec<u8> {
    let block_size = block_elements * element;
    let mut stream = if compress { header(data.len(), block_size) } else { Vec::new() };
    let (blocks, rest) = data.split_at(data.len() - data.len() % (8 * element));
    for block in blocks.chunks(block_size) {
        let mut shuffled = vec![0; block.len()];
        for from in 0..8 * block.len() {
            let to = from % (8 * element) * (block.len() / element) + from / (8 * element);
            shuffled[to / 8] |= (block[from / 8] >> (from % 8) & 1) << (to % 8);
        }
        if compress {
            push_block(&mut stream, &lz4_flex::block::compress(&shuffled));
        } else {
            stream.extend(shuffled);
        }
    }
    [&stream, rest].concat()
}

/// LZF that refers only to the byte before.
fn encode_lzf(data: &[u8]) -> Vec<u8> {
    let mut stream = Vec::new();
    for run in data.chunk_by(|a, b| a == b).flat_map(|run| run.chunks(200)) {
        match run.len() as u8 {
            length @ 1..4 => stream.extend([&[length - 1], run].concat()),
            length @ 4..10 => stream.extend([0, run[0], (length - 3) << 5, 0]),
            length => stream.extend([0, run[0], 7 << 5, length - 10, 0]),
        }
    }
    stream
}

/// Random data, and their encoding by each filter that is simple to encode.
fn samples(random: &mut Pcg64) -> (Vec<u8>, Vec<(Filter, Vec<u8>)>) {
    let element = [1, 2, 3, 4, 8][random.random_range(0..5)];
    let (count, block) = (random.random_range(1..150), 8 * random.random_range(1..9));
    let (mut value, change) = (0, random.random_range(0.02..1.0));
    let mut next = |_| {
        value = if random.random_bool(change) { random.random() } else { value };
        value
    };
    let data: Vec<u8> = (0..count * element).map(&mut next).collect();
    let mut gzip = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&data).unwrap();
    let planes = (0..element).flat_map(|rank| data.iter().skip(rank).step_by(element).copied());
    let bits = |compressor| filter(BITSHUFFLE, &[0, 0, element as u32, block as u32, compressor]);
    let encodings = vec![
        (filter(GZIP, &[]), gzip.finish().unwrap()),
        (filter(SHUFFLE, &[element as u32]), planes.collect()),
        (filter(LZF, &[]), encode_lzf(&data)),
        (filter(LZ4, &[]), encode_lz4(&data, 5 * block)),
        (bits(0), encode_bits(&data, element, block, false)),
        (bits(2), encode_bits(&data, element, block, true)),
    ];
    (data, encodings)
}

#[test]
fn decoders_undo_encoders_at_every_size_and_block_length() {
    let mut random = Pcg64::seed_from_u64(1);
    for _ in 0..500 {
        let (data, encodings) = samples(&mut random);
        for (filter, stream) in encodings {
            assert_eq!(filter.decode(&stream, data.len()).unwrap(), data, "{filter:?}");
        }
    }
}

#[test]
fn a_stream_cut_short_is_refused() {
    let mut random = Pcg64::seed_from_u64(2);
    for _ in 0..300 {
        let (data, encodings) = samples(&mut random);
        for (filter, mut stream) in encodings {
            stream.truncate(random.random_range(0..stream.len()));
            assert!(decode_chunk(&[filter], 0, stream, data.len()).is_err());
        }
    }
}

#[test]
fn damaged_streams_and_parameters_neither_panic_nor_pass_the_size_limit() {
    let mut random = Pcg64::seed_from_u64(3);
    let ids = [GZIP, SHUFFLE, FLETCHER32, LZF, BLOSC, LZ4, BITSHUFFLE, ZSTANDARD];
    for _ in 0..400 {
        let (data, encodings) = samples(&mut random);
        for (sound, stream) in encodings.iter().cycle().take(150) {
            let (mut filter, mut stream) = (sound.clone(), stream.clone());
            for _ in 0..random.random_range(1..4) {
                // Headers are short, and the likeliest place for a mistake.
                let reach = if random.random() { stream.len().min(16) } else { stream.len() };
                stream[random.random_range(0..reach)] =
                    [0, 1, 255, random.random()][random.random_range(0..4)];
            }
            if random.random_bool(0.2) {
                filter.id = ids[random.random_range(0..ids.len())];
                let parameter = |_| [0, 1, 2, 3, 8, u32::MAX - 7][random.random_range(0..6)];
                filter.parameters = (0..5).map(parameter).collect();
            }
            let most = data.len().max(stream.len());
            assert!(filter.decode(&stream, most).map_or(true, |output| output.len() <= most));
        }
    }
}

#[test]
fn a_stage_that_the_writer_skipped_is_not_undone() {
    let pipeline = [filter(SHUFFLE, &[2]), filter(LZF, &[])];
    assert_eq!(decode_chunk(&pipeline, 0b10, vec![1, 2, 3, 4], 4).unwrap(), [1, 3, 2, 4]);
}

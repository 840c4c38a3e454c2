//! Seeded properties of the decoders and parsers. The Python tests check them against real writers.

use std::io::Write;

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::description::{Calibration, Description};
use super::order;
use super::segment::{Compression, Encoding, Predictor};
use crate::input::number::{Class, NumberType};

fn compress(compression: Compression, bytes: &[u8]) -> Vec<u8> {
    match compression {
        Compression::None => bytes.to_vec(),
        Compression::Lzw => weezl::encode::Encoder::with_tiff_size_switch(weezl::BitOrder::Msb, 8)
            .encode(bytes)
            .unwrap(),
        Compression::Deflate => {
            let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), Default::default());
            encoder.write_all(bytes).unwrap();
            encoder.finish().unwrap()
        }
        Compression::PackBits => {
            let runs = bytes.chunk_by(|a, b| a == b).flat_map(|run| run.chunks(128));
            runs.flat_map(|run| [(1 - run.len() as i32) as u8, run[0]]).collect()
        }
    }
}

/// Random pixels of 8 to 16 bits, their width, and their encoding one bit at a time.
fn sample(random: &mut Pcg64) -> (Vec<f32>, usize, Encoding, Vec<u8>) {
    let (bits, width) = (random.random_range(8..=16), random.random_range(1..40));
    let most = if random.random() { 1 << bits } else { 2 };
    let pixels: Vec<u32> =
        (0..width * random.random_range(1..30)).map(|_| random.random_range(0..most)).collect();
    let mut bytes = Vec::new();
    for row in pixels.chunks(width) {
        let all =
            row.iter().flat_map(|pixel| (0..bits).rev().map(move |bit| (pixel >> bit & 1) as u8));
        let byte =
            |eight: &[u8]| eight.iter().zip((0..8).rev()).map(|(bit, at)| bit << at).sum::<u8>();
        bytes.extend(all.collect::<Vec<_>>().chunks(8).map(byte));
    }
    let all = [Compression::None, Compression::Lzw, Compression::Deflate, Compression::PackBits];
    let compression = *all.choose(random).unwrap();
    let number = NumberType { class: Class::Unsigned, bits, big_endian: true };
    let encoding =
        Encoding { number, compression, predictor: Predictor::None, reversed_bits: false };
    (pixels.iter().map(|&it| it as f32).collect(), width, encoding, compress(compression, &bytes))
}

#[test]
fn any_first_rows_of_a_segment_are_decoded_at_every_depth_and_no_more_than_it_has() {
    let mut random = Pcg64::seed_from_u64(7);
    for _ in 0..1000 {
        let (pixels, width, encoding, stored) = sample(&mut random);
        let rows = pixels.len() / width;
        for rows in [rows, random.random_range(1..=rows)] {
            let decoded = encoding.decode(stored.clone(), rows, width);
            assert_eq!(decoded.unwrap(), pixels[..rows * width], "{encoding:?}");
        }
        assert!(encoding.decode(stored, rows + 1, width).is_err(), "{encoding:?}");
    }
}

#[test]
fn a_damaged_segment_gives_an_error_or_pixels_of_its_depth() {
    let mut random = Pcg64::seed_from_u64(8);
    for _ in 0..2000 {
        let (pixels, width, encoding, mut stored) = sample(&mut random);
        let at = random.random_range(0..stored.len());
        stored[at] = random.random();
        if let Ok(decoded) = encoding.decode(stored, pixels.len() / width, width) {
            assert_eq!(decoded.len(), pixels.len());
            assert!(decoded.iter().all(|&it| Some(it) <= encoding.number.saturation()));
        }
    }
}

fn assert_sorted(names: Vec<String>, random: &mut Pcg64) {
    let mut shuffled = names.clone();
    shuffled.shuffle(random);
    let mut parsed: Vec<_> = order::parse(&shuffled).into_iter().zip(shuffled).collect();
    parsed.sort();
    assert_eq!(parsed.into_iter().map(|(_, name)| name).collect::<Vec<_>>(), names);
}

#[test]
fn names_sort_by_the_values_of_their_numbers_however_they_are_written() {
    let spellings: [fn(f64) -> String; 6] = [
        |value| format!("p_{value}.tif"),
        |value| format!("p_{value:?}deg.tif"),
        |value| format!("tilt{value:+.3}.tif"),
        |value| format!("2024-03-01_s1_{value:08.3}.tif"),
        |value| format!("{value}.tif"),
        |value| format!("p {value}").replace('.', ","),
    ];
    let mut random = Pcg64::seed_from_u64(9);
    for _ in 0..300 {
        let (first, step) =
            (random.random_range(-30..5), *[0.125, 0.25, 1.0, 7.5].choose(&mut random).unwrap());
        let spell = spellings.choose(&mut random).unwrap();
        assert_sorted(
            (first..first + 40).map(|at| spell(f64::from(at) * step)).collect(),
            &mut random,
        );
    }
}

#[test]
fn hyphens_and_points_between_counters_are_neither_signs_nor_decimal_points() {
    let spellings: [fn(u32) -> String; 5] = [
        |count| format!("view-{count}.tif"),
        |count| format!("view_-{count:04}.tif"),
        |count| format!("scan7.{count}.tif"),
        |count| format!("scan7-{count}.tif"),
        |count| format!("v1.2.{count}.tif"),
    ];
    for spell in spellings {
        assert_sorted((1..120).map(spell).collect(), &mut Pcg64::seed_from_u64(10));
    }
}

const DESCRIPTIONS: [&str; 3] = [
    "ImageJ=1.54\nimages=6\nchannels=2\nslices=3\ncf=0\nc0=-32768.0\nc1=1.0\n",
    r#"{"shape": [2, 3, 4, 5], "axes": "CZYX", "truncated": true}"#,
    r#"<?xml version="1.0"?><o:OME><o:Image Name="a"><o:Pixels SizeC="2" SizeZ="3">
       <o:TiffData FirstZ="1" IFD="0" PlaneCount="4"/><o:TiffData IFD="4" PlaneCount="2"/>
       </o:Pixels></o:Image></o:OME>"#,
];

#[test]
fn each_kind_of_description_gives_its_axes() {
    let [imagej, tifffile, ome] = DESCRIPTIONS.map(Description::parse);
    assert_eq!(imagej.calibration, Calibration::Linear { offset: -32768.0, slope: 1.0 });
    assert_eq!(ome.page_order, [4, 5, 0, 1, 2, 3]);
    for description in [imagej, tifffile, ome] {
        assert!(matches!(description.axes[..], [("channels", 2), (_, 3)]));
    }
    assert_eq!(Description::parse("images=6"), Description::default());
}

#[test]
fn a_damaged_or_deeply_nested_description_claims_only_long_axes() {
    let mut random = Pcg64::seed_from_u64(11);
    let pieces = ["", "<", ">", "\"", "18446744073709551615", "0", "=", "\n", "[", "µ"];
    let mut texts = vec!["<a>".repeat(200_000), format!("{{\"shape\":{}", "[".repeat(200_000))];
    for text in DESCRIPTIONS.iter().cycle().take(3000) {
        let (mut text, at) = (text.to_string(), random.random_range(0..text.len() - 2));
        text.replace_range(at..at + random.random_range(0..3), pieces.choose(&mut random).unwrap());
        texts.push(text);
    }
    for text in texts {
        assert!(Description::parse(&text).axes.iter().all(|&(_, length)| length > 1));
    }
}

//! The readers' own source files, compiled without HDF5, and what must hold for any input.

// Each file also has parts that only the readers call.
#![allow(dead_code)]

#[path = "../../../src/io/input"]
mod input {
    pub mod codec;
    pub mod number;
    pub mod panel;
    pub mod list {
        pub mod grid;
        pub mod table;
        pub mod text;
    }
    pub mod scanners {
        pub mod settings;
        pub mod metaimage {
            pub mod header;
        }
    }
    pub mod vectors {
        pub mod rtk;
    }
    pub mod tiffs {
        pub mod description;
        pub mod order;
        pub mod segment;
    }
}

use input::codec::Filter;
use input::list::grid::Grid;
use input::list::{table, text};
use input::number::{Class, NumberType};
use input::panel::Panel;
use input::scanners::metaimage::header::{Header, split_off};
use input::scanners::settings::Settings;
use input::tiffs::description::Description;
use input::tiffs::order;
use input::tiffs::segment::{Compression, Encoding, Predictor};
use input::vectors::rtk;

fn pick<T: Copy>(choices: &[T], byte: u8) -> T {
    choices[usize::from(byte) % choices.len()]
}

/// The first bytes choose an HDF5 filter and its parameters.
pub fn filters(bytes: &[u8]) {
    let Some(([id, parameters @ ..], stream)) = bytes.split_first_chunk::<6>() else { return };
    let id = pick(&[1, 2, 3, 32000, 32001, 32004, 32008, 32015], *id);
    let filter = Filter { id, parameters: parameters.map(u32::from).into() };
    let most = stream.len().max(1 << 16);
    if let Ok(decoded) = filter.decode(stream, most) {
        assert!(decoded.len() <= most);
    }
}

/// The first bytes choose the encoding and the size of a strip or tile.
pub fn tiff_segment(bytes: &[u8]) {
    let Some((&[class, bits, compression, predictor, flags, rows, width], stored)) =
        bytes.split_first_chunk()
    else {
        return;
    };
    let class = pick(&[Class::Unsigned, Class::Signed, Class::Float], class);
    let compressions =
        [Compression::None, Compression::Lzw, Compression::Deflate, Compression::PackBits];
    let predictors = [Predictor::None, Predictor::Horizontal, Predictor::FloatingPoint];
    let encoding = Encoding {
        number: NumberType { class, bits: bits.into(), big_endian: flags & 1 != 0 },
        compression: pick(&compressions, compression),
        predictor: pick(&predictors, predictor),
        reversed_bits: flags & 2 != 0,
    };
    let [rows, width] = [rows, width].map(|length| usize::from(length) + 1);
    if encoding.is_supported()
        && let Ok(pixels) = encoding.decode(stored.to_vec(), rows, width)
    {
        assert_eq!(pixels.len(), rows * width);
    }
}

/// As a list of angles, as the description of a TIFF page, and as the names in a folder.
pub fn texts(bytes: &[u8]) {
    if let Ok(column) = text::decode(bytes).and_then(|text| table::parse(&text, &[2, 3, 4])) {
        assert!(column.values.len() <= bytes.len());
    }
    let text = String::from_utf8_lossy(bytes);
    assert!(Description::parse(&text).axes.iter().all(|&(_, length)| length > 1));
    // File systems allow no longer names.
    let names: Vec<_> = text.lines().filter(|name| name.len() < 256).map(String::from).collect();
    assert_eq!(order::parse(&names).len(), names.len());
}

/// As a scanner's settings, a MetaImage header, RTK's geometry, and a table of vectors or shifts.
pub fn geometries(bytes: &[u8]) {
    if let Some((settings, length)) = split_off(bytes, String::new()) {
        assert!(length <= bytes.len() + 1);
        Header::parse(&settings, length).ok();
    }
    let Ok(text) = text::decode(bytes) else { return };
    let settings = Settings::parse(&text, String::new()).only_in("a");
    assert!(settings.number("b").ok().flatten().is_none_or(f64::is_finite));
    if let Ok(geometry) = rtk::parse(&text, "") {
        geometry.describe();
        let panel = Panel { middle: [0.0; 2], steps: [[1.0, 0.0], [0.0, 1.0]] };
        assert!(geometry.vectors(&panel).ok().is_none_or(|all| all.len() == geometry.views()));
    }
    if let Ok(grid) = Grid::parse(&text) {
        assert!(grid.vectors().iter().flatten().flatten().all(|it| it.is_finite()));
        assert!(grid.shifts().iter().all(|series| series[0].len() == series[1].len()));
    }
}

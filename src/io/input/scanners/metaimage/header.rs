//! The text that starts a MetaImage file.

use tomostep_base::{Result, ensure, error};

use crate::input::list::text;
use crate::input::list::text::number;
use crate::input::number::{Class, NumberType};
use crate::input::panel::Panel;
use crate::input::scanners::settings::Settings;

/// The header's last key.
const DATA_FILE: &str = "ElementDataFile";

pub(crate) struct Header {
    /// Frames, rows and channels.
    pub shape: [usize; 3],
    pub number: NumberType,
    pub is_compressed: bool,
    pub panel: Panel,
    /// `None` if the pixels follow the header.
    pub data_file: Option<String>,
    /// Where the pixels start in their file; `None` if they are its last bytes.
    pub start: Option<u64>,
}

/// The header's settings and its length, if these bytes start with one.
pub(crate) fn split_off(bytes: &[u8], origin: String) -> Option<(Settings, usize)> {
    let is_key = |window: &[u8]| window.eq_ignore_ascii_case(DATA_FILE.as_bytes());
    // In UTF-16 the key is not found, but then no pixels follow.
    let key = bytes.windows(DATA_FILE.len()).position(is_key).unwrap_or(bytes.len());
    let line_end = bytes[key..].iter().position(|byte| b"\r\n".contains(byte));
    let end = line_end.map_or(bytes.len(), |length| key + length);
    let settings = Settings::parse(&text::decode(&bytes[..end]).ok()?, origin);
    let length = end + if bytes[end..].starts_with(b"\r\n") { 2 } else { 1 };
    settings.text(DATA_FILE).is_some().then_some((settings, length))
}

impl Header {
    pub fn parse(settings: &Settings, length: usize) -> Result<Self> {
        let origin = &settings.origin;
        let rank = settings.required("NDims", Settings::count)?;
        ensure!(matches!(rank, 2 | 3), Data, "{origin} has NDims={rank}; frames have 2 or 3");
        let samples = settings.count("ElementNumberOfChannels")?.unwrap_or(1);
        ensure!(samples == 1, Data, "{origin} has ElementNumberOfChannels={samples}, not 1");
        ensure!(
            !settings.is("BinaryData", "False"),
            Unsupported,
            "{origin} has its pixels as text"
        );
        let sizes = numbers(settings, &["DimSize"], rank)?;
        let sizes = sizes.filter(|all| all.iter().all(|size| *size >= 1.0 && size.fract() == 0.0));
        let sizes =
            sizes.ok_or_else(|| error!(Data, "{origin} has no DimSize of whole numbers"))?;

        let name = settings.text(DATA_FILE).unwrap_or_default();
        ensure!(
            !name.contains('%') && name.split(' ').next() != Some("LIST"),
            Unsupported,
            "{origin} spreads its pixels over several files; save them as one"
        );
        let is_local = name.eq_ignore_ascii_case("LOCAL");
        let start = match settings.number("HeaderSize")?.unwrap_or(0.0) {
            -1.0 => None,
            0.0 if is_local => Some(length as u64),
            bytes => Some(bytes as u64),
        };
        Ok(Self {
            shape: [2, 1, 0].map(|axis| sizes.get(axis).map_or(1, |&size| size as usize)),
            number: number_type(settings)?,
            is_compressed: is_true(settings, "CompressedData"),
            panel: panel(settings, &sizes)?,
            data_file: (!is_local).then(|| name.to_owned()),
            start,
        })
    }
}

fn is_true(settings: &Settings, key: &str) -> bool {
    settings.text(key).is_some_and(|text| text.starts_with(['T', 't', '1']))
}

/// `count` numbers, under the first of some synonyms.
fn numbers(settings: &Settings, keys: &[&str], count: usize) -> Result<Option<Vec<f64>>> {
    let Some((key, text)) = keys.iter().find_map(|key| Some((key, settings.text(key)?))) else {
        return Ok(None);
    };
    let found = text.split_whitespace().map(number).collect::<Option<Vec<_>>>();
    let wrong = || error!(Data, "in {}, {key}={text:.80} is not {count} numbers", settings.origin);
    found.filter(|all| all.len() == count).map(Some).ok_or_else(wrong)
}

fn number_type(settings: &Settings) -> Result<NumberType> {
    let name = settings.text("ElementType").unwrap_or_default().to_uppercase();
    let (class, bits) = match name.trim_start_matches("MET_") {
        "UCHAR" => (Class::Unsigned, 8),
        "CHAR" => (Class::Signed, 8),
        "USHORT" => (Class::Unsigned, 16),
        "SHORT" => (Class::Signed, 16),
        "UINT" | "ULONG" => (Class::Unsigned, 32),
        "INT" | "LONG" => (Class::Signed, 32),
        "ULONG_LONG" => (Class::Unsigned, 64),
        "LONG_LONG" => (Class::Signed, 64),
        "FLOAT" => (Class::Float, 32),
        "DOUBLE" => (Class::Float, 64),
        _ => {
            return Err(error!(Data, "{} has the unknown ElementType={name:.40}", settings.origin));
        }
    };
    let orders = ["BinaryDataByteOrderMSB", "ElementByteOrderMSB"];
    Ok(NumberType { class, bits, big_endian: orders.iter().any(|key| is_true(settings, key)) })
}

fn panel(settings: &Settings, sizes: &[f64]) -> Result<Panel> {
    let rank = sizes.len();
    let spacing = numbers(settings, &["ElementSpacing", "ElementSize"], rank)?;
    let first = numbers(settings, &["Offset", "Origin", "Position"], rank)?;
    // Each row of the matrix is the direction of one axis of the image.
    let matrix = numbers(settings, &["TransformMatrix", "Rotation", "Orientation"], rank * rank)?;
    let steps = [0, 1].map(|axis| {
        let length = spacing.as_ref().map_or(1.0, |spacing| spacing[axis]);
        let share = |to| matrix.as_ref().map_or(f64::from(axis == to), |it| it[axis * rank + to]);
        [0, 1].map(|to| length * share(to))
    });
    let middle = [0, 1].map(|to| {
        let across = [0, 1].map(|axis| steps[axis][to] * (sizes[axis] - 1.0) / 2.0);
        first.as_ref().map_or(0.0, |first| first[to]) + across[0] + across[1]
    });
    Ok(Panel { middle, steps })
}

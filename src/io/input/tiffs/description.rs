//! What ImageJ, OME and tifffile say about a file's pages in the tag ImageDescription.

use quick_xml::events::{BytesStart, Event};
use serde_json::Value;

/// tifffile's own keys take a line. A parsed value takes many times its text.
const MOST_JSON_BYTES: usize = 1 << 20;
const MOST_PLANES: usize = 1 << 20;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Description {
    /// The frames that this page and the next ones are said to hold.
    pub frames: Option<usize>,
    /// If no directories follow, the other frames lie right after this page's pixels.
    pub may_be_truncated: bool,
    /// The axes along which there are several frames, with their lengths.
    pub axes: Vec<(&'static str, usize)>,
    /// The shape that tifffile was given.
    pub shape: Vec<usize>,
    pub calibration: Calibration,
    /// The names of OME's images, if there are several and some are stacks.
    pub series: Vec<String>,
    /// The pages in the order of their planes, as OME lists them.
    pub page_order: Vec<usize>,
}

/// How ImageJ gets from stored integers to values.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Calibration {
    #[default]
    None,
    Linear {
        offset: f32,
        slope: f32,
    },
    Other,
}

impl Description {
    /// Text that is none of the three says nothing.
    pub fn parse(text: &str) -> Self {
        let parsed = match text.trim_start().as_bytes() {
            start if start.starts_with(b"ImageJ=") => Some(imagej(text)),
            [b'{', ..] if text.len() <= MOST_JSON_BYTES => tifffile(text),
            [b'<', ..] => ome(text),
            _ => None,
        };
        let mut description = parsed.unwrap_or_default();
        description.axes.retain(|&(_, length)| length > 1);
        description
    }
}

fn product(lengths: impl Iterator<Item = usize>) -> usize {
    lengths.fold(1, usize::saturating_mul)
}

fn imagej(text: &str) -> Description {
    let value = |key: &str| {
        text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('=')).map(str::trim)
    };
    let count = |key| value(key)?.parse::<usize>().ok();
    let real = |key| value(key)?.parse::<f32>().ok().filter(|number| number.is_finite());
    let calibration = match (value("cf"), real("c0"), real("c1")) {
        (None, ..) | (Some("0"), Some(0.0), Some(1.0)) => Calibration::None,
        (Some("0"), Some(offset), Some(slope)) => Calibration::Linear { offset, slope },
        _ => Calibration::Other,
    };
    Description {
        frames: count("images"),
        may_be_truncated: true,
        axes: ["channels", "slices", "frames"].map(|key| (key, count(key).unwrap_or(1))).into(),
        calibration,
        ..Description::default()
    }
}

fn tifffile(text: &str) -> Option<Description> {
    let object: Value = serde_json::from_str(text).ok()?;
    let lengths = object.get("shape")?.as_array()?.iter();
    let shape: Vec<_> = lengths.map(|it| it.as_u64()?.try_into().ok()).collect::<Option<_>>()?;
    let letters = object.get("axes").and_then(Value::as_str).unwrap_or_default();
    // A last axis of length 1 stands for the one sample of a pixel.
    let rank = shape.len() - usize::from(shape.len() > 2 && shape.last() == Some(&1));
    let name =
        |axis| if letters.as_bytes().get(axis) == Some(&b'C') { "channels" } else { "length" };
    Some(Description {
        may_be_truncated: object.get("truncated") == Some(&Value::Bool(true)),
        axes: (0..rank.saturating_sub(2)).map(|axis| (name(axis), shape[axis])).collect(),
        shape,
        ..Description::default()
    })
}

/// Read as a stream, so that deep nesting costs no stack.
fn ome(text: &str) -> Option<Description> {
    let mut reader = quick_xml::Reader::from_str(text);
    reader.config_mut().check_end_names = false;
    let mut found = Description::default();
    let (mut is_ome, mut has_stack, mut images) = (false, false, 0);
    // The first plane, the first page and the number of pages of each run of the first image.
    let mut runs = Vec::new();
    loop {
        let element = match reader.read_event().ok()? {
            Event::Start(element) | Event::Empty(element) => element,
            Event::Eof => break,
            _ => continue,
        };
        let count = |key| attribute(&element, key)?.parse::<usize>().ok();
        match element.local_name().as_ref() {
            "OME" => is_ome = true,
            "Image" => {
                images += 1;
                if images <= 8 {
                    let name = attribute(&element, "Name").or_else(|| attribute(&element, "ID"));
                    found.series.push(name.unwrap_or_default());
                }
            }
            "Pixels" => {
                let axes = [("channels", "SizeC"), ("slices", "SizeZ"), ("frames", "SizeT")]
                    .map(|(name, key)| (name, count(key).unwrap_or(1)));
                let planes = product(axes.iter().map(|axis| axis.1));
                has_stack |= planes > 1;
                if images == 1 {
                    (found.frames, found.axes) = (Some(planes), axes.into());
                }
            }
            "TiffData" if images == 1 && runs.len() < MOST_PLANES => {
                let plane = ["FirstT", "FirstZ", "FirstC"].map(|key| count(key).unwrap_or(0));
                runs.extend(
                    count("IFD").map(|page| (plane, page, count("PlaneCount").unwrap_or(1))),
                );
            }
            _ => {}
        }
    }
    if images < 2 || !has_stack {
        found.series.clear();
    }
    runs.sort_unstable();
    let pages = runs.iter().flat_map(|&(_, page, count)| page..page.saturating_add(count));
    found.page_order = pages.take(MOST_PLANES).collect();
    is_ome.then_some(found)
}

fn attribute(element: &BytesStart<'_>, key: &str) -> Option<String> {
    let found = element.try_get_attribute(key).ok()??;
    Some(found.value.chars().take(80).collect())
}

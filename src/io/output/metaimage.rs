//! A volume as MetaImage, which ITK, RTK and ParaView read.

use super::header::{Encoding, Header, VERSION_NAME};
use super::record::{self, Record};

/// MetaIO reads no value of 500 characters, so a longer one goes on in the fields `NAME+1`,
/// `NAME+2` and so on.
const LONGEST_VALUE: usize = 480;
const LAST_FIELD: &str = "ElementDataFile";

/// The head, which names the file of the voxels unless they follow it.
pub(super) fn head(header: &Header, encoding: &Encoding, voxel_file: Option<&str>) -> String {
    let [slices, rows, columns] = header.grid.shape();
    // The format has no unit, and its readers take millimetres.
    let [[width, height, depth], [x, y, z]] = header.placement(1e-3);
    let kind = if encoding.levels.is_some() { "MET_USHORT" } else { "MET_FLOAT" };
    let mut text = format!(
        "ObjectType = Image\nNDims = 3\nBinaryData = True\nBinaryDataByteOrderMSB = False\n\
         CompressedData = False\nTransformMatrix = 1 0 0 0 -1 0 0 0 1\nOffset = {x} {y} {z}\n\
         ElementSpacing = {width} {height} {depth}\nDimSize = {columns} {rows} {slices}\n\
         ElementType = {kind}\n"
    );
    for (name, value) in record::whole(header, encoding) {
        for (index, piece) in pieces(&value).iter().enumerate() {
            let suffix = if index == 0 { String::new() } else { format!("+{index}") };
            text += &format!("{name}{suffix} = {piece}\n");
        }
    }
    text + &format!("{LAST_FIELD} = {}\n", voxel_file.unwrap_or("LOCAL"))
}

/// A value, escaped and divided. MetaIO drops spaces at either end, and separators at the start.
fn pieces(value: &str) -> Vec<String> {
    let mut pieces: Vec<String> = Vec::new();
    let mut letters = value.chars().peekable();
    while let Some(letter) = letters.next() {
        if pieces.last().is_none_or(|piece| piece.len() >= LONGEST_VALUE) {
            pieces.push(String::new());
        }
        let piece = pieces.last_mut().expect("one was just pushed");
        let is_at_end = letters.peek().is_none() || piece.len() + 1 >= LONGEST_VALUE;
        if letter == ' ' && is_at_end || " :=".contains(letter) && piece.is_empty() {
            *piece += &format!("\\u{:04x}", u32::from(letter));
        } else {
            *piece += &record::escape(letter.encode_utf8(&mut [0; 4]));
        }
    }
    pieces
}

pub(super) fn read_record(lines: impl Iterator<Item = String>) -> Record {
    let head = lines.take_while(|line| !line.starts_with(LAST_FIELD));
    let mut record = Record::new();
    for line in head.skip_while(|line| !line.starts_with(VERSION_NAME)) {
        let Some((name, text)) = line.split_once(" = ") else { continue };
        match record.last_mut() {
            Some((_, before)) if name.contains('+') => *before += &record::unescape(text),
            _ => record.push((name.into(), record::unescape(text))),
        }
    }
    record
}

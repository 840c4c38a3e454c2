//! A volume as NRRD, which 3D Slicer, ITK and Fiji read.

use super::header::{Encoding, Header};
use super::record::{self, Record};

/// The head, which names the file of the voxels unless they follow it.
pub(super) fn head(header: &Header, encoding: &Encoding, voxel_file: Option<&str>) -> String {
    let [slices, rows, columns] = header.grid.shape();
    // ITK takes every length for millimetres, and would turn the axes of any other space.
    let [[width, height, depth], [x, y, z]] = header.placement(1e-3);
    let kind = if encoding.levels.is_some() { "uint16" } else { "float" };
    let mut text = format!(
        "NRRD0004\ntype: {kind}\ndimension: 3\nspace: left-posterior-superior\n\
         sizes: {columns} {rows} {slices}\n\
         space directions: ({width},0,0) (0,-{height},0) (0,0,{depth})\n\
         kinds: domain domain domain\nendian: little\nencoding: raw\nspace origin: ({x},{y},{z})\n"
    );
    if header.metres().is_some() {
        text += "space units: \"mm\" \"mm\" \"mm\"\n";
    }
    for (name, value) in record::whole(header, encoding) {
        text += &format!("{name}:={}\n", record::escape(&value));
    }
    text + &voxel_file.map_or("\n".into(), |name| format!("data file: ./{name}\n"))
}

pub(super) fn read_record(lines: impl Iterator<Item = String>) -> Record {
    let pair = |line: String| {
        line.split_once(":=").map(|(name, text)| (name.into(), record::unescape(text)))
    };
    lines.take_while(|line| !line.is_empty()).filter_map(pair).collect()
}

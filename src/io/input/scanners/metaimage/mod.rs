//! MetaImage projections (`.mha`, `.mhd`), and RTK's geometry beside them.

pub(super) mod header;

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use flate2::bufread::ZlibDecoder;
use tomostep_base::{Result, ensure, error, memory};
use tomostep_geometry::check_scan_shape;

use self::header::Header;
use self::header::split_off;
use super::{at_most_one, folder_of, stem_of};
use crate::input::array::{Array, Block};
use crate::input::disk::{first_bytes, leading_bytes, unreadable};
use crate::input::hdf::ReadContext;
use crate::input::layout::{FileLayout, RecordedGeometry, Records};
use crate::input::list;
use crate::input::number::Class;
use crate::input::place::Place;
use crate::input::tiffs::names::files_ending;
use crate::input::vectors::rtk;

pub(super) const ENDINGS: [&str; 2] = [".mha", ".mhd"];
const MOST_HEADER_BYTES: u64 = 1 << 16;
/// Deflate can do no better.
const MOST_COMPRESSION: u64 = 1032;

pub(in crate::input) fn is_metaimage(path: &Path) -> bool {
    leading_bytes(path, MOST_HEADER_BYTES).is_ok_and(|it| split_off(&it, String::new()).is_some())
}

fn read_header(path: &Path) -> Result<Header> {
    let origin = path.display();
    let (settings, length) =
        split_off(&leading_bytes(path, MOST_HEADER_BYTES)?, origin.to_string())
            .ok_or_else(|| error!(File, "{origin} is no MetaImage"))?;
    let header = Header::parse(&settings, length)?;
    check_scan_shape(header.shape).map_err(|cause| error!(Data, "{origin}: {cause}"))?;
    Ok(header)
}

pub(in crate::input) fn frames(path: &Path, context: &ReadContext) -> Result<Array> {
    let Header { shape, number, is_compressed, panel, data_file, start } = read_header(path)?;
    let data = data_file.map_or_else(|| path.to_owned(), |name| folder_of(path).join(name));
    context.files.borrow_mut().extend([path.to_owned(), data.clone()]);
    first_bytes(&data)?;
    let stored = data.metadata().map_err(|cause| unreadable(&data, cause))?.len();
    let needed = (shape.iter().product::<usize>() * number.bytes()) as u64;
    let start = start.unwrap_or(if is_compressed { 0 } else { stored.saturating_sub(needed) });
    let (left, [frames, rows, channels]) = (stored.saturating_sub(start), shape);
    ensure!(
        if is_compressed { needed / MOST_COMPRESSION <= left } else { needed == left },
        File,
        "{} has {left} bytes of pixels, but DimSize={channels} {rows} {frames} of {number} takes \
         {needed}",
        data.display()
    );
    let block = match is_compressed {
        true => Block::InMemory(inflate(&data, start, needed)?),
        false => Block::InFile(context.disk(&data)?, start),
    };
    let mut array = Array::block(path.display().to_string(), &shape, number, block)?;
    array.panel = Some(panel);
    Ok(array)
}

/// All pixels are one stream, so no part can be read alone.
fn inflate(path: &Path, start: u64, length: u64) -> Result<Vec<u8>> {
    let mut bytes = memory::filled(length as usize, 0)?;
    let surplus = File::open(path).and_then(|mut file| {
        file.seek(SeekFrom::Start(start))?;
        let mut stream = ZlibDecoder::new(BufReader::new(file));
        stream.read_exact(&mut bytes)?;
        // The checksum is at the end.
        stream.read(&mut [0])
    });
    let surplus = surplus.map_err(|cause| unreadable(path, cause))?;
    ensure!(surplus == 0, File, "{} has more pixels than its DimSize", path.display());
    Ok(bytes)
}

/// Takes the geometry that has the same name, or else the only one beside it with as many views.
pub(super) fn layout(path: &Path, context: &ReadContext) -> Result<FileLayout> {
    let views = read_header(path)?.shape[0];
    let mut geometries = files_ending(folder_of(path), &[".xml"])?;
    geometries.retain(|file| list::read_text(file).is_ok_and(|text| rtk::is_geometry(&text)));
    narrow(&mut geometries, |file| views_in(file).is_ok_and(|count| count == views));
    narrow(&mut geometries, |file| stem_of(file) == stem_of(path));
    let geometry = at_most_one(geometries, folder_of(path), "geometries");
    let layout = projections(path, context)?;
    Ok(FileLayout { records: Records { vectors: geometry, ..Records::default() }, ..layout })
}

/// Takes the projections beside it, by the same rule.
pub(super) fn layout_of_geometry(path: &Path, context: &ReadContext) -> Result<FileLayout> {
    let geometry = rtk::parse(&list::read_text(path)?, &path.display().to_string())?;
    let mut images = files_ending(folder_of(path), &ENDINGS)?;
    narrow(&mut images, |file| read_header(file).is_ok_and(|it| it.shape[0] == geometry.views()));
    narrow(&mut images, |file| stem_of(file) == stem_of(path));
    let absent = || error!(File, "there is no MetaImage beside {}", path.display());
    let layout = match at_most_one(images, folder_of(path), "images") {
        Ok(Some(image)) => projections(&image, context)?,
        other => FileLayout {
            counts: Err(other.err().unwrap_or_else(absent)),
            ..FileLayout::empty("RTK")
        },
    };
    let (vectors, facts) = (Ok(Some(path.to_owned())), geometry.describe());
    Ok(FileLayout { records: Records { vectors, facts, ..Records::default() }, ..layout })
}

fn views_in(geometry: &Path) -> Result<usize> {
    Ok(rtk::parse(&list::read_text(geometry)?, "")?.views())
}

/// Keeps the files that pass a test, if any does.
fn narrow(files: &mut Vec<PathBuf>, passes: impl Fn(&Path) -> bool) {
    let passing: Vec<_> = files.iter().filter(|file| passes(file)).cloned().collect();
    if !passing.is_empty() {
        *files = passing;
    }
}

/// As in RTK, real numbers are line integrals and integers are counts.
fn projections(path: &Path, context: &ReadContext) -> Result<FileLayout> {
    let array = frames(path, context)?;
    let pitch = array.panel.map_or([1.0; 2], |panel| panel.steps.map(|[u, v]| u.hypot(v)));
    Ok(FileLayout {
        geometry: RecordedGeometry::with_pitch(pitch, &array.origin)?,
        counts_may_be_logged: array.number.class == Class::Float,
        counts: Ok(Some(Place::Array(array.into()))),
        ..FileLayout::empty("MetaImage")
    })
}

//! Reading a saved volume back.

use std::cell::Cell;
use std::error::Error;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use hdf5::types::VarLenUnicode;
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::Tag;
use tomostep_base::memory::filled;
use tomostep_base::text::printable;
use tomostep_base::{Result, ensure, error};
use tomostep_platform::files::read_at;

use super::format::voxel_file;
use super::header::{VERSION, VERSION_NAME};
use super::record::{self, Record, field};
use super::selection::Window;
use super::tiff::{read_record, slice_file};
use super::tree::{check_version, read_planes};
use super::{Format, metaimage, nrrd, zarr};
use crate::input::open_hdf5;

type Reading<T> = std::result::Result<T, Box<dyn Error>>;
type Pages = Decoder<BufReader<File>>;

/// More than any head of text that tomostep writes.
const LONGEST_HEAD: u64 = 1 << 24;

/// A volume that tomostep saved; or any NeXus file with `/entry/data/data`, or TIFF file of floats.
pub struct Volume {
    path: PathBuf,
    shape: [usize; 3],
    record: Record,
    /// What the stored numbers mean, unless they are the values themselves.
    window: Option<Window>,
    store: Store,
}

enum Store {
    Nexus(hdf5::Dataset),
    Tiff(Box<Pages>),
    TiffFolder,
    /// A file, and the byte at which its voxels start.
    Raw(File, u64),
    Zarr(zarr::Array),
}

impl Volume {
    /// Opens a volume without reading its voxels.
    pub fn open(path: &Path) -> Result<Self> {
        match Format::of(path) {
            Format::Nexus if path.is_dir() => Self::open_as(path, Format::TiffFolder),
            format => Self::open_as(path, format),
        }
    }

    pub(super) fn open_as(path: &Path, format: Format) -> Result<Self> {
        let opened = match format {
            Format::Nexus => Self::of_nexus(path, &open_hdf5(path)?),
            _ => Self::of_record(path, format),
        };
        let in_range = |volume: &Self| volume.shape.iter().all(|side| (1..=1 << 20).contains(side));
        let checked = opened
            .and_then(|it| Some(it).filter(in_range).ok_or("it is empty, or too large".into()));
        checked.map_err(|cause| cannot_read(path, &*cause))
    }

    fn of_nexus(path: &Path, file: &hdf5::File) -> Reading<Self> {
        check_version(file, VERSION_NAME, VERSION)?;
        let found = file.dataset("entry/data/data").ok();
        let found = found.and_then(|image| Some((image.shape().try_into().ok()?, image)));
        let (shape, image) = found.ok_or("it has no three-dimensional /entry/data/data")?;
        let number = |name| image.attr(name).and_then(|it| it.read_scalar::<f64>()).ok();
        let window = number("offset").zip(number("scaling")).filter(|pair| *pair != (0.0, 1.0));
        let window = window.map(|(offset, scale)| Window { offset, scale });
        let (record, store) = (nexus_record(file), Store::Nexus(image));
        Ok(Self { path: path.to_owned(), shape, record, window, store })
    }

    fn of_record(path: &Path, format: Format) -> Reading<Self> {
        let head_bytes = Cell::new(0);
        let lines = || -> Reading<_> {
            let lines = BufReader::new(open_file(path)?.take(LONGEST_HEAD)).lines();
            let count = |line: &String| head_bytes.set(head_bytes.get() + line.len() as u64 + 1);
            Ok(lines.map_while(|line| line.ok()).inspect(count))
        };
        let record = match format {
            Format::Tiff => tiff_record(&mut open_tiff(path)?),
            Format::TiffFolder => tiff_record(&mut open_tiff(&slice_file(path, 0))?),
            Format::Nrrd => nrrd::read_record(lines()?),
            Format::MetaImage => metaimage::read_record(lines()?),
            _ => zarr::read_record(path)?,
        };
        let number = |name| field(&record, name)?.parse::<f64>().ok();
        if let Some(version) = number(VERSION_NAME).filter(|version| *version > VERSION.into()) {
            let later = format!(
                "its format has version {version}, and this tomostep reads up to {VERSION}; upgrade"
            );
            return Err(later.into());
        }
        let window = number(record::OFFSET).zip(number(record::SCALE));
        let window = window.map(|(offset, scale)| Window { offset, scale });
        let recorded_shape = || {
            let sides = field(&record, record::SHAPE)?.split(',').map(|side| side.parse().ok());
            let shape: [usize; 3] = sides.collect::<Option<Vec<_>>>()?.try_into().ok()?;
            Some(shape).filter(|shape| !shape.contains(&0))
        };
        let (shape, store) = if format == Format::Tiff {
            let mut pages = open_tiff(path)?;
            (count_pages(&mut pages)?, Store::Tiff(Box::new(pages)))
        } else {
            let shape = recorded_shape().ok_or("tomostep did not write it")?;
            let store = match format {
                Format::TiffFolder => Store::TiffFolder,
                Format::Zarr => Store::Zarr(zarr::Array::new(path, 0, shape)),
                _ => match voxel_file(path) {
                    Some(voxels) => Store::Raw(open_file(&voxels)?, 0),
                    None => Store::Raw(open_file(path)?, head_bytes.get()),
                },
            };
            (shape, store)
        };
        Ok(Self { path: path.to_owned(), shape, record, window, store })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its (slices, rows, columns).
    pub fn shape(&self) -> [usize; 3] {
        self.shape
    }

    /// What a volume that tomostep wrote says of its making, as pairs of name and value.
    pub fn record(&self) -> Vec<(String, String)> {
        let shown = |text: &String| printable(text.into()).into_owned();
        self.record.iter().map(|(name, value)| (shown(name), shown(value))).collect()
    }

    /// Fills `out` with whole slices, from slice `first` on.
    pub fn read_slices(&mut self, first: usize, out: &mut [f32]) -> Result<()> {
        check_slices(self.shape, first, out.len())?;
        for (index, slice) in (first..).zip(out.chunks_exact_mut(self.shape[1] * self.shape[2])) {
            self.read_stored(index, slice).map_err(|cause| cannot_read(&self.path, &*cause))?;
        }
        if let Some(window) = self.window {
            out.iter_mut().for_each(|value| *value = window.value(f64::from(*value)));
        }
        Ok(())
    }

    fn read_stored(&mut self, index: usize, out: &mut [f32]) -> Reading<()> {
        let has_levels = self.window.is_some();
        let voxel_bytes = if has_levels { 2 } else { 4 };
        let mut bytes;
        match &mut self.store {
            Store::Nexus(image) => return Ok(read_planes(image, index, out)?),
            Store::Tiff(pages) => return read_page(pages, index, has_levels, out),
            Store::TiffFolder => {
                return read_page(
                    &mut open_tiff(&slice_file(&self.path, index))?,
                    0,
                    has_levels,
                    out,
                );
            }
            Store::Raw(file, start) => {
                bytes = filled(out.len() * voxel_bytes, 0)?;
                read_at(file, *start + (index * bytes.len()) as u64, &mut bytes)?;
            }
            Store::Zarr(array) => {
                bytes = filled(out.len() * voxel_bytes, 0)?;
                array.read_slice(index, voxel_bytes, &mut bytes)?;
            }
        }
        for (value, stored) in out.iter_mut().zip(bytes.chunks(voxel_bytes)) {
            *value = match *stored {
                [low, high] => u16::from_le_bytes([low, high]).into(),
                _ => f32::from_le_bytes(stored.try_into()?),
            };
        }
        Ok(())
    }
}

/// Refuses a buffer that is not for whole slices of a volume, from slice `first` on.
pub fn check_slices(shape: [usize; 3], first: usize, length: usize) -> Result<()> {
    let [slices, rows, columns] = shape;
    let pixels = rows * columns;
    ensure!(
        length.is_multiple_of(pixels)
            && length > 0
            && first < slices
            && length / pixels <= slices - first,
        Argument,
        "{length} values from slice {first} on are not whole slices of {slices} x {rows} x {columns}"
    );
    Ok(())
}

fn nexus_record(file: &hdf5::File) -> Record {
    let describe = |field: hdf5::Dataset| {
        let text = field.read_scalar::<VarLenUnicode>().map(String::from);
        let value = text.or_else(|_| field.read_scalar::<f64>().map(|n| n.to_string())).ok()?;
        Some((field.name().rsplit('/').next()?.to_owned(), value))
    };
    let of_group = |(group, prefix): (&str, &str)| {
        let fields = file.group(&format!("entry/{group}")).and_then(|group| group.datasets());
        let spell = |name: String| if group == "metadata" { name } else { name.replace('_', "-") };
        let found = fields.into_iter().flatten().filter_map(describe);
        let mut pairs: Record =
            found.map(|(name, it)| (format!("{prefix}{}", spell(name)), it)).collect();
        pairs.sort();
        pairs
    };
    if !file.link_exists("entry/reconstruction") {
        return Record::new();
    }
    let groups = [
        ("reconstruction", ""),
        ("reconstruction/results", "result-"),
        ("reconstruction/parameters", ""),
        ("metadata", "metadata "),
    ];
    groups.into_iter().flat_map(of_group).collect()
}

/// A pipe is refused, since opening it could wait forever.
fn open_file(path: &Path) -> Reading<File> {
    if path.metadata()?.is_file() { Ok(File::open(path)?) } else { Err("it is not a file".into()) }
}

fn open_tiff(path: &Path) -> Reading<Pages> {
    let mut limits = Limits::default();
    (limits.decoding_buffer_size, limits.ifd_value_size) = (1 << 32, LONGEST_HEAD as usize);
    Ok(Decoder::new(BufReader::new(open_file(path)?))?.with_limits(limits))
}

fn tiff_record(pages: &mut Pages) -> Record {
    read_record(&pages.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default())
}

fn count_pages(pages: &mut Pages) -> Reading<[usize; 3]> {
    let (columns, rows) = pages.dimensions()?;
    let mut count = 1;
    while pages.more_images() {
        pages.next_image()?;
        count += 1;
    }
    Ok([count, rows as usize, columns as usize])
}

fn read_page(pages: &mut Pages, page: usize, has_levels: bool, out: &mut [f32]) -> Reading<()> {
    pages.seek_to_image(page)?;
    match pages.read_image()? {
        DecodingResult::F32(values) if values.len() == out.len() => out.copy_from_slice(&values),
        DecodingResult::U16(levels) if has_levels && levels.len() == out.len() => {
            out.iter_mut().zip(levels).for_each(|(value, level)| *value = level.into());
        }
        _ => return Err(format!("page {page} is not {} 32-bit floats", out.len()).into()),
    }
    Ok(())
}

fn cannot_read(path: &Path, cause: &dyn Error) -> tomostep_base::Error {
    error!(File, "cannot read the volume {}: {cause}", path.display())
}

//! Reading a saved volume back.

use std::fmt::Display;
use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use hdf5::types::VarLenUnicode;
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::Tag;
use tomostep_base::text::printable;
use tomostep_base::{Error, Result, ensure, error};

use super::nexus::{VERSION, VERSION_ATTRIBUTE};
use super::tiff::is_named_tiff;
use super::tree::{check_version, read_planes};
use crate::input::open_hdf5;

/// A saved volume: NeXus with `/entry/data/data`, or a TIFF file of floats.
pub struct Volume {
    path: PathBuf,
    shape: [usize; 3],
    store: Store,
}

enum Store {
    Nexus(hdf5::Dataset),
    Tiff(Box<Decoder<BufReader<File>>>),
}

impl Volume {
    /// Opens a volume without reading its voxels.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_as(path, is_named_tiff(path))
    }

    pub(super) fn open_as(path: &Path, is_tiff: bool) -> Result<Self> {
        let (shape, store) = if is_tiff {
            open_tiff(path).map_err(|cause| cannot_read(path, cause))?
        } else {
            open_nexus(path)?
        };
        Ok(Self { path: path.to_owned(), shape, store })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its (slices, rows, columns).
    pub fn shape(&self) -> [usize; 3] {
        self.shape
    }

    /// What a NeXus volume that tomostep wrote says of its making, as pairs of name and value.
    pub fn record(&self) -> Vec<(String, String)> {
        let Store::Nexus(image) = &self.store else { return Vec::new() };
        let fields =
            |group: &str| image.file()?.group("entry/reconstruction")?.group(group)?.datasets();
        let describe = |field: hdf5::Dataset| {
            let text = field.read_scalar::<VarLenUnicode>().map(String::from);
            let value = text.or_else(|_| field.read_scalar::<f64>().map(|n| n.to_string())).ok()?;
            let name = field.name().rsplit('/').next()?.replace('_', "-");
            Some((printable(name.into()).into_owned(), printable(value.into()).into_owned()))
        };
        let of_group = |(group, prefix): (&str, &str)| {
            let found = fields(group).into_iter().flatten().filter_map(describe);
            let mut pairs: Vec<_> =
                found.map(|(name, value)| (format!("{prefix}{name}"), value)).collect();
            pairs.sort();
            pairs
        };
        [(".", ""), ("results", "result-"), ("parameters", "")]
            .into_iter()
            .flat_map(of_group)
            .collect()
    }

    /// Like [`Self::record`], for TIFF too.
    pub(super) fn into_record(mut self) -> Vec<(String, String)> {
        match &mut self.store {
            Store::Nexus(_) => self.record(),
            Store::Tiff(decoder) => tiff_record(decoder).unwrap_or_default(),
        }
    }

    /// Fills `out` with whole slices, from slice `first` on.
    pub fn read_slices(&mut self, first: usize, out: &mut [f32]) -> Result<()> {
        check_slices(self.shape, first, out.len())?;
        let [_, rows, columns] = self.shape;
        let pixels = rows * columns;
        let decoder = match &mut self.store {
            Store::Nexus(image) => {
                return read_planes(image, first, out).map_err(|it| cannot_read(&self.path, it));
            }
            Store::Tiff(decoder) => decoder,
        };
        for (page, slice) in (first..).zip(out.chunks_exact_mut(pixels)) {
            let read = decoder.seek_to_image(page).and_then(|()| decoder.read_image());
            match read.map_err(|cause| cannot_read(&self.path, cause))? {
                DecodingResult::F32(values) if values.len() == pixels => {
                    slice.copy_from_slice(&values);
                }
                _ => {
                    let cause = format!("page {page} is not {rows} x {columns} 32-bit floats");
                    return Err(cannot_read(&self.path, cause));
                }
            }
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

fn open_nexus(path: &Path) -> Result<([usize; 3], Store)> {
    let file = open_hdf5(path)?;
    check_version(&file, VERSION_ATTRIBUTE, VERSION).map_err(|cause| cannot_read(path, cause))?;
    let image = file.dataset("entry/data/data").ok();
    let shape = image.as_ref().and_then(|image| <[usize; 3]>::try_from(image.shape()).ok());
    let shape = shape.filter(|shape| shape.iter().all(|length| (1..=1 << 20).contains(length)));
    let found = shape.zip(image.map(Store::Nexus));
    found.ok_or_else(|| cannot_read(path, "it has no three-dimensional /entry/data/data"))
}

fn open_tiff(path: &Path) -> tiff::TiffResult<([usize; 3], Store)> {
    let mut limits = Limits::default();
    limits.decoding_buffer_size = 1 << 32;
    let mut decoder = Decoder::new(BufReader::new(File::open(path)?))?.with_limits(limits);
    let (columns, rows) = decoder.dimensions()?;
    let mut pages = 1;
    while decoder.more_images() {
        decoder.next_image()?;
        pages += 1;
    }
    Ok(([pages, rows as usize, columns as usize], Store::Tiff(Box::new(decoder))))
}

fn tiff_record(decoder: &mut Decoder<BufReader<File>>) -> Option<Vec<(String, String)>> {
    decoder.seek_to_image(0).ok()?;
    let text = decoder.get_tag_ascii_string(Tag::ImageDescription).ok()?;
    let pairs = text.lines().filter_map(|line| line.split_once('='));
    let pairs = pairs.map(|(name, value)| (name.into(), value.into()));
    text.starts_with(VERSION_ATTRIBUTE).then(|| pairs.collect())
}

fn cannot_read(path: &Path, cause: impl Display) -> Error {
    error!(File, "cannot read the volume {}: {cause}", path.display())
}

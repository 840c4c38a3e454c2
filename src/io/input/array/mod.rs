//! HDF5 datasets and TIFF stacks as arrays of `f32` that any thread may read in part.
//!
//! An array holds no HDF5 handle. So the library's one lock is out of the way, and a file that is
//! opened again is seen afresh.

pub(super) mod cache;
mod chunked;
mod mosaic;
mod numbers;

use std::path::PathBuf;

use hdf5::dataset::Layout;
use ndarray::ArrayViewMutD;
use tomostep_base::{Result, ensure, error, memory};

use self::chunked::{Chunked, check_chunks};
use self::mosaic::Mosaic;
use super::axes::spell_shape;
use super::block::Block;
use super::codec::Filter;
use super::disk::{Disk, absolute};
use super::hdf::{Node, open_hdf5, raw};
use super::number::{Class, Number};
use super::tiffs::Tiffs;

/// The tighter limits on rows and channels apply once the order of the axes is known.
const MOST_LENGTH: usize = 1 << 20;
const MOST_ELEMENTS: usize = 1 << 40;

pub(super) struct Array {
    /// Where it is, in words.
    pub origin: String,
    pub shape: Vec<usize>,
    /// The lengths to which it may grow, where they are limited.
    pub most_shape: Vec<Option<usize>>,
    pub number: Number,
    /// What elements hold that have room in the file but were not written.
    pub fill: f32,
    /// How it is stored, in words.
    pub storage: String,
    reader: Reader,
}

enum Reader {
    Unwritten,
    Constant(f32),
    Tiffs(Tiffs),
    Contiguous(Block, Disk, u64),
    Chunked(Chunked),
    Mosaic(Mosaic),
    /// Rare types, filters and layouts are left to HDF5: the file and the dataset.
    Library(PathBuf, String),
}

impl Array {
    pub fn open(node: &Node) -> Result<Self> {
        Self::open_nested(node, 0)
    }

    fn open_nested(node: &Node, nesting: usize) -> Result<Self> {
        let failure = |cause| node.failure(cause);
        let dataset = node.dataset()?;
        let shape = dataset.get_shape().map_err(failure)?;
        ensure!(!shape.is_empty(), Data, "{node} is a single value, not frames");
        ensure!(
            shape.iter().all(|&length| length <= MOST_LENGTH)
                && shape.iter().copied().fold(1, usize::saturating_mul) <= MOST_ELEMENTS,
            Data,
            "{node} has the shape {}, which is past the limits of {MOST_LENGTH} along an axis and \
             {MOST_ELEMENTS} in all",
            spell_shape(&shape)
        );
        let stored_type = dataset.dtype().map_err(failure)?;
        let (number, is_plain) = raw::number(&stored_type)
            .ok_or_else(|| error!(Data, "{node} holds neither integers nor real numbers"))?;
        let creation = dataset.dcpl().map_err(failure)?;
        let pipeline = node.pipeline(&dataset)?;

        let most_shape = node.most_shape()?;
        let converter = number.converter().filter(|_| is_plain);
        let library = || Reader::Library(absolute(node.file_path()), node.name().to_owned());
        let (storage, reader) = match creation.get_layout().map_err(failure)? {
            Layout::Chunked => {
                let chunk = creation.get_chunk().map_err(failure)?.unwrap_or_default();
                check_chunks(node, &shape, &chunk, stored_type.size(), !pipeline.is_empty())?;
                let mut words = vec![format!("chunks of {}", spell_shape(&chunk))];
                words.extend(pipeline.iter().map(|filter| filter.name().to_owned()));
                let is_usual = pipeline.iter().all(Filter::is_decoded_here)
                    && raw::lists_chunks_truly(&dataset, &most_shape)
                    && creation.chunk_opts().is_none_or(|options| options.is_empty());
                let reader = match converter.filter(|_| is_usual) {
                    Some(convert) => {
                        let element = (number.bytes(), convert);
                        Reader::Chunked(Chunked::new(
                            node, &dataset, &shape, chunk, pipeline, element,
                        )?)
                    }
                    None => library(),
                };
                (words.join(", "), reader)
            }
            Layout::Virtual => {
                let mosaic = Mosaic::new(node, &dataset, &shape, nesting)?;
                ("virtual".to_owned(), mosaic.map_or_else(library, Reader::Mosaic))
            }
            _ => {
                let reader = match (converter, dataset.offset()) {
                    (Some(convert), Some(position)) if dataset.storage_size() > 0 => {
                        let block = Block::new(&shape, number.bytes(), convert);
                        Reader::Contiguous(block, node.disk()?, position)
                    }
                    _ => library(),
                };
                ("contiguous".to_owned(), reader)
            }
        };
        let is_unwritten = match &reader {
            Reader::Chunked(chunked) => chunked.is_empty(),
            Reader::Library(..) => {
                dataset.layout() != Layout::Virtual && dataset.storage_size() == 0
            }
            _ => false,
        };
        let fill: f32 = creation.fill_value_as().unwrap_or(0.0);
        // A constant can be stored as nothing but a fill value.
        let is_constant = fill > 0.0 && Some(fill) != number.saturation() && !node.visit().is_live;
        let reader = match (is_unwritten, is_constant) {
            (true, true) => Reader::Constant(fill),
            (true, false) => Reader::Unwritten,
            (false, _) => reader,
        };
        Ok(Self { origin: node.to_string(), shape, most_shape, number, fill, storage, reader })
    }

    pub fn tiffs(files: &[PathBuf]) -> Result<Self> {
        let tiffs = Tiffs::open(files)?;
        let (origin, storage) = match files {
            [first, .., last] => (
                format!(
                    "{} to {}",
                    first.display(),
                    last.file_name().unwrap_or_default().display()
                ),
                format!("{} files", files.len()),
            ),
            _ => (files[0].display().to_string(), "one file".to_owned()),
        };
        let (shape, number) = (tiffs.shape.to_vec(), tiffs.number);
        Ok(Self {
            origin,
            shape,
            most_shape: vec![None, Some(tiffs.shape[1]), Some(tiffs.shape[2])],
            number,
            fill: 0.0,
            storage,
            reader: Reader::Tiffs(tiffs),
        })
    }

    pub fn constant(value: f32, shape: [usize; 3]) -> Self {
        Self {
            origin: "the option".to_owned(),
            shape: shape.to_vec(),
            most_shape: shape.map(Some).to_vec(),
            number: Number { class: Class::Float, bits: 32, big_endian: false },
            fill: 0.0,
            storage: format!("the constant {value}"),
            reader: Reader::Constant(value),
        }
    }

    pub fn is_constant(&self) -> bool {
        matches!(self.reader, Reader::Constant(_))
    }

    pub fn is_unwritten(&self) -> bool {
        matches!(self.reader, Reader::Unwritten)
    }

    /// How many neighbors along an axis are decoded together, at a guess.
    pub fn grain(&self, axis: usize) -> usize {
        match &self.reader {
            Reader::Chunked(chunked) => chunked.grain(axis),
            Reader::Tiffs(tiffs) => tiffs.grain[axis],
            Reader::Mosaic(mosaic) => mosaic.grain(axis),
            Reader::Library(..) if axis > 0 => self.shape[axis].max(1),
            _ => 1,
        }
    }

    /// What reading may keep of it, were the cache without bound.
    pub fn cached_bytes(&self) -> usize {
        match &self.reader {
            Reader::Chunked(chunked) => chunked.cached_bytes(),
            Reader::Mosaic(mosaic) => mosaic.cached_bytes,
            _ => 0,
        }
    }

    /// For each index along an axis, whether the file has room for anything there.
    pub fn stored_along(&self, axis: usize) -> Vec<bool> {
        let mut marks = vec![false; self.shape[axis]];
        match &self.reader {
            Reader::Unwritten => {}
            Reader::Chunked(chunked) => chunked.mark_stored(axis, &mut marks),
            Reader::Mosaic(mosaic) => mosaic.mark_stored(axis, &mut marks),
            _ => marks.fill(true),
        }
        marks
    }

    /// Fills `out` with the part that starts at `origin`. What was never stored reads as NaN.
    pub fn read(&self, origin: Vec<usize>, mut out: ArrayViewMutD<'_, f32>) -> Result<()> {
        if out.is_empty() {
            return Ok(());
        }
        match &self.reader {
            Reader::Unwritten => out.fill(f32::NAN),
            Reader::Constant(value) => out.fill(*value),
            Reader::Tiffs(tiffs) => tiffs.read(&origin, out)?,
            Reader::Contiguous(block, disk, position) => {
                block.read(disk, *position, &origin, out)?
            }
            Reader::Chunked(chunked) => chunked.read(origin, out)?,
            Reader::Mosaic(mosaic) => mosaic.read(origin, out)?,
            Reader::Library(path, name) => {
                let mut values = memory::filled(out.len(), 0.0)?;
                let dataset = open_hdf5(path)?.dataset(name);
                dataset
                    .and_then(|dataset| raw::read_box(&dataset, &origin, out.shape(), &mut values))
                    .map_err(|cause| {
                        error!(File, "cannot read {}:{name}: {cause}", path.display())
                    })?;
                out.iter_mut().zip(values).for_each(|(out, value)| *out = value);
            }
        }
        Ok(())
    }
}

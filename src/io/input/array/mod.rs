//! HDF5 datasets and TIFF stacks as arrays of `f32` that any thread may read in part.
//!
//! An array holds no HDF5 handle. So the library's one lock is out of the way, and a file that is
//! opened again is seen afresh.

mod chunked;
mod numbers;
mod virtual_dataset;

use std::path::PathBuf;

use hdf5::dataset::Layout as Storage;
use ndarray::ArrayViewMutD;
use tomostep_base::{Result, ensure, error, memory};

use self::chunked::{Chunked, check_chunks};
use self::virtual_dataset::VirtualDataset;
use super::axes::spell_shape;
use super::codec::Filter;
use super::disk::{Disk, absolute};
use super::hdf::{Node, open_hdf5, raw};
use super::number::{Class, NumberType};
use super::tiffs::Tiffs;
use super::uncompressed::Uncompressed;

/// The tighter limits on rows and channels apply once the order of the axes is known.
const MOST_LENGTH: usize = 1 << 20;
const MOST_ELEMENTS: usize = 1 << 40;

pub(super) struct Array {
    /// Where it is, in words.
    pub origin: String,
    pub shape: Vec<usize>,
    /// The lengths to which it may grow, where they are limited.
    pub most_shape: Vec<Option<usize>>,
    pub number: NumberType,
    /// What elements hold that have room in the file but were not written.
    pub fill: f32,
    /// How it is stored, in words.
    pub storage: String,
    source: Source,
}

enum Source {
    Unwritten,
    Constant(f32),
    Tiffs(Tiffs),
    Contiguous(Uncompressed, Disk, u64),
    Chunked(Chunked),
    Virtual(VirtualDataset),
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
        let library = || Source::Library(absolute(node.file_path()), node.name().to_owned());
        let (storage, source) = match creation.get_layout().map_err(failure)? {
            Storage::Chunked => {
                let chunk = creation.get_chunk().map_err(failure)?.unwrap_or_default();
                check_chunks(node, &shape, &chunk, stored_type.size(), !pipeline.is_empty())?;
                let mut words = vec![format!("chunks of {}", spell_shape(&chunk))];
                words.extend(pipeline.iter().map(|filter| filter.name().to_owned()));
                let is_usual = pipeline.iter().all(Filter::is_decoded_here)
                    && raw::lists_chunks_truly(&dataset, &most_shape)
                    && creation.chunk_opts().is_none_or(|options| options.is_empty());
                let source = match converter.filter(|_| is_usual) {
                    Some(convert) => {
                        let element = (number.bytes(), convert);
                        Source::Chunked(Chunked::new(
                            node, &dataset, &shape, chunk, pipeline, element,
                        )?)
                    }
                    None => library(),
                };
                (words.join(", "), source)
            }
            Storage::Virtual => {
                let mapped = VirtualDataset::new(node, &dataset, &shape, nesting)?;
                ("virtual".to_owned(), mapped.map_or_else(library, Source::Virtual))
            }
            _ => {
                let source = match (converter, dataset.offset()) {
                    (Some(convert), Some(position)) if dataset.storage_size() > 0 => {
                        let block = Uncompressed::new(&shape, number.bytes(), convert);
                        Source::Contiguous(block, node.disk()?, position)
                    }
                    _ => library(),
                };
                ("contiguous".to_owned(), source)
            }
        };
        let is_unwritten = match &source {
            Source::Chunked(chunked) => chunked.is_empty(),
            Source::Library(..) => {
                dataset.layout() != Storage::Virtual && dataset.storage_size() == 0
            }
            _ => false,
        };
        let fill: f32 = creation.fill_value_as().unwrap_or(0.0);
        // A constant can be stored as nothing but a fill value.
        let is_constant =
            fill > 0.0 && Some(fill) != number.saturation() && !node.context().is_live;
        let source = match (is_unwritten, is_constant) {
            (true, true) => Source::Constant(fill),
            (true, false) => Source::Unwritten,
            (false, _) => source,
        };
        Ok(Self { origin: node.to_string(), shape, most_shape, number, fill, storage, source })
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
            source: Source::Tiffs(tiffs),
        })
    }

    pub fn constant(value: f32, shape: [usize; 3]) -> Self {
        Self {
            origin: "the option".to_owned(),
            shape: shape.to_vec(),
            most_shape: shape.map(Some).to_vec(),
            number: NumberType { class: Class::Float, bits: 32, big_endian: false },
            fill: 0.0,
            storage: format!("the constant {value}"),
            source: Source::Constant(value),
        }
    }

    pub fn is_constant(&self) -> bool {
        matches!(self.source, Source::Constant(_))
    }

    pub fn is_unwritten(&self) -> bool {
        matches!(self.source, Source::Unwritten)
    }

    /// How many neighbors along an axis are decoded together, at a guess.
    pub fn chunk_length(&self, axis: usize) -> usize {
        match &self.source {
            Source::Chunked(chunked) => chunked.chunk_length(axis),
            Source::Tiffs(tiffs) => tiffs.chunk_length[axis],
            Source::Virtual(mapped) => mapped.chunk_length(axis),
            Source::Library(..) if axis > 0 => self.shape[axis].max(1),
            _ => 1,
        }
    }

    /// What reading may keep of it, were the cache without bound.
    pub fn cached_bytes(&self) -> usize {
        match &self.source {
            Source::Chunked(chunked) => chunked.cached_bytes(),
            Source::Virtual(mapped) => mapped.cached_bytes,
            _ => 0,
        }
    }

    /// For each index along an axis, whether the file has room for anything there.
    pub fn stored_along(&self, axis: usize) -> Vec<bool> {
        let mut marks = vec![false; self.shape[axis]];
        match &self.source {
            Source::Unwritten => {}
            Source::Chunked(chunked) => chunked.mark_stored(axis, &mut marks),
            Source::Virtual(mapped) => mapped.mark_stored(axis, &mut marks),
            _ => marks.fill(true),
        }
        marks
    }

    /// Fills `out` with the part that starts at `origin`. What was never stored reads as NaN.
    pub fn read(&self, origin: Vec<usize>, mut out: ArrayViewMutD<'_, f32>) -> Result<()> {
        if out.is_empty() {
            return Ok(());
        }
        match &self.source {
            Source::Unwritten => out.fill(f32::NAN),
            Source::Constant(value) => out.fill(*value),
            Source::Tiffs(tiffs) => tiffs.read(&origin, out)?,
            Source::Contiguous(block, disk, position) => {
                block.read(disk, *position, &origin, out)?
            }
            Source::Chunked(chunked) => chunked.read(origin, out)?,
            Source::Virtual(mapped) => mapped.read(origin, out)?,
            Source::Library(path, name) => {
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

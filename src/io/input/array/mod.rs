//! HDF5 datasets, TIFF stacks and the like as arrays of `f32` that any thread may read in part.
//!
//! An array holds no HDF5 handle. So the library's one lock is out of the way, and a file that is
//! opened again is seen afresh.

mod block;
mod chunk_grid;
mod chunked;
mod external;
mod numbers;
mod regions;
mod virtual_dataset;

use std::path::PathBuf;

use hdf5::dataset::Layout as Storage;
use ndarray::ArrayViewMutD;
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, memory};

pub(super) use self::block::Block;
use self::chunk_grid::ChunkGrid;
use self::chunked::Chunked;
use self::external::External;
use self::virtual_dataset::VirtualDataset;
use super::axes::spell_shape;
use super::codec::Filter;
use super::compound::FrameStreams;
use super::disk::{Disk, absolute};
use super::hdf::{Node, open_hdf5, raw};
use super::number::{Class, Converter, NumberType};
use super::panel::Panel;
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
    pub fills: Vec<f32>,
    /// Values from this one up are clipped.
    pub saturation: Option<f32>,
    /// How it is stored, in words.
    pub storage: String,
    /// Where its pixels lie, if its format says.
    pub panel: Option<Panel>,
    source: Source,
}

enum Source {
    Unwritten,
    Constant(f32),
    Tiffs(Tiffs),
    Contiguous(Uncompressed, Disk, u64),
    InMemory(Uncompressed, Vec<u8>),
    Streams(FrameStreams),
    External(Uncompressed, External),
    Chunked(Chunked),
    Virtual(VirtualDataset),
    /// Rare types, filters and layouts are left to HDF5: the file and the dataset.
    Library(PathBuf, String, Option<ChunkGrid>),
}

impl Source {
    /// With how it is stored, in words. `element` is the size and converter of a plain type.
    fn open(
        node: &Node,
        dataset: &hdf5::Dataset,
        shape: &[usize],
        element: Option<(usize, Converter)>,
        outer: &[&Node],
    ) -> Result<(String, Self)> {
        let failure = |cause| node.failure(cause);
        let creation = dataset.dcpl().map_err(failure)?;
        let pipeline = node.pipeline(dataset)?;
        let library =
            |grid| Self::Library(absolute(node.file_path()), node.name().to_owned(), grid);
        match creation.get_layout().map_err(failure)? {
            Storage::Chunked => {
                let grid = ChunkGrid::new(node, dataset, shape, !pipeline.is_empty())?;
                let mut words = vec![format!("chunks of {}", spell_shape(&grid.chunk_shape))];
                words.extend(pipeline.iter().map(|filter| filter.name().to_owned()));
                let is_usual = pipeline.iter().all(Filter::is_decoded_here)
                    && grid.knows_positions
                    && creation.chunk_opts().is_none_or(|options| options.is_empty());
                let source = match element.filter(|_| is_usual) {
                    _ if grid.written.is_empty() => Self::Unwritten,
                    Some(element) => Self::Chunked(Chunked::new(node, grid, pipeline, element)?),
                    None => library(Some(grid)),
                };
                Ok((words.join(", "), source))
            }
            Storage::Virtual => {
                let mapped = VirtualDataset::new(node, dataset, shape, outer)?;
                Ok(("virtual".to_owned(), Self::Virtual(mapped)))
            }
            _ => {
                let numbers =
                    element.map(|(size, convert)| Uncompressed::new(shape, size, convert));
                let bytes =
                    shape.iter().product::<usize>() * dataset.dtype().map_err(failure)?.size();
                if let Some(external) = External::open(node, dataset, bytes as u64)? {
                    let numbers = numbers.ok_or_else(|| {
                        error!(Unsupported, "{node} keeps padded or unusual numbers in raw files")
                    })?;
                    return Ok((
                        "external raw files".to_owned(),
                        Self::External(numbers, external),
                    ));
                }
                let source = match (numbers, dataset.offset()) {
                    _ if dataset.storage_size() == 0 => Self::Unwritten,
                    (Some(numbers), Some(position)) => {
                        Self::Contiguous(numbers, node.disk()?, position)
                    }
                    _ => library(None),
                };
                Ok(("contiguous".to_owned(), source))
            }
        }
    }
}

impl Array {
    pub fn open(node: &Node) -> Result<Self> {
        Self::open_nested(node, &[])
    }

    /// As a source of the virtual datasets `outer`.
    fn open_nested(node: &Node, outer: &[&Node]) -> Result<Self> {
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
        let converter = number.converter().filter(|_| is_plain);
        let element = converter.map(|convert| (number.bytes(), convert));
        let (storage, source) = Source::open(node, &dataset, &shape, element, outer)?;

        let fill: f32 = dataset.dcpl().map_err(failure)?.fill_value_as().unwrap_or(0.0);
        let (mut fills, mut saturation) = (vec![fill], number.saturation());
        if let Source::Virtual(mapped) = &source {
            fills.extend(mapped.sources.iter().flat_map(|source| &source.fills));
            fills.sort_by(f32::total_cmp);
            fills.dedup_by_key(|fill| fill.to_bits());
            saturation = saturation.into_iter().chain(mapped.saturation()).reduce(f32::min);
        }
        // A constant can be stored as nothing but a fill value. A source of frames is no constant.
        let is_constant =
            fill > 0.0 && Some(fill) != saturation && outer.is_empty() && !node.context().is_live;
        let source = match source {
            Source::Unwritten if is_constant => Source::Constant(fill),
            source => source,
        };
        let (origin, most_shape) = (node.to_string(), node.most_shape()?);
        Ok(Self {
            origin,
            shape,
            most_shape,
            number,
            saturation,
            fills,
            storage,
            panel: None,
            source,
        })
    }

    pub fn tiffs(files: &[PathBuf], warnings: &Warnings) -> Result<Self> {
        let tiffs = Tiffs::open(files, warnings)?;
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
            fills: vec![tiffs.zero()],
            saturation: number.saturation().filter(|_| !tiffs.is_calibrated),
            storage,
            panel: None,
            source: Source::Tiffs(tiffs),
        })
    }

    pub fn constant(value: f32, shape: [usize; 3]) -> Self {
        Self {
            origin: "the option".to_owned(),
            shape: shape.to_vec(),
            most_shape: shape.map(Some).to_vec(),
            number: NumberType { class: Class::Float, bits: 32, big_endian: false },
            fills: Vec::new(),
            saturation: None,
            storage: format!("the constant {value}"),
            panel: None,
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
            Source::Tiffs(tiffs) => tiffs.chunk_shape[axis],
            Source::Virtual(mapped) => mapped.chunk_length(axis),
            Source::Library(..) if axis > 0 => self.shape[axis].max(1),
            _ => 1,
        }
    }

    /// What reading may keep of it, were the cache without bound.
    pub fn cached_bytes(&self) -> usize {
        match &self.source {
            Source::Chunked(chunked) => chunked.cached_bytes(),
            Source::Virtual(mapped) => {
                mapped.sources.iter().map(|it| it.cached_bytes()).fold(0, usize::saturating_add)
            }
            _ => 0,
        }
    }

    /// For each index along an axis, whether the file has room for anything there.
    pub fn stored_along(&self, axis: usize) -> Vec<bool> {
        let mut marks = vec![false; self.shape[axis]];
        match &self.source {
            Source::Unwritten => {}
            Source::Chunked(chunked) => chunked.grid.mark_stored(axis, &mut marks),
            Source::Library(_, _, Some(grid)) => grid.mark_stored(axis, &mut marks),
            Source::Tiffs(tiffs) if axis == 0 => marks = tiffs.written_frames(),
            Source::Streams(streams) if axis == 0 => marks = streams.written_frames(),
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
            Source::Contiguous(numbers, disk, position) => {
                numbers.read(disk, *position, &origin, out)?
            }
            Source::InMemory(numbers, bytes) => numbers.copy(bytes, &origin, out),
            Source::Streams(streams) => streams.read(&origin, out)?,
            Source::External(numbers, external) => {
                numbers.read_with(&|start, bytes| external.read(start, bytes), &origin, out)?
            }
            Source::Chunked(chunked) => chunked.read((origin, out))?,
            Source::Virtual(mapped) => mapped.read(origin, out, self.saturation)?,
            Source::Library(path, name, grid) => {
                let mut values = memory::filled(out.len(), 0.0)?;
                let dataset = open_hdf5(path)?.dataset(name);
                dataset
                    .and_then(|dataset| raw::read_box(&dataset, &origin, out.shape(), &mut values))
                    .map_err(|cause| {
                        error!(File, "cannot read {}:{name}: {cause}", path.display())
                    })?;
                out.iter_mut().zip(values).for_each(|(out, value)| *out = value);
                if let Some(grid) = grid {
                    grid.mask_unwritten((origin, out));
                }
            }
        }
        Ok(())
    }
}

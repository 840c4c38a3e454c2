//! Arrays of formats other than HDF5 and TIFF.

use tomostep_base::{Result, error};

use super::{Array, Source};
use crate::input::compound::FrameStreams;
use crate::input::disk::Disk;
use crate::input::hdf::Node;
use crate::input::number::{Class, NumberType};
use crate::input::uncompressed::Uncompressed;

/// Of a map that is read whole.
const MOST_TRUTH_VALUES: usize = 1 << 27;

/// Numbers in C order.
pub(in crate::input) enum Block {
    /// From this position on.
    InFile(Disk, u64),
    InMemory(Vec<u8>),
}

impl Array {
    pub fn block(
        origin: String,
        shape: &[usize],
        number: NumberType,
        block: Block,
    ) -> Result<Self> {
        let convert = number.converter().ok_or_else(|| error!(Internal, "{number} is unusual"))?;
        let numbers = Uncompressed::new(shape, number.bytes(), convert);
        let (storage, source) = match block {
            Block::InFile(disk, start) => ("contiguous", Source::Contiguous(numbers, disk, start)),
            Block::InMemory(bytes) => ("held in memory", Source::InMemory(numbers, bytes)),
        };
        Ok(Self::of_fixed_shape(origin, shape, number, storage, source))
    }

    pub fn streams(
        origin: String,
        shape: [usize; 3],
        number: NumberType,
        streams: FrameStreams,
    ) -> Self {
        Self::of_fixed_shape(
            origin,
            &shape,
            number,
            "a stream for each frame",
            Source::Streams(streams),
        )
    }

    /// A dataset of h5py's truth values, which are an enumeration. `None` for any other.
    pub fn truth_values(node: &Node) -> Result<Option<Self>> {
        let dataset = node.dataset()?;
        let shape = dataset.get_shape().unwrap_or_default();
        let count = shape.iter().copied().fold(1, usize::saturating_mul);
        let is_inside = dataset.dcpl().is_ok_and(|list| list.external().is_empty());
        let is_truth = dataset.dtype().is_ok_and(|stored| stored.is::<bool>());
        if !is_truth || !is_inside || shape.is_empty() || count > MOST_TRUTH_VALUES {
            return Ok(None);
        }
        node.pipeline(&dataset)?;
        let values = dataset.read_raw::<u8>().map_err(|cause| node.failure(cause))?;
        let number = NumberType { class: Class::Unsigned, bits: 8, big_endian: false };
        Self::block(node.to_string(), &shape, number, Block::InMemory(values)).map(Some)
    }

    fn of_fixed_shape(
        origin: String,
        shape: &[usize],
        number: NumberType,
        storage: &str,
        source: Source,
    ) -> Self {
        Self {
            origin,
            shape: shape.to_vec(),
            most_shape: shape.iter().copied().map(Some).collect(),
            number,
            fills: Vec::new(),
            saturation: number.saturation(),
            storage: storage.to_owned(),
            panel: None,
            source,
        }
    }
}

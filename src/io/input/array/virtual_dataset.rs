//! Virtual datasets, as regions copied from other datasets.
//!
//! HDF5 would read them under its lock, and give zeros with no error for a source that is missing.

use std::collections::HashMap;
use std::sync::Arc;

use ndarray::{ArrayViewMutD, Axis, Slice};
use tomostep_base::{Result, ensure, error};

use super::Array;
use crate::input::hdf::Node;
use crate::input::hdf::raw::{self, HyperslabAxis, Mapping, Selection};
use crate::input::tasks::share_out;

const MOST_REGIONS: usize = 1 << 21;
const MOST_NESTING: usize = 4;

pub(super) struct VirtualDataset {
    /// Where regions overlap, the later one counts.
    regions: Vec<Region>,
    /// Of all its sources.
    pub cached_bytes: usize,
}

#[derive(Clone)]
struct Region {
    source: Arc<Array>,
    start: Vec<usize>,
    size: Vec<usize>,
    source_start: Vec<usize>,
    /// Each axis along which the region extends, and the source's axis that it follows.
    pairs: Arc<[(usize, usize)]>,
}

impl VirtualDataset {
    /// Opens every source. Gives `None` for mappings that are too intricate to be regions.
    pub fn new(
        node: &Node,
        dataset: &hdf5::Dataset,
        shape: &[usize],
        nesting: usize,
    ) -> Result<Option<Self>> {
        ensure!(nesting < MOST_NESTING, File, "the virtual dataset {node} is its own source");
        let mut sources: HashMap<(String, String), Option<Arc<Array>>> = HashMap::new();
        let mut regions = Some(Vec::new());
        let mappings = raw::mappings(dataset).map_err(|cause| node.failure(cause))?;
        for mapping in mappings.into_iter().flat_map(|mapping| numbered(mapping, shape)) {
            let names = (mapping.file.clone(), mapping.dataset.clone());
            if !sources.contains_key(&names) {
                let source = match open_source(node, &mapping, nesting) {
                    // A live writer has yet to create its later files.
                    Err(_) if node.context().is_live => None,
                    source => Some(Arc::new(source?)),
                };
                sources.insert(names.clone(), source);
            }
            if let (Some(source), Some(so_far)) = (&sources[&names], &mut regions) {
                match cut_into_regions(&mapping, shape, source, MOST_REGIONS - so_far.len()) {
                    Some(more) => so_far.extend(more),
                    None => regions = None,
                }
            }
        }
        let cached_bytes = sources.values().flatten().map(|source| source.cached_bytes());
        let cached_bytes = cached_bytes.fold(0, usize::saturating_add);
        Ok(regions.map(|regions| Self { regions, cached_bytes }))
    }

    pub fn chunk_length(&self, axis: usize) -> usize {
        let of_region = |region: &Region| {
            Some(region.source.chunk_length(region.pairs.iter().find(|pair| pair.0 == axis)?.1))
        };
        self.regions.first().and_then(of_region).unwrap_or(1)
    }

    pub fn mark_stored(&self, axis: usize, marks: &mut [bool]) {
        let mut known = HashMap::new();
        for region in &self.regions {
            let marks = &mut marks[region.start[axis]..][..region.size[axis]];
            let Some(&(_, along)) = region.pairs.iter().find(|pair| pair.0 == axis) else {
                marks.fill(true);
                continue;
            };
            let key = (Arc::as_ptr(&region.source), along);
            let stored = known.entry(key).or_insert_with(|| region.source.stored_along(along));
            for (mark, stored) in marks.iter_mut().zip(&stored[region.source_start[along]..]) {
                *mark |= stored;
            }
        }
    }

    pub fn read(&self, origin: Vec<usize>, out: ArrayViewMutD<'_, f32>) -> Result<()> {
        read_regions(self.regions.iter().collect(), origin, out)
    }
}

fn read_regions(
    mut regions: Vec<&Region>,
    origin: Vec<usize>,
    mut out: ArrayViewMutD<'_, f32>,
) -> Result<()> {
    regions.retain(|region| {
        (0..origin.len()).all(|axis| !region.overlap(axis, &origin, out.shape()).is_empty())
    });
    // Halving at the edge of a region lets threads work on different sources.
    let edges: Vec<_> =
        regions.iter().map(|region| region.start[0]).filter(|&at| at > origin[0]).collect();
    if let Some(&edge) = edges.get(edges.len() / 2) {
        let (before, after) = out.split_at(Axis(0), edge - origin[0]);
        let middle = [&[edge], &origin[1..]].concat();
        let halves = vec![(origin, before), (middle, after)];
        return share_out(halves, |(origin, half)| read_regions(regions.clone(), origin, half));
    }
    out.fill(f32::NAN);
    regions.iter().try_for_each(|region| region.read(&origin, out.view_mut()))
}

impl Region {
    fn overlap(&self, axis: usize, origin: &[usize], size: &[usize]) -> std::ops::Range<usize> {
        let end = (self.start[axis] + self.size[axis]).min(origin[axis] + size[axis]);
        self.start[axis].max(origin[axis])..end
    }

    fn read(&self, origin: &[usize], mut out: ArrayViewMutD<'_, f32>) -> Result<()> {
        let mut source_origin = self.source_start.clone();
        for axis in (0..origin.len()).rev() {
            let shared = self.overlap(axis, origin, out.shape());
            let within = shared.start - origin[axis]..shared.end - origin[axis];
            out.slice_axis_inplace(Axis(axis), Slice::from(within));
            match self.pairs.iter().find(|pair| pair.0 == axis) {
                Some(&(_, along)) => source_origin[along] += shared.start - self.start[axis],
                None => out = out.remove_axis(Axis(axis)),
            }
        }
        for along in 0..source_origin.len() {
            if !self.pairs.iter().any(|pair| pair.1 == along) {
                out.insert_axis_inplace(Axis(along));
            }
        }
        self.source.read(source_origin, out)
    }
}

fn open_source(node: &Node, mapping: &Mapping, nesting: usize) -> Result<Array> {
    let missing = |what| error!(File, "a source of the virtual dataset {node} is missing: {what}");
    let root = node.linked_file(&mapping.file).map_err(|cause| missing(cause.to_string()))?;
    let source = root.require(&mapping.dataset).map_err(|cause| missing(cause.to_string()))?;
    Array::open_nested(&source, nesting + 1)
}

/// Spells out a mapping whose names hold `%b`, the number of a block along the unlimited axis.
fn numbered(mapping: Mapping, shape: &[usize]) -> Vec<Mapping> {
    let spelled = |block: usize| {
        let name = |pattern: &str| {
            let parts = pattern.split("%%").map(|part| part.replace("%b", &block.to_string()));
            parts.collect::<Vec<_>>().join("%")
        };
        Mapping { file: name(&mapping.file), dataset: name(&mapping.dataset), ..mapping.clone() }
    };
    let (first, second) = (spelled(0), spelled(1));
    if let Selection::Regular(strides) = &mapping.to
        && (&first.file, &first.dataset) != (&second.file, &second.dataset)
        && let Some(axis) = strides.iter().position(|stride| stride.count == usize::MAX)
        && strides.len() == shape.len()
    {
        let HyperslabAxis { start, step, block, .. } = strides[axis];
        let one_block = |(number, start)| {
            let mut strides = strides.clone();
            strides[axis] = HyperslabAxis { start, step, count: 1, block };
            Mapping { to: Selection::Regular(strides), ..spelled(number) }
        };
        return (start..shape[axis]).step_by(step.max(1)).enumerate().map(one_block).collect();
    }
    vec![first]
}

fn cut_into_regions(
    mapping: &Mapping,
    shape: &[usize],
    source: &Arc<Array>,
    most: usize,
) -> Option<Vec<Region>> {
    let (to, from) = (mapping.to.strides(shape)?, mapping.from.strides(&source.shape)?);
    let long = |strides: &[HyperslabAxis]| -> Vec<usize> {
        (0..strides.len()).filter(|&axis| strides[axis].length() != 1).collect()
    };
    let (mut axes, mut source_axes) = (long(&to), long(&from));
    // A source that is still short of frames has the right shape but for its first axis.
    let lengths = |strides: &[HyperslabAxis]| {
        strides.iter().skip(1).map(HyperslabAxis::length).collect::<Vec<_>>()
    };
    if to.len() == from.len() && lengths(&to) == lengths(&from) {
        (axes, source_axes) = ((0..to.len()).collect(), (0..to.len()).collect());
    } else {
        let alike = |(&axis, &along): (&usize, &usize)| to[axis].length() == from[along].length();
        if axes.len() != source_axes.len() || !axes.iter().zip(&source_axes).all(alike) {
            return None;
        }
    }
    let is_inside = |strides: &[HyperslabAxis], shape: &[usize]| {
        strides.iter().zip(shape).all(|(stride, &length)| stride.start < length)
    };
    if !is_inside(&to, shape) || !is_inside(&from, &source.shape) {
        return Some(Vec::new());
    }

    let pairs: Arc<[_]> = axes.into_iter().zip(source_axes).collect();
    let mut regions = vec![Region {
        source: source.clone(),
        start: to.iter().map(|stride| stride.start).collect(),
        size: vec![1; to.len()],
        source_start: from.iter().map(|stride| stride.start).collect(),
        pairs: pairs.clone(),
    }];
    for &(axis, along) in pairs.iter() {
        // Runs of indices that are consecutive on both sides: start, source's start, length.
        let mut runs: Vec<[usize; 3]> = Vec::new();
        for (at, source_at) in
            to[axis].indices(shape[axis]).zip(from[along].indices(source.shape[along]))
        {
            match runs.last_mut() {
                Some([start, source_start, length])
                    if (*start + *length, *source_start + *length) == (at, source_at) =>
                {
                    *length += 1
                }
                _ => runs.push([at, source_at, 1]),
            }
        }
        if regions.len() * runs.len() > most {
            return None;
        }
        let along_run = |region: &Region, run: &[usize; 3]| {
            let mut region = region.clone();
            [region.start[axis], region.source_start[along], region.size[axis]] = *run;
            region
        };
        regions = regions
            .iter()
            .flat_map(|region| runs.iter().map(|run| along_run(region, run)))
            .collect();
    }
    (regions.len() <= most).then_some(regions)
}

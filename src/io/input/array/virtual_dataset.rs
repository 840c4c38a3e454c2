//! Virtual datasets, as regions copied from other datasets.
//!
//! HDF5 would read them under its lock, and give zeros with no error for whatever is missing.

use std::collections::HashMap;
use std::sync::Arc;

use ndarray::{ArrayViewMutD, Axis, Slice};
use tomostep_base::{Result, ensure, error};

use super::Array;
use super::regions::{self, Refusal, Region};
use crate::input::axes::spell_shape;
use crate::input::hdf::selection::{HyperslabAxis, Mapping, Selection};
use crate::input::hdf::{Node, raw};
use crate::input::tasks::share_out;

const MOST_REGIONS: usize = 1 << 20;
const MOST_NESTING: usize = 4;

pub(super) struct VirtualDataset {
    /// Where regions overlap, the later one counts.
    regions: Vec<(Arc<Array>, Region)>,
    pub sources: Vec<Arc<Array>>,
}

impl VirtualDataset {
    /// Opens every source. `outer` holds the virtual datasets of which this one is a source.
    pub fn new(
        node: &Node,
        dataset: &hdf5::Dataset,
        shape: &[usize],
        outer: &[&Node],
    ) -> Result<Self> {
        let is_circular = outer.iter().any(|other| other.is_same(node));
        ensure!(!is_circular, File, "the virtual dataset {node} is its own source");
        ensure!(
            outer.len() < MOST_NESTING,
            File,
            "{} is past the limit of {MOST_NESTING} virtual datasets within each other",
            outer[0]
        );
        let outer = [outer, &[node]].concat();
        let mut by_name: HashMap<(String, String), Option<Arc<Array>>> = HashMap::new();
        let mut all = Self { regions: Vec::new(), sources: Vec::new() };
        let mappings = raw::mappings(dataset).map_err(|cause| node.failure(cause))?;
        for mapping in mappings.into_iter().flat_map(|mapping| numbered(mapping, shape)) {
            let names = (mapping.file.clone(), mapping.dataset.clone());
            if !by_name.contains_key(&names) {
                let source = match open_source(node, &mapping, &outer) {
                    // A live writer has yet to create its later files.
                    Err(_) if node.context().is_live => None,
                    source => Some(Arc::new(source?)),
                };
                all.sources.extend(source.clone());
                by_name.insert(names.clone(), source);
            }
            if let Some(source) = &by_name[&names] {
                let regions = cut(node, &mapping, shape, source)?;
                all.regions.extend(regions.into_iter().map(|region| (source.clone(), region)));
            }
        }
        Ok(all)
    }

    /// The highest level at which any source saturates.
    pub fn saturation(&self) -> Option<f32> {
        let levels = self.sources.iter().map(|source| source.saturation.unwrap_or(f32::INFINITY));
        levels.reduce(f32::max).filter(|level| level.is_finite())
    }

    pub fn chunk_length(&self, axis: usize) -> usize {
        let of_region = |(source, region): &(Arc<Array>, Region)| {
            Some(source.chunk_length(region.source_axis(axis)?))
        };
        self.regions.first().and_then(of_region).unwrap_or(1)
    }

    pub fn mark_stored(&self, axis: usize, marks: &mut [bool]) {
        let mut known = HashMap::new();
        for (source, region) in self.regions.iter().filter(|(source, _)| !source.is_unwritten()) {
            let marks = &mut marks[region.start[axis]..][..region.size[axis]];
            let Some(along) = region.source_axis(axis) else {
                marks.fill(true);
                continue;
            };
            let key = (Arc::as_ptr(source), along);
            let stored = known.entry(key).or_insert_with(|| source.stored_along(along));
            for (mark, stored) in marks.iter_mut().zip(&stored[region.source_start[along]..]) {
                *mark |= stored;
            }
        }
    }

    /// Values that saturate their source below `saturation` become NaN.
    pub fn read(
        &self,
        origin: Vec<usize>,
        out: ArrayViewMutD<'_, f32>,
        saturation: Option<f32>,
    ) -> Result<()> {
        let all: Vec<_> = self.regions.iter().collect();
        read_regions(&all, origin, out, saturation.unwrap_or(f32::INFINITY))
    }
}

fn cut(node: &Node, mapping: &Mapping, shape: &[usize], source: &Array) -> Result<Vec<Region>> {
    let (Some(to), Some(from)) = (mapping.to.indices(shape), mapping.from.indices(&source.shape))
    else {
        return Err(error!(
            Unsupported,
            "the virtual dataset {node} maps a part of {} that is not a grid of whole rows and \
             columns; copy it to an ordinary dataset",
            source.origin
        ));
    };
    // One limit for the whole scan, which nesting cannot multiply. An empty mapping counts too.
    let used = &node.context().virtual_regions;
    let mut budget = MOST_REGIONS.saturating_sub(used.get());
    let regions =
        if budget == 0 { Err(Refusal::TooMany) } else { regions::cut(&to, &from, &mut budget) };
    used.set((MOST_REGIONS - budget).max(used.get() + 1));
    regions.map_err(|refusal| match refusal {
        Refusal::TooMany => error!(
            File,
            "the virtual dataset {node} is past the limit of {MOST_REGIONS} separate regions"
        ),
        Refusal::SizesDiffer => error!(
            Data,
            "{} has the shape {}, which does not fit its place in the virtual dataset {node}",
            source.origin,
            spell_shape(&source.shape)
        ),
    })
}

fn read_regions(
    regions: &[&(Arc<Array>, Region)],
    origin: Vec<usize>,
    mut out: ArrayViewMutD<'_, f32>,
    saturation: f32,
) -> Result<()> {
    let overlaps = |(_, region): &&(_, Region)| {
        (0..origin.len()).all(|axis| !region.overlap(axis, &origin, out.shape()).is_empty())
    };
    let regions: Vec<_> = regions.iter().copied().filter(overlaps).collect();
    // Halving at the edge of a region lets threads work on different sources.
    let starts = regions.iter().map(|(_, region)| region.start[0]);
    let mut edges: Vec<_> = starts.filter(|&at| at > origin[0]).collect();
    if !edges.is_empty() {
        let median = edges.len() / 2;
        let edge = *edges.select_nth_unstable(median).1;
        drop(edges);
        let (before, after) = out.split_at(Axis(0), edge - origin[0]);
        let middle = [&[edge], &origin[1..]].concat();
        let halves = vec![(origin, before), (middle, after)];
        return share_out(halves, |(origin, half)| {
            read_regions(&regions, origin, half, saturation)
        });
    }
    out.fill(f32::NAN);
    for (source, region) in regions {
        let (source_origin, mut part) = region.in_source(&origin, out.view_mut());
        source.read(source_origin, part.view_mut())?;
        if let Some(most) = source.saturation.filter(|&most| most < saturation) {
            part.mapv_inplace(|value| if value < most { value } else { f32::NAN });
        }
    }
    Ok(())
}

impl Region {
    fn source_axis(&self, axis: usize) -> Option<usize> {
        self.pairs.iter().find(|pair| pair.0 == axis).map(|pair| pair.1)
    }

    fn overlap(&self, axis: usize, origin: &[usize], size: &[usize]) -> std::ops::Range<usize> {
        let end = (self.start[axis] + self.size[axis]).min(origin[axis] + size[axis]);
        self.start[axis].max(origin[axis])..end
    }

    /// The part of a box that this region covers, in the terms of the source.
    fn in_source<'a>(
        &self,
        origin: &[usize],
        mut out: ArrayViewMutD<'a, f32>,
    ) -> (Vec<usize>, ArrayViewMutD<'a, f32>) {
        let mut source_origin = self.source_start.clone();
        for axis in (0..origin.len()).rev() {
            let shared = self.overlap(axis, origin, out.shape());
            let within = shared.start - origin[axis]..shared.end - origin[axis];
            out.slice_axis_inplace(Axis(axis), Slice::from(within));
            match self.source_axis(axis) {
                Some(along) => source_origin[along] += shared.start - self.start[axis],
                None => out = out.remove_axis(Axis(axis)),
            }
        }
        for along in 0..source_origin.len() {
            if !self.pairs.iter().any(|pair| pair.1 == along) {
                out.insert_axis_inplace(Axis(along));
            }
        }
        (source_origin, out)
    }
}

fn open_source(node: &Node, mapping: &Mapping, outer: &[&Node]) -> Result<Array> {
    let missing = |what| error!(File, "a source of the virtual dataset {node} is missing: {what}");
    let root = node.linked_file(&mapping.file).map_err(|cause| missing(cause.to_string()))?;
    let source = root.require(&mapping.dataset).map_err(|cause| missing(cause.to_string()))?;
    Array::open_nested(&source, outer)
}

/// Spells out a mapping whose names hold `%b`, the number of a block along the unlimited axis.
fn numbered(mapping: Mapping, shape: &[usize]) -> impl Iterator<Item = Mapping> + use<> {
    let spell = |pattern: &str, block: usize| {
        let parts = pattern.split("%%").map(|part| part.replace("%b", &block.to_string()));
        parts.collect::<Vec<_>>().join("%")
    };
    let varies = [&mapping.file, &mapping.dataset].iter().any(|it| spell(it, 0) != spell(it, 1));
    let unlimited = match &mapping.to {
        Selection::Regular(axes) if varies && axes.len() == shape.len() => {
            axes.iter().position(|it| it.count == usize::MAX).map(|axis| (axis, axes[axis]))
        }
        _ => None,
    };
    let blocks = unlimited
        .map_or(1, |(axis, along)| (along.start..shape[axis]).step_by(along.step.max(1)).len());
    (0..blocks).map(move |number| {
        let (file, dataset) = (spell(&mapping.file, number), spell(&mapping.dataset, number));
        let mut one = Mapping { file, dataset, ..mapping.clone() };
        if let (Some((axis, along)), Selection::Regular(axes)) = (unlimited, &mut one.to) {
            let start = along.start + number * along.step.max(1);
            axes[axis] = HyperslabAxis { start, count: 1, ..along };
        }
        one
    })
}

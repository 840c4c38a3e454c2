//! The parts of datasets that a virtual dataset maps onto each other.

/// What one source gives to a virtual dataset.
#[derive(Clone)]
pub(in crate::input) struct Mapping {
    pub file: String,
    pub dataset: String,
    pub from: Selection,
    pub to: Selection,
}

#[derive(Clone)]
pub(in crate::input) enum Selection {
    All,
    Regular(Vec<HyperslabAxis>),
    /// For each axis, the first and last index of each block; and the number of elements.
    Blocks(Vec<Vec<[usize; 2]>>, usize),
}

/// Evenly spaced blocks of indices. An unlimited count or block is `usize::MAX`.
#[derive(Clone, Copy)]
pub(in crate::input) struct HyperslabAxis {
    pub start: usize,
    pub step: usize,
    pub count: usize,
    pub block: usize,
}

/// What is selected along one axis.
pub(in crate::input) struct Indices {
    pub count: usize,
    /// Those that the dataset has, ascending.
    pub present: Vec<usize>,
}

impl Selection {
    /// `None` unless the selection is every combination of some indices along each axis.
    pub fn indices(&self, shape: &[usize]) -> Option<Vec<Indices>> {
        let whole = |&count: &usize| Indices { count, present: (0..count).collect() };
        let all: Vec<_> = match self {
            Self::All => shape.iter().map(whole).collect(),
            Self::Regular(axes) if axes.len() == shape.len() => {
                axes.iter().zip(shape).map(|(axis, &end)| axis.indices(end)).collect()
            }
            Self::Blocks(axes, elements) if axes.len() == shape.len() => {
                let all: Vec<_> = axes.iter().zip(shape).map(|(it, &end)| union(it, end)).collect();
                let combinations = all.iter().map(|axis| axis.count).fold(1, usize::saturating_mul);
                (combinations == *elements).then_some(all)?
            }
            _ => return None,
        };
        Some(all)
    }
}

impl HyperslabAxis {
    fn indices(self, end: usize) -> Indices {
        let starts = (self.start..end).step_by(self.step.max(self.block).max(1)).take(self.count);
        let present = starts.flat_map(|start| start..start.saturating_add(self.block).min(end));
        Indices { count: self.count.saturating_mul(self.block), present: present.collect() }
    }
}

fn union(blocks: &[[usize; 2]], end: usize) -> Indices {
    let mut blocks = blocks.to_vec();
    blocks.sort_unstable();
    let (mut indices, mut next) = (Indices { count: 0, present: Vec::new() }, 0);
    for [first, last] in blocks {
        let new = first.max(next)..last.saturating_add(1);
        indices.count += new.len();
        indices.present.extend(new.start..new.end.min(end));
        next = next.max(new.end);
    }
    indices
}

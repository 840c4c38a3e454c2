//! The datasets of numbers that a file holds.

use std::collections::{BTreeSet, VecDeque};

use super::Node;
use crate::input::axes::spell_shape;

const MOST_VISITED: usize = 5000;
const MOST_NAMED: usize = 12;

/// A dataset of numbers, and a path that leads to it.
pub(in crate::input) struct ListedDataset {
    path: String,
    pub node: Node,
    pub shape: Vec<usize>,
}

/// Everything under a group, the shallowest first. A dataset appears under each of its names.
pub(in crate::input) fn walk(top: &Node) -> Vec<ListedDataset> {
    let mut waiting = VecDeque::from([(top.name().trim_end_matches('/').to_owned(), top.clone())]);
    let (mut seen, mut found, mut budget) = (BTreeSet::new(), Vec::new(), MOST_VISITED);
    while let Some((parent, group)) = waiting.pop_front() {
        // MATLAB keeps the contents of cell arrays under names with a hash.
        for name in group.members().into_iter().filter(|name| !name.starts_with('#')).take(budget) {
            budget -= 1;
            let (Some(node), path) = (group.find(&name), format!("{parent}/{name}")) else {
                continue;
            };
            match node.shape() {
                Some(shape) => found.push(ListedDataset { path, node, shape }),
                None if seen.insert(node.to_string()) => waiting.push_back((path, node)),
                None => {}
            }
        }
    }
    found
}

impl ListedDataset {
    fn long_axes(&self) -> usize {
        self.shape.iter().filter(|&&length| length > 1).count()
    }

    pub fn is_stack(&self) -> bool {
        self.shape.len() >= 3 && self.long_axes() >= 2
    }

    pub fn is_list_of(&self, length: usize) -> bool {
        self.long_axes() == 1 && self.shape.contains(&length)
    }

    pub fn parent(&self) -> &str {
        self.path.rsplit_once('/').map_or("", |(parent, _)| parent)
    }

    pub fn name(&self) -> String {
        self.path[self.parent().len() + 1..].to_lowercase()
    }
}

/// The one dataset among these, under however many names.
pub(in crate::input) fn only<'a>(
    mut candidates: impl Iterator<Item = &'a ListedDataset>,
) -> Option<&'a ListedDataset> {
    let first = candidates.next()?;
    candidates.all(|other| other.node.is_same(&first.node)).then_some(first)
}

/// The only dataset in a file that could be frames.
pub(in crate::input) fn only_frames(root: &Node) -> Option<Node> {
    only(walk(root).iter().filter(|listed| listed.long_axes() >= 2))
        .map(|listed| listed.node.clone())
}

/// The only dataset in a file that is a list.
pub(in crate::input) fn only_list(root: &Node) -> Option<Node> {
    only(walk(root).iter().filter(|listed| listed.long_axes() == 1))
        .map(|listed| listed.node.clone())
}

/// The largest datasets of a file, in words.
pub(in crate::input) fn contents(root: &Node) -> String {
    spell(&walk(root))
}

pub(in crate::input) fn spell(all: &[ListedDataset]) -> String {
    let mut arrays: Vec<_> = all.iter().filter(|listed| listed.long_axes() > 0).collect();
    arrays.sort_by_key(|listed| {
        std::cmp::Reverse(listed.shape.iter().copied().fold(1, usize::saturating_mul))
    });
    let named = arrays
        .iter()
        .take(MOST_NAMED)
        .map(|listed| format!("{} ({})", listed.path, spell_shape(&listed.shape)));
    let named = named.collect::<Vec<_>>().join(", ");
    match arrays.len() {
        0 => "no arrays of numbers".to_owned(),
        count if count > MOST_NAMED => {
            format!("{named} and {} smaller datasets", count - MOST_NAMED)
        }
        _ => named,
    }
}

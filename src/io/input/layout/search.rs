//! Files that follow no definition: what they hold, and what it is likely to be.

use std::collections::{BTreeSet, VecDeque};

use super::Layout;
use crate::error::error;
use crate::io::input::array::spell_shape;
use crate::io::input::hdf::Node;
use crate::io::input::place::Place;

const MOST_VISITED: usize = 5000;
const MOST_NAMED: usize = 12;

/// A dataset of numbers, and a path that leads to it.
struct Listed {
    path: String,
    node: Node,
    shape: Vec<usize>,
}

/// Everything under a group, the shallowest first. A dataset appears under each of its names.
fn walk(top: &Node) -> Vec<Listed> {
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
                Some(shape) => found.push(Listed { path, node, shape }),
                None if seen.insert(node.to_string()) => waiting.push_back((path, node)),
                None => {}
            }
        }
    }
    found
}

impl Listed {
    fn place(&self) -> Place {
        Place::Dataset(self.node.clone())
    }

    fn long_axes(&self) -> usize {
        self.shape.iter().filter(|&&length| length > 1).count()
    }

    fn is_stack(&self) -> bool {
        self.shape.len() >= 3 && self.long_axes() >= 2
    }

    fn is_list_of(&self, length: usize) -> bool {
        self.long_axes() == 1 && self.shape.contains(&length)
    }

    fn parent(&self) -> &str {
        self.path.rsplit_once('/').map_or("", |(parent, _)| parent)
    }

    fn name(&self) -> String {
        self.path[self.parent().len() + 1..].to_lowercase()
    }
}

/// The one dataset among these, under however many names.
fn only<'a>(mut candidates: impl Iterator<Item = &'a Listed>) -> Option<&'a Listed> {
    let first = candidates.next()?;
    candidates.all(|other| other.node.is_same(&first.node)).then_some(first)
}

/// A stack with image keys beside it is the scan. Failing that, so is the file's only stack.
pub(super) fn layout(top: &Node) -> Layout {
    let all = walk(top);
    let is_matlab = top.is_matlab();
    let mut layout =
        Layout::empty(if is_matlab { "MATLAB 7.3" } else { "HDF5, in no known layout" });
    let keys_of = |stack: &Listed| {
        let named =
            |name| all.iter().find(|keys| keys.parent() == stack.parent() && keys.name() == name);
        named("image_key_control").or_else(|| named("image_key"))
    };
    let stacks = all.iter().filter(|listed| listed.is_stack());
    let keyed =
        only(stacks.clone().filter(|stack| stack.name() == "data" && keys_of(stack).is_some()));
    let Some(stack) = keyed.or_else(|| only(stacks)) else {
        let file = top.file_path().display();
        let counts = Err(error!(
            Data,
            "{file} is neither Data Exchange nor NXtomo, and has {}",
            spell(&all)
        ));
        return Layout { counts, ..layout };
    };
    layout.counts = Ok(Some(stack.place()));
    layout.counts_are_guessed = keyed.is_none();
    layout.keys = Ok(keyed.and_then(keys_of).map(Listed::place));

    // Angles go by the name of their motor. Those beside the frames count before others.
    let is_angle = |listed: &&Listed| {
        listed.is_list_of(stack.shape[0])
            && ["theta", "angle", "rot"].iter().any(|word| listed.name().contains(word))
    };
    let aliases: Vec<_> =
        all.iter().filter(|other| other.is_stack() && other.node.is_same(&stack.node)).collect();
    let is_beside =
        |listed: &&Listed| aliases.iter().any(|alias| alias.parent() == listed.parent());
    let angles = only(all.iter().filter(is_angle).filter(is_beside))
        .or_else(|| only(all.iter().filter(is_angle)));
    layout.angles = Ok(angles.map(Listed::place));
    layout.angles_are_guessed = true;
    layout
}

/// The only dataset in a file that could be frames.
pub(in crate::io::input) fn only_frames(root: &Node) -> Option<Node> {
    only(walk(root).iter().filter(|listed| listed.long_axes() >= 2))
        .map(|listed| listed.node.clone())
}

/// The only dataset in a file that is a list.
pub(in crate::io::input) fn only_list(root: &Node) -> Option<Node> {
    only(walk(root).iter().filter(|listed| listed.long_axes() == 1))
        .map(|listed| listed.node.clone())
}

/// The largest datasets of a file, in words.
pub(in crate::io::input) fn contents(root: &Node) -> String {
    spell(&walk(root))
}

fn spell(all: &[Listed]) -> String {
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

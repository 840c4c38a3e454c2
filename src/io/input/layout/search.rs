//! Files that follow no definition: which of their datasets are likely to be the scan.

use tomostep_base::error;

use super::FileLayout;
use crate::input::hdf::Node;
use crate::input::hdf::listing::{ListedDataset, only, spell, walk};
use crate::input::place::Place;

/// A stack with image keys beside it is the scan. Failing that, so is the file's only stack.
pub(super) fn layout(top: &Node) -> FileLayout {
    let all = walk(top);
    let is_matlab = top.is_matlab();
    let mut layout =
        FileLayout::empty(if is_matlab { "MATLAB 7.3" } else { "HDF5, in no known layout" });
    let keys_of = |stack: &ListedDataset| {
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
        return FileLayout { counts, ..layout };
    };
    layout.counts = Ok(Some(place(stack)));
    layout.counts_are_guessed = keyed.is_none();
    layout.keys = Ok(keyed.and_then(keys_of).map(place));

    // Angles go by the name of their motor. Those beside the frames count before others.
    let is_angle = |listed: &&ListedDataset| {
        listed.is_list_of(stack.shape[0])
            && ["theta", "angle", "rot"].iter().any(|word| listed.name().contains(word))
    };
    let aliases: Vec<_> =
        all.iter().filter(|other| other.is_stack() && other.node.is_same(&stack.node)).collect();
    let is_beside =
        |listed: &&ListedDataset| aliases.iter().any(|alias| alias.parent() == listed.parent());
    let angles = only(all.iter().filter(is_angle).filter(is_beside))
        .or_else(|| only(all.iter().filter(is_angle)));
    layout.angles = Ok(angles.map(place));
    layout.angles_are_guessed = true;
    layout
}

fn place(listed: &ListedDataset) -> Place {
    Place::Dataset(listed.node.clone())
}

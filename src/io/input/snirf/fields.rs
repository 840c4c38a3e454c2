//! Small datasets, in the forms that the specification asks for and those that writers use.

use hdf5::types::{FixedAscii, FixedUnicode, VarLenAscii, VarLenUnicode};
use hdf5::{Dataset, Group};
use tomostep_base::{Result, ensure, error};

/// The most channels in a file, and so the most values in any list that describes them.
pub(super) const MOST_VALUES: usize = 1 << 21;

pub(super) fn group(parent: &Group, name: &str) -> Result<Group> {
    parent.group(name).map_err(|_| error!(Data, "{} has no group {name}", parent.name()))
}

pub(super) fn dataset(parent: &Group, name: &str) -> Result<Dataset> {
    parent.dataset(name).map_err(|_| error!(Data, "{} has no dataset {name}", parent.name()))
}

/// The members named `stem` and a number, in the order of their numbers. A bare stem counts as 1.
pub(super) fn numbered(parent: &Group, stem: &str) -> Result<Vec<(usize, String)>> {
    let names = parent.member_names();
    let names = names.map_err(|cause| error!(File, "cannot list {}: {cause}", parent.name()))?;
    let number = |name: &str| match name.strip_prefix(stem)? {
        "" => Some(1),
        digits => digits.parse().ok(),
    };
    let mut found: Vec<_> =
        names.into_iter().filter_map(|name| Some((number(&name)?, name))).collect();
    found.sort();
    Ok(found)
}

fn is_small(dataset: &Dataset) -> bool {
    let size = dataset.shape().into_iter().try_fold(1, usize::checked_mul);
    size.is_some_and(|size| size <= MOST_VALUES)
}

pub(super) fn numbers(parent: &Group, name: &str) -> Result<Vec<f64>> {
    let dataset = dataset(parent, name)?;
    ensure!(
        is_small(&dataset),
        Data,
        "{} is past the limit of {MOST_VALUES} values",
        dataset.name()
    );
    dataset
        .read_raw()
        .map_err(|cause| error!(Data, "cannot read {} as numbers: {cause}", dataset.name()))
}

/// The strings of a dataset; none if it is absent or holds something else.
pub(super) fn texts(parent: &Group, name: &str) -> Vec<String> {
    fn read<T: hdf5::H5Type + AsRef<[u8]>>(dataset: &Dataset) -> Option<Vec<String>> {
        let text = |stored: &T| String::from_utf8_lossy(stored.as_ref()).trim().to_owned();
        Some(dataset.read_raw::<T>().ok()?.iter().map(text).collect())
    }
    let forms = [
        read::<VarLenUnicode>,
        read::<VarLenAscii>,
        read::<FixedAscii<32>>,
        read::<FixedUnicode<32>>,
    ];
    let dataset = parent.dataset(name).ok().filter(is_small);
    dataset.and_then(|dataset| forms.iter().find_map(|read| read(&dataset))).unwrap_or_default()
}

pub(super) fn text(parent: &Group, name: &str) -> Option<String> {
    texts(parent, name).into_iter().next()
}

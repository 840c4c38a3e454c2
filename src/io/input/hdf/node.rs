//! Groups and datasets, reached by following links ourselves, so that a broken one can be named.

use std::fmt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use tomostep_base::{Error, Result, ensure, error};

use super::raw::{self, Link};
use super::{ReadContext, paths};
use crate::input::codec::Filter;
use crate::input::disk::{Disk, first_bytes};

const MOST_LINKS: usize = 32;

/// A group or a dataset.
#[derive(Clone)]
pub(in crate::input) struct Node {
    context: Rc<ReadContext>,
    file: hdf5::File,
    path: PathBuf,
    /// From the root, by hard links alone.
    name: String,
}

impl Node {
    pub fn root(path: &Path, context: &Rc<ReadContext>) -> Result<Self> {
        let file = context.open(path)?;
        Ok(Self { context: context.clone(), file, path: path.to_owned(), name: "/".to_owned() })
    }

    pub fn context(&self) -> &ReadContext {
        &self.context
    }

    pub fn file_path(&self) -> &Path {
        &self.path
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn disk(&self) -> Result<Disk> {
        self.context.disk(&self.path)
    }

    pub fn failure(&self, cause: hdf5::Error) -> Error {
        error!(File, "cannot read {self}, which may be damaged: {cause}")
    }

    /// The root of a file that this one names.
    pub fn linked_file(&self, name: &str) -> Result<Self> {
        if name == "." {
            return Ok(self.at("/".to_owned()));
        }
        Self::root(&self.locate(name), &self.context)
    }

    /// The path of a file that this one names.
    pub fn locate(&self, name: &str) -> PathBuf {
        let (path, is_guess) = paths::locate(&self.path, Path::new(name));
        if is_guess {
            self.context.guessed_file.get_or_init(|| {
                let (file, path) = (self.path.display(), path.display());
                format!("{file} names {name}, which is not beside it; {path} is read in its place")
            });
        }
        path
    }

    fn at(&self, name: String) -> Self {
        Self { name, ..self.clone() }
    }

    /// The object at a path from here. It is an error if a link on the way is broken.
    pub fn get(&self, path: &str) -> Result<Option<Self>> {
        self.follow(path, &mut 0)
    }

    /// The same for an object that we can do without.
    pub fn find(&self, path: &str) -> Option<Self> {
        self.get(path).ok().flatten()
    }

    pub fn require(&self, path: &str) -> Result<Self> {
        self.get(path)?.ok_or_else(|| error!(Data, "{} has no {path}", self.path.display()))
    }

    /// Whether there is a link at this path, be it broken.
    pub fn has(&self, path: &str) -> bool {
        !matches!(self.get(path), Ok(None))
    }

    fn follow(&self, path: &str, links: &mut usize) -> Result<Option<Self>> {
        let mut here = if path.starts_with('/') { self.at("/".to_owned()) } else { self.clone() };
        for part in path.split('/').filter(|part| !["", "."].contains(part)) {
            if here.file.dataset(&here.name).is_ok() {
                return Ok(None);
            }
            let next = here.at(format!("{}/{part}", here.name.trim_end_matches('/')));
            let (from, target) =
                match raw::link(&next.file, &next.name).map_err(|cause| next.failure(cause))? {
                    None => return Ok(None),
                    Some(Link::Hard) => {
                        here = next;
                        continue;
                    }
                    Some(Link::Soft(target)) => (Ok(here), target),
                    Some(Link::External { file, target }) => (here.linked_file(&file), target),
                };
            *links += 1;
            ensure!(
                *links <= MOST_LINKS,
                File,
                "the links at {next} run in a circle, or are past the limit of {MOST_LINKS} in one path"
            );
            let broken = |cause| error!(File, "the link {next} is broken: {cause}");
            let from = from.map_err(broken)?;
            let absent = || broken(error!(File, "{} has no {target}", from.path.display()));
            here = from.follow(&target, links)?.ok_or_else(absent)?;
        }
        Ok(Some(here))
    }

    /// The names in a group; none for a dataset.
    pub fn members(&self) -> Vec<String> {
        self.file.group(&self.name).and_then(|group| group.member_names()).unwrap_or_default()
    }

    /// The groups in a group, by name.
    pub fn groups(&self) -> Vec<(String, Self)> {
        let group = |name: String| {
            let node = self.find(&name).filter(|node| node.file.group(&node.name).is_ok())?;
            Some((name, node))
        };
        self.members().into_iter().filter_map(group).collect()
    }

    /// Whether two names lead to one object.
    pub fn is_same(&self, other: &Self) -> bool {
        let identity = |node: &Self| {
            node.file.loc_info_by_name(&node.name).ok().map(|info| (info.fileno, info.token))
        };
        identity(self) == identity(other)
    }

    pub fn is_matlab(&self) -> bool {
        first_bytes(&self.path).is_ok_and(|start| start.starts_with(b"MATLAB"))
    }

    pub fn dataset(&self) -> Result<hdf5::Dataset> {
        self.file.dataset(&self.name).map_err(|cause| match self.file.group(&self.name) {
            Ok(_) => error!(Data, "{self} is a group, not a dataset"),
            Err(_) => self.failure(cause),
        })
    }

    /// The shape of a dataset of numbers.
    pub fn shape(&self) -> Option<Vec<usize>> {
        let dataset = self.file.dataset(&self.name).ok()?;
        raw::number(&dataset.dtype().ok()?)?;
        dataset.get_shape().ok()
    }

    /// The lengths to which a dataset may grow; `None` for an axis without a limit.
    pub fn most_shape(&self) -> Result<Vec<Option<usize>>> {
        Ok(self.dataset()?.space().map_err(|cause| self.failure(cause))?.maxdims())
    }

    /// A text attribute. The strings of a list are joined by colons.
    pub fn attribute(&self, name: &str) -> Option<String> {
        let text = raw::texts(&*self.raw_attribute(name)?).ok()?.join(":");
        Some(text.trim().to_owned()).filter(|text| !text.is_empty())
    }

    pub fn number_attribute(&self, name: &str) -> Option<f64> {
        self.numbers_attribute(name).map(|[number]| number)
    }

    pub fn numbers_attribute<const COUNT: usize>(&self, name: &str) -> Option<[f64; COUNT]> {
        let attribute = self.raw_attribute(name).filter(|found| found.size() == COUNT)?;
        attribute.read_raw().ok()?.try_into().ok()
    }

    fn raw_attribute(&self, name: &str) -> Option<hdf5::Attribute> {
        match self.file.dataset(&self.name) {
            Ok(dataset) => dataset.attr(name).ok(),
            Err(_) => self.file.group(&self.name).ok()?.attr(name).ok(),
        }
    }

    /// NeXus says `units`, and some of its writers `unit`.
    pub fn unit(&self) -> Option<String> {
        self.attribute("units").or_else(|| self.attribute("unit"))
    }

    /// The strings of a dataset; none if it holds something else.
    pub fn texts(&self) -> Vec<String> {
        // HDF5 would open raw files by itself, wherever their names lead.
        let is_inside = |it: &hdf5::Dataset| it.dcpl().is_ok_and(|list| list.external().is_empty());
        let dataset = self.file.dataset(&self.name).ok().filter(is_inside);
        dataset.and_then(|dataset| raw::texts(&dataset).ok()).unwrap_or_default()
    }

    /// The string, alone or in a list of one, at a path from here.
    pub fn text_at(&self, path: &str) -> Option<String> {
        Some(self.find(path)?.texts().first()?.trim().to_owned())
    }

    /// The filters of this dataset, all of which can be undone.
    pub fn pipeline(&self, dataset: &hdf5::Dataset) -> Result<Vec<Filter>> {
        let pipeline = raw::pipeline(dataset).map_err(|cause| self.failure(cause))?;
        match pipeline.iter().find(|filter| !raw::can_decode(filter)) {
            None => Ok(pipeline),
            Some(filter) => Err(error!(
                Unsupported,
                "{self} is compressed with filter {} ({}), which is not built in; repack it with \
                 gzip, LZF, Blosc, LZ4, bitshuffle or Zstandard",
                filter.id,
                filter.name()
            )),
        }
    }
}

impl fmt::Display for Node {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.path.display(), self.name)
    }
}

//! The places that options name: datasets, other files, folders, patterns and constants.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use tomostep_base::{Error, Result, error};

use super::array::Array;
use super::disk::first_bytes;
use super::hdf::{Node, ReadContext, listing};
use super::list::{self, Grid, List};
use super::scanners::{metaimage, zeiss};
use super::tiffs::{self, names};

pub(super) enum Place {
    None,
    Constant(f32),
    Dataset(Node),
    /// The root of an HDF5 file, in which the dataset is yet to be found.
    File(Node),
    Folder(PathBuf),
    Tiffs(Vec<PathBuf>),
    /// Frames of another format, or numbers that a reader has worked out.
    Array(Box<Array>),
    List(List),
    /// Any other file.
    Text(PathBuf),
}

impl Place {
    /// `scan` is the root of the scan's own file, where a name is looked for first.
    pub fn named(text: &str, scan: Option<&Node>, context: &Rc<ReadContext>) -> Result<Self> {
        if text.eq_ignore_ascii_case("none") {
            return Ok(Self::None);
        }
        if let Some(node) = scan.map(|root| root.get(text)).transpose()?.flatten()
            && (node.dataset().is_ok() || !Path::new(text).exists())
        {
            return Ok(Self::Dataset(node));
        }
        if let Some(value) = text.trim().parse().ok().filter(|value: &f32| value.is_finite()) {
            return Ok(Self::Constant(value));
        }
        let path = Path::new(text);
        if path.exists() || names::is_pattern(path) {
            return Self::at(path, context);
        }
        // A file's own name may hold colons.
        let mut splits = text.rmatch_indices(':').map(|(at, _)| (&text[..at], &text[at + 1..]));
        if let Some((file, name)) = splits.find(|(file, _)| Path::new(file).is_file()) {
            let root = Node::root(Path::new(file), context)?;
            let absent =
                || error!(Data, "{file} has no {name}; it has {}", listing::contents(&root));
            return root.get(name.trim_start_matches(':'))?.map(Self::Dataset).ok_or_else(absent);
        }
        Err(match (text.rsplit_once(":/").filter(|(file, _)| !is_drive(file)), scan) {
            (Some((file, _)), _) => error!(File, "{file} does not exist"),
            (None, Some(root)) => error!(
                File,
                "{text} is neither a file nor a dataset of {}, which has {}",
                root.file_path().display(),
                listing::contents(root)
            ),
            (None, None) => error!(File, "{text} does not exist"),
        })
    }

    pub fn into_dataset(self) -> Option<Node> {
        match self {
            Self::Dataset(node) => Some(node),
            _ => None,
        }
    }

    /// A table with some numbers for each view, as `read` takes them, and where it is.
    pub fn table<T>(
        self,
        read: fn(&Grid) -> Result<T>,
        context: &ReadContext,
    ) -> Result<(T, String)> {
        let of_dataset = |node: &Node| {
            let rows = read(&node.grid()?).map_err(|it| it.reworded(format!("{node}: {it}")))?;
            Ok((rows, node.to_string()))
        };
        match self {
            Self::Dataset(node) => of_dataset(&node),
            Self::File(root) => {
                let all = listing::walk(&root);
                let fitting =
                    all.iter().filter(|it| it.shape.len() < 4 && of_dataset(&it.node).is_ok());
                of_dataset(&listing::only(fitting).ok_or_else(|| choose_one(&root))?.node)
            }
            Self::Text(path) => {
                context.files.borrow_mut().insert(path.clone());
                let rows = list::parse_file(&path, |text| read(&Grid::parse(text)?))?;
                Ok((rows, path.display().to_string()))
            }
            _ => Err(error!(Argument, "it must name a dataset or a text file")),
        }
    }

    /// A file is known by its contents, whatever its name.
    pub fn at(path: &Path, context: &Rc<ReadContext>) -> Result<Self> {
        if path.is_dir() {
            return Ok(Self::Folder(path.to_owned()));
        }
        if names::is_pattern(path) {
            return names::matching(path).map(Self::Tiffs);
        }
        let start = first_bytes(path)?;
        if tiffs::is_tiff(&start) {
            return Ok(Self::Tiffs(vec![path.to_owned()]));
        }
        if zeiss::is_compound_file(&start) {
            return zeiss::frames(path, context).map(|array| Self::Array(array.into()));
        }
        match Node::root(path, context) {
            Ok(root) => Ok(Self::File(root)),
            Err(cause) if start.starts_with(b"\x89HDF") || start.starts_with(b"MATLAB") => {
                Err(cause)
            }
            Err(_) if metaimage::is_metaimage(path) => {
                metaimage::frames(path, context).map(|array| Self::Array(array.into()))
            }
            Err(_) => Ok(Self::Text(path.to_owned())),
        }
    }
}

/// As in `C:/scans`.
fn is_drive(name: &str) -> bool {
    matches!(name.as_bytes(), [letter] if letter.is_ascii_alphabetic())
}

pub(super) fn choose_one(root: &Node) -> Error {
    let file = root.file_path().display();
    error!(Data, "{file} has {}; name a dataset as {file}:/DATASET", listing::contents(root))
}

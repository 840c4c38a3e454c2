//! Twelve numbers for each view: the source or the rays' direction, the panel's middle, and the
//! steps to the next channel and the next row.

pub(super) mod rtk;

use std::path::PathBuf;
use std::rc::Rc;

use tomostep_base::{Error, FindingKind, Result, error};

use super::cause::cause_about;
use super::hdf::ReadContext;
use super::list::{self, Grid};
use super::panel::Panel;
use super::place::Place;

/// Reads a text file, `FILE:/DATASET`, or the only such dataset of a file.
/// Also gives the files that were read.
pub fn read_vectors(place: &str) -> Result<(Vectors, Vec<PathBuf>)> {
    let context = Rc::new(ReadContext::default());
    let read = Place::named(place, None, &context).and_then(|it| Vectors::read(it, None, &context));
    let named = |cause: Error| cause.reworded(format!("'vectors-from': {cause}"));
    let vectors = read.map_err(|cause| named(cause_about(FindingKind::Geometry, cause)))?;
    Ok((vectors, context.files.take().into_iter().collect()))
}

/// A geometry, as it was stored.
#[derive(Clone)]
pub struct Vectors {
    pub views: Vec<[f64; 12]>,
    /// Where they are, as the option could name it.
    pub origin: String,
    /// If the file says.
    pub is_parallel: Option<bool>,
    /// They took the pixels' size from the stored frames, and so know nothing of binning.
    pub are_of_stored_pixels: bool,
}

impl Vectors {
    /// `panel` is what the scan's frames say of their pixels.
    pub(super) fn read(place: Place, panel: Option<Panel>, context: &ReadContext) -> Result<Self> {
        if let Place::Text(path) = &place {
            let (text, origin) = (list::read_text(path)?, path.display().to_string());
            if rtk::is_geometry(&text) {
                context.files.borrow_mut().insert(path.clone());
                let geometry = rtk::parse(&text, &origin)?;
                let panel = panel.ok_or_else(|| {
                    error!(
                        Data,
                        "{origin} is RTK's geometry, which takes the pixels' size and origin from \
                         MetaImage projections; open those, with 'vectors-from' set on the data"
                    )
                })?;
                let is_parallel = Some(geometry.is_parallel());
                return Ok(Self {
                    views: geometry.vectors(&panel)?,
                    origin,
                    is_parallel,
                    are_of_stored_pixels: true,
                });
            }
        }
        let (views, origin) = place.table(Grid::vectors, context)?;
        Ok(Self { views, origin, is_parallel: None, are_of_stored_pixels: false })
    }
}

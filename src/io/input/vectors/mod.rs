//! Twelve numbers for each view: the source or the rays' direction, the panel's middle, and the
//! steps to the next channel and the next row.

pub(super) mod rtk;

use std::rc::Rc;

use tomostep_base::{Result, error};

use self::rtk::Panel;
use super::hdf::ReadContext;
use super::list::{self, Grid};
use super::place::Place;

/// Reads a text file, `FILE:/DATASET`, or the only such dataset of a file.
pub fn read_vectors(place: &str) -> Result<Vec<[f64; 12]>> {
    let context = Rc::new(ReadContext::default());
    let read = Place::named(place, None, &context).and_then(|it| Vectors::read(it, None, &context));
    read.map(|vectors| vectors.views)
        .map_err(|cause| cause.reworded(format!("'vectors-from': {cause}")))
}

/// A geometry, as it was stored.
#[derive(Clone)]
pub struct Vectors {
    pub views: Vec<[f64; 12]>,
    /// Where they are, as the option could name it.
    pub origin: String,
    /// If the file says.
    pub is_parallel: Option<bool>,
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
                return Ok(Self { views: geometry.vectors(&panel)?, origin, is_parallel });
            }
        }
        let (views, origin) = place.table(Grid::vectors, context)?;
        Ok(Self { views, origin, is_parallel: None })
    }
}

//! Scans and sessions for the benchmarks, with the options given as their arguments.

use std::error::Error;
use std::ops::Range;
use std::path::Path;

use tomostep::{Configurable, Data, Feed, Geometry, OptionInfo, Samples, Scope, Session};

pub type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// A Data Exchange file of 16-bit counts, with no darks, in memory.
pub struct Scan {
    pub geometry: Geometry,
    pub angles: Vec<f64>,
    pub counts: Vec<u16>,
    flats: Vec<f32>,
}

impl Scan {
    pub fn read(path: &Path) -> Result<Self> {
        let file = hdf5::File::open(path)?;
        let degrees: Vec<f64> = file.dataset("exchange/theta")?.read_raw()?;
        let angles: Vec<_> = degrees.into_iter().map(f64::to_radians).collect();
        let counts = file.dataset("exchange/data")?;
        Ok(Self {
            geometry: Geometry::new(&angles, counts.shape()[1], counts.shape()[2])?,
            angles,
            counts: counts.read_raw()?,
            flats: file.dataset("exchange/data_white")?.read_raw()?,
        })
    }

    /// Where a view lies in `counts`.
    pub fn frame(&self, view: usize) -> Range<usize> {
        let pixels = self.counts.len() / self.angles.len();
        view * pixels..(view + 1) * pixels
    }

    pub fn push_flats(&self, feed: &Feed) -> tomostep::Result<()> {
        self.flats.chunks(self.frame(0).len()).try_for_each(|it| feed.push_flat(Samples::F32(it)))
    }
}

/// Cargo adds flags of its own.
pub fn arguments() -> impl Iterator<Item = String> {
    std::env::args().skip(1).filter(|argument| !argument.starts_with('-'))
}

fn configure(object: &mut impl Configurable, scope: Scope) -> Result<()> {
    for argument in arguments().skip(1) {
        let (name, value) = argument.split_once('=').ok_or("an option is NAME=VALUE")?;
        let option = OptionInfo::all().find(|option| option.name() == name);
        if option.ok_or("there is no such option")?.scope() == scope {
            object.set(name, value)?;
        }
    }
    Ok(())
}

pub fn open(path: &Path) -> Result<Data> {
    let mut data = Data::new();
    data.open(path)?;
    Ok(data)
}

/// On two threads, and not yet prepared.
pub fn session(geometry: &Geometry, data: &Data) -> Result<Session> {
    let (mut geometry, mut data) = (geometry.clone(), data.clone());
    configure(&mut geometry, Scope::Geometry)?;
    configure(&mut data, Scope::Data)?;
    let mut session = Session::new(&geometry, &data)?;
    configure(&mut session, Scope::Session)?;
    session.set("threads", "2")?;
    session.set("iterations", "300")?;
    Ok(session)
}

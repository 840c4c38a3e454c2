//! Reading scans.
//!
//! `layout` and `scanners` know where each format keeps the parts of a scan, and `place` where the
//! options say they are.
//! `contents` opens them, as `array`s seen through `stack`s of frames, and `assembly`
//! matches them up view by view.

mod ancillary;
mod angles;
mod array;
mod assembly;
mod axes;
mod cache;
mod cause;
mod codec;
mod compound;
mod contents;
mod describe;
mod disk;
mod follow;
mod found;
mod hdf;
mod keys;
mod layout;
mod list;
mod number;
mod open_files;
mod opener;
mod panel;
mod parts;
mod per_view;
mod place;
mod scanners;
mod shifts;
pub(super) mod snirf;
mod stack;
mod tasks;
mod tiffs;
mod uncompressed;
mod vectors;

use std::path::Path;
use std::sync::Arc;

use tomostep_base::Result;
use tomostep_base::text::printable;
use tomostep_base::warnings::Warnings;
use tomostep_options::Options;

use self::assembly::Assembly;
use self::contents::Contents;
pub use self::follow::{Arrival, Watch};
pub use self::found::{Found, Measurements, Setup};
pub use self::hdf::open_hdf5;
pub use self::layout::ConeBeam;
pub use self::layout::millimeters;
pub use self::open_files::OpenFiles;
pub use self::vectors::{Vectors, read_vectors};

/// Finds a scan. Its frames are read later, as they are needed.
pub fn find(path: &Path, options: &Options, warnings: &Warnings) -> Result<Found> {
    if is_snirf(path) {
        let scan = snirf::read(path, options, warnings)?;
        let files = std::iter::once(path.to_owned()).chain(scan.reference_file.clone()).collect();
        return Ok(Found {
            files,
            open_files: OpenFiles::default(),
            unit: scan.unit.clone(),
            measurements: Measurements::Optical(scan),
        });
    }
    let contents = Contents::gather(path, options, warnings, false)?;
    let assembly = Assembly::new(&contents, options, warnings)?;
    let scan = assembly.scan(&contents, warnings)?;
    let (vectors, shifts) = (assembly.vectors(&contents)?, assembly.shifts(&contents, warnings)?);
    let cone = contents.geometry.cone(assembly.views.frame_shape()[1]);
    let angles = assembly.angles.map(|angles| angles.values);
    let setup = Setup {
        angles,
        vectors,
        shifts,
        frames: Arc::new(assembly.views),
        cone,
        follows_flips: contents.geometry.follows_flips,
        options: contents.geometry.options,
    };
    Ok(Found {
        measurements: Measurements::Transmission(scan, setup.into()),
        files: contents.files,
        open_files: contents.open_files,
        unit: contents.geometry.unit,
    })
}

/// Describes a file, even one with parts missing, as pairs of a label and a text.
pub fn inspect(
    path: &Path,
    options: &Options,
    warnings: &Warnings,
) -> Result<describe::Description> {
    let lines = if is_snirf(path) {
        describe::optical(snirf::read(path, options, warnings))
    } else {
        describe::transmission(
            &Contents::gather(path, options, warnings, false)?,
            options,
            warnings,
        )
    };
    Ok(lines.into_iter().map(|(label, text)| (label, printable(text.into()).into())).collect())
}

fn is_snirf(path: &Path) -> bool {
    let names = open_hdf5(path).ok().and_then(|file| file.member_names().ok()).unwrap_or_default();
    names.iter().any(|name| name == "formatVersion")
        && names.iter().any(|name| name.starts_with("nirs"))
}

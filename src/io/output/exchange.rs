//! A simulated scan as Data Exchange, with its geometry and its truth.

use std::path::Path;

use hdf5::{Dataset, Result};
use ndarray::ArrayView2;
use tomostep_geometry::Scanner;

use super::tree::{NewFile, attribute, room, scalar, text};

/// A scan whose rays cross slices has the later version, so that a release that knows no such
/// orbits refuses it.
const PLANAR_VERSION: u32 = 1;
const VERSION: u32 = 2;

pub struct ScanHeader<'a> {
    pub scanner: &'a Scanner,
    pub truth_shape: [usize; 3],
    pub dose: f64,
    /// `None` for expected counts, which are not whole.
    pub seed: Option<u64>,
    pub geometry: Vec<(&'static str, String)>,
}

pub struct ScanWriter {
    counts: Dataset,
    truth: Dataset,
    file: NewFile,
}

impl ScanWriter {
    pub fn create(path: &Path, header: &ScanHeader) -> Result<Self> {
        let scanner = header.scanner;
        let file = NewFile::create(path)?;
        scalar(&file, "implements", text("exchange"))?;
        let exchange = file.create_group("exchange")?;
        let degrees: Vec<f64> = scanner.angles.iter().map(|angle| angle.to_degrees()).collect();
        let theta = exchange.new_dataset_builder().with_data(&degrees).create("theta")?;
        attribute(&theta, "units", text("degrees"))?;
        let flat = room::<f32>(&exchange, "data_white", [1, scanner.rows, scanner.channels])?;
        let line = vec![header.dose as f32; scanner.channels];
        (0..scanner.rows).try_for_each(|row| flat.write_slice(&line, (0, row, ..)))?;

        let geometry = file.create_group("geometry")?;
        let version = if scanner.crosses_slices() { VERSION } else { PLANAR_VERSION };
        attribute(&geometry, "tomostep_scan_version", version)?;
        attribute(&geometry, "units", text("cm"))?;
        // An instrument does not know where its axis is, so that stays with the truth.
        let is_axis = |name| ["center", "tilt", "roll"].contains(&name);
        for (name, value) in header.geometry.iter().filter(|(name, _)| !is_axis(*name)) {
            attribute(&geometry, name, text(value))?;
        }
        let simulation = file.create_group("simulation")?;
        scalar(&simulation, "center", scanner.center)?;
        scalar(&simulation, "tilt", scanner.tilt)?;
        if scanner.crosses_slices() {
            scalar(&simulation, "roll", scanner.orbit.roll.to_degrees())?;
        }
        scalar(&simulation, "dose", header.dose)?;
        if let Some(seed) = header.seed {
            scalar(&simulation, "seed", seed)?;
        }

        let counts = match header.seed {
            None => room::<f32>(&exchange, "data", scanner.shape())?,
            Some(_) if header.dose < 6e4 => room::<u16>(&exchange, "data", scanner.shape())?,
            Some(_) => room::<u32>(&exchange, "data", scanner.shape())?,
        };
        let truth = room::<f32>(&simulation, "truth", header.truth_shape)?;
        attribute(&truth, "units", text("1/cm"))?;
        Ok(Self { counts, truth, file })
    }

    pub fn write_view(&self, view: usize, counts: &[f64]) -> Result<()> {
        write_plane(&self.counts, view, counts)
    }

    pub fn write_truth(&self, slice: usize, image: &[f32]) -> Result<()> {
        write_plane(&self.truth, slice, image)
    }

    pub fn close(self) -> Result<()> {
        drop((self.counts, self.truth));
        self.file.close()
    }
}

fn write_plane<T: hdf5::H5Type>(stack: &Dataset, index: usize, values: &[T]) -> Result<()> {
    let shape = stack.shape();
    stack.write_slice(ArrayView2::from_shape((shape[1], shape[2]), values)?, (index, .., ..))
}

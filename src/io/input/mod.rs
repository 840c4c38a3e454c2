//! Reading scans.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use hdf5::types::{IntSize, TypeDescriptor, VarLenUnicode};
use ndarray::{Array3, s};

use crate::error::{Result, ensure, error};
use crate::options::Options;
use crate::options::table::ANGLE_UNIT;
use crate::scan::{Field, Frames, Scan};

/// Opens a file for reading without a lock, so that a writer never fails on our account.
pub(crate) fn open_hdf5(path: &Path) -> Result<hdf5::File> {
    let file = hdf5::File::with_options().with_fapl(|list| list.file_locking(false)).open(path);
    file.map_err(|cause| error!(File, "cannot open {}: {cause}", path.display()))
}

/// Reads the frames and the angles, in radians, of a Data Exchange file.
pub(crate) fn find(path: &Path, options: &Options) -> Result<(Scan, Vec<f64>)> {
    let file = open_hdf5(path)?;
    let stack = |name: &str| -> Option<Arc<dyn Frames>> {
        Some(Arc::new(Stack(file.dataset(name).ok().filter(|found| found.ndim() == 3)?)))
    };
    let field = |name| stack(name).map(|frames| Field::Frames { frames, taken_after: None });
    let scan = Scan {
        counts: stack("exchange/data"),
        flats: field("exchange/data_white"),
        darks: field("exchange/data_dark"),
        ..Scan::default()
    };
    ensure!(scan.counts.is_some(), Data, "{} has no /exchange/data", path.display());
    let no_angles = |cause| error!(Data, "cannot read /exchange/theta: {cause}");
    let theta = file.dataset("exchange/theta").map_err(no_angles)?;
    let unit = theta.attr("units").and_then(|unit| unit.read_scalar::<VarLenUnicode>()).ok();
    let unit = options.text(ANGLE_UNIT).or(unit.as_deref()).unwrap_or("deg");
    let mut angles: Vec<f64> = theta.read_raw().map_err(no_angles)?;
    if !unit.starts_with("rad") {
        angles.iter_mut().for_each(|angle| *angle = angle.to_radians());
    }
    Ok((scan, angles))
}

struct Stack(hdf5::Dataset);

impl Stack {
    fn is_u16(&self) -> bool {
        let stored = self.0.dtype().and_then(|stored| stored.to_descriptor());
        matches!(stored, Ok(TypeDescriptor::Unsigned(IntSize::U2)))
    }

    fn copy<T: hdf5::H5Type + Copy + Into<f32>>(
        &self,
        frames: Range<usize>,
        rows: Range<usize>,
        out: &mut [f32],
    ) -> hdf5::Result<()> {
        let piece: Array3<T> = self.0.read_slice(s![frames, rows, ..])?;
        let (values, _) = piece.into_raw_vec_and_offset();
        out.iter_mut().zip(values).for_each(|(out, value)| *out = value.into());
        Ok(())
    }
}

impl Frames for Stack {
    fn shape(&self) -> [usize; 3] {
        self.0.shape().try_into().unwrap_or_default()
    }

    fn saturation(&self) -> Option<f32> {
        self.is_u16().then_some(u16::MAX.into())
    }

    fn read(&self, frames: Range<usize>, rows: Range<usize>, out: &mut [f32]) -> Result<()> {
        let copy = if self.is_u16() { Self::copy::<u16> } else { Self::copy::<f32> };
        copy(self, frames, rows, out)
            .map_err(|cause| error!(File, "cannot read {}: {cause}", self.0.name()))
    }
}

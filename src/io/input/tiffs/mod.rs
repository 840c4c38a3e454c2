//! TIFF files, with one page or many, as an array of (frame, row, column).

mod description;
mod directory;
mod file;
pub(super) mod names;
mod order;
mod page;
mod segment;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use ndarray::{ArrayViewMutD, Axis};
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error, finding};

use self::description::Calibration;
use self::file::{TiffFile, Usage};
use self::page::Page;
use super::disk::Disk;
use super::number::NumberType;
use super::tasks::share_out;

pub(super) fn is_tiff(first_bytes: &[u8]) -> bool {
    matches!(first_bytes, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..])
}

pub(super) struct Tiffs {
    pub shape: [usize; 3],
    pub number: NumberType,
    /// The shape of the first frame's strips or tiles.
    pub chunk_shape: [usize; 3],
    /// Values are not as stored, so saturated ones are made NaN here.
    pub is_calibrated: bool,
    files: Vec<Disk>,
    /// Each with the index of its file.
    frames: Vec<(usize, Page)>,
}

impl Tiffs {
    /// Reads the directory of every page.
    pub fn open(paths: &[PathBuf], warnings: &Warnings) -> Result<Self> {
        let mut frames: Vec<(usize, Page)> = Vec::new();
        let (mut usage, mut has_warned) = (Usage::default(), false);
        for (index, path) in paths.iter().enumerate() {
            let file = TiffFile::open(path, &mut usage)?;
            for page in file.frames {
                if let Some((_, first)) = frames.first() {
                    ensure!(
                        kind(first) == kind(&page),
                        Data,
                        "page {} of {} is {}, but {} is {}",
                        page.index,
                        path.display(),
                        kind(&page),
                        paths[0].display(),
                        kind(first)
                    );
                }
                frames.push((index, page));
            }
            // The files of a series are alike, so one speaks for all.
            if !has_warned {
                has_warned = !file.doubts.is_empty();
                file.doubts
                    .into_iter()
                    .for_each(|doubt| warnings.report(finding!(Layout, "{doubt}")));
            }
        }
        let (_, first) = frames.first().ok_or_else(|| error!(Data, "there are no TIFF files"))?;
        let ([rows, columns], [height, width]) = (first.size(), first.segment_size());
        let is_linear =
            |(_, page): &(_, Page)| matches!(page.calibration, Calibration::Linear { .. });
        Ok(Self {
            shape: [frames.len(), rows, columns],
            number: first.encoding.number,
            chunk_shape: [1, height, width.min(columns)],
            is_calibrated: frames.iter().any(is_linear),
            files: paths.iter().map(|path| Disk::new(path)).collect(),
            frames,
        })
    }

    /// What a stored zero reads as.
    pub fn zero(&self) -> f32 {
        match self.frames[0].1.calibration {
            Calibration::Linear { offset, .. } => offset,
            _ => 0.0,
        }
    }

    pub fn written_frames(&self) -> Vec<bool> {
        self.frames.iter().map(|(_, page)| page.is_written()).collect()
    }

    pub fn read(&self, origin: &[usize], mut out: ArrayViewMutD<'_, f32>) -> Result<()> {
        let tasks = self.frames[origin[0]..].iter().zip(out.axis_iter_mut(Axis(0))).collect();
        share_out(tasks, |((file, page), out): (&(usize, Page), ArrayViewMutD<'_, f32>)| {
            let mut out = out.into_dimensionality().map_err(|cause| error!(Internal, "{cause}"))?;
            page.read(&self.files[*file], [origin[1], origin[2]], out.view_mut())?;
            if self.is_calibrated {
                let most = self.number.saturation().unwrap_or(f32::INFINITY);
                let (offset, slope) = match page.calibration {
                    Calibration::Linear { offset, slope } => (offset, slope),
                    _ => (0.0, 1.0),
                };
                out.mapv_inplace(|raw| if raw < most { offset + slope * raw } else { f32::NAN });
            }
            Ok(())
        })
    }
}

/// What all the frames of a stack must share.
fn kind(page: &Page) -> String {
    let [rows, columns] = page.size();
    format!("{rows} x {columns} {}", NumberType { big_endian: false, ..page.encoding.number })
}

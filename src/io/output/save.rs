//! Writing a volume in any format, a slice at a time.

use std::fs;
use std::path::{Path, PathBuf};

use tomostep_base::memory::filled;
use tomostep_base::{Result, ensure};

use super::folder::StagedFolder;
use super::format::voxel_file;
use super::header::{Encoding, Header};
use super::selection::Window;
use super::volume::{Head, Offsets};
use super::{
    Format, Selection, Staged, VolumeWriter, cannot_write, metaimage, nexus, nrrd, tiff, zarr,
};

/// A volume that is to be saved. Each call is for one whole slice.
pub trait Source {
    fn read_slice(&mut self, slice: usize, out: &mut [f32]) -> Result<()>;

    /// Called only if the header is labeled.
    fn read_labels(&mut self, slice: usize, out: &mut [u32]) -> Result<()>;
}

/// Fails now if a volume could not be saved there later, or would replace one of `inputs`.
pub fn check_output(output: &Path, inputs: &[PathBuf]) -> Result<()> {
    if Format::of(output).is_folder() {
        return StagedFolder::new(output, inputs).map(drop);
    }
    Staged::new(output, inputs)?;
    voxel_file(output).map_or(Ok(()), |path| stage_voxel_file(&path, inputs).map(drop))
}

/// Saves a selection from a volume, in the format that the name of `output` asks for. `header`
/// describes the whole volume.
pub fn save(
    output: &Path,
    inputs: &[PathBuf],
    header: &Header,
    selection: &Selection,
    source: &mut dyn Source,
) -> Result<()> {
    let header = &Header { grid: selection.grid(header.grid), ..header.clone() };
    let mut slices = Slices::new(source, selection)?;
    let encoding = &slices.encoding()?;
    let format = Format::of(output);
    if !format.is_folder() {
        return save_file(output, inputs, header, encoding, slices);
    }
    let staged = StagedFolder::new(output, inputs)?;
    // The long wait for the disk comes while nothing would open what is written.
    if format == Format::Zarr {
        let mut writer = zarr::PyramidWriter::new(staged.path(), output, header, encoding)?;
        slices.for_each(|_, slice| writer.push(slice))?;
        staged.sync().and_then(|()| writer.finish())?;
    } else {
        let mut writer = tiff::FolderWriter::new(staged.path(), output, header, encoding)?;
        slices.for_each(|_, slice| writer.push(slice))?;
        staged.sync().and_then(|()| writer.finish())?;
    }
    staged.sync()?;
    staged.commit()
}

/// The head of a NeXus or TIFF file, whose voxels may start at any byte from `least_start` on.
/// `None` for other formats.
pub(super) fn movable_head(
    output: &Path,
    header: &Header,
    encoding: &Encoding,
    least_start: u64,
) -> Result<Option<Head>> {
    let head = match Format::of(output) {
        Format::Nexus => nexus::head(header, encoding, least_start).map_err(|it| it.to_string()),
        Format::Tiff => tiff::head(header, encoding, least_start).map_err(|it| it.to_string()),
        _ => return Ok(None),
    };
    head.map(Some).map_err(|cause| cannot_write(output, cause))
}

fn save_file(
    output: &Path,
    inputs: &[PathBuf],
    header: &Header,
    encoding: &Encoding,
    mut slices: Slices,
) -> Result<()> {
    let staged = Staged::new(output, inputs)?;
    let apart = voxel_file(output).map(|path| stage_voxel_file(&path, inputs)).transpose()?;
    let head = movable_head(output, header, encoding, 0)?.unwrap_or_else(|| {
        let text = if Format::of(output) == Format::Nrrd { nrrd::head } else { metaimage::head };
        Head::of_text(text(header, encoding, apart.as_ref().map(|(_, name)| name.as_str())))
    });
    let open = |staged: &Staged, offsets| {
        let writer = VolumeWriter::open(staged.path(), offsets, header.grid.pixels(), output);
        writer.map(|writer| writer.encoding(*encoding))
    };
    let writer = match &apart {
        Some((voxels, _)) => open(voxels, Offsets { image: 0, labels: None })?,
        None => open(&staged, head.offsets)?,
    };
    slices.for_each(|index, slice| writer.write_image(index, slice))?;
    if writer.takes_labels() {
        slices.write_labels(&writer)?;
    }
    let Some((voxels, _)) = apart else {
        return writer.finish(&head).and_then(|()| staged.commit());
    };
    writer.sync()?;
    drop(writer);
    open(&staged, head.offsets)?.finish(&head)?;
    // An earlier head must never describe the new voxels.
    let _ = fs::remove_file(staged.destination());
    voxels.commit().and_then(|()| staged.commit())
}

/// The file of a detached head's voxels, and its name.
fn stage_voxel_file(path: &Path, inputs: &[PathBuf]) -> Result<(Staged, String)> {
    let name = path.file_name().and_then(|name| name.to_str()).unwrap_or("%");
    // Readers take a percent sign for a pattern, and LIST for a list, of several files.
    ensure!(
        !name.contains(|it: char| it == '%' || it.is_control())
            && !name.starts_with([' ', '=', ':'])
            && !name.starts_with("LIST"),
        Argument,
        "a head cannot name {} as its voxels; choose a plainer name",
        path.display()
    );
    Ok((Staged::new(path, inputs)?, name.into()))
}

/// The selected part of each slice of a source.
pub(super) struct Slices<'a> {
    source: &'a mut dyn Source,
    selection: &'a Selection,
    buffer: Vec<f32>,
}

impl<'a> Slices<'a> {
    pub fn new(source: &'a mut dyn Source, selection: &'a Selection) -> Result<Self> {
        let [_, rows, columns] = selection.whole;
        Ok(Self { source, selection, buffer: filled(rows * columns, 0.0)? })
    }

    /// Reads every slice if a window must be found, and otherwise one at most.
    pub fn encoding(&mut self) -> Result<Encoding> {
        let Selection { has_16_bits, window, .. } = *self.selection;
        let slices = self.selection.shape()[0];
        let telling = if has_16_bits { 0..slices } else { slices / 2..slices / 2 + 1 };
        let span = window.map_or_else(|| self.extremes(telling), Ok)?;
        Ok(match has_16_bits {
            true => Encoding { levels: Some(Window::spanning(span)), shown: [0.0, Window::TOP] },
            false => Encoding { levels: None, shown: span },
        })
    }

    fn extremes(&mut self, slices: std::ops::Range<usize>) -> Result<[f64; 2]> {
        let (mut least, mut greatest) = (f32::MAX, f32::MIN);
        for index in slices {
            for value in self.read(index)?.iter().filter(|value| value.is_finite()) {
                (least, greatest) = (least.min(*value), greatest.max(*value));
            }
        }
        Ok(if least <= greatest { [least.into(), greatest.into()] } else { [0.0; 2] })
    }

    fn read(&mut self, index: usize) -> Result<&mut [f32]> {
        self.source.read_slice(self.selection.crop[0].start + index, &mut self.buffer)?;
        Ok(self.selection.cut(&mut self.buffer))
    }

    fn for_each(&mut self, mut take: impl FnMut(usize, &mut [f32]) -> Result<()>) -> Result<()> {
        (0..self.selection.shape()[0]).try_for_each(|index| take(index, self.read(index)?))
    }

    fn write_labels(&mut self, writer: &VolumeWriter) -> Result<()> {
        let mut labels = filled(self.buffer.len(), 0)?;
        self.selection.crop[0].clone().enumerate().try_for_each(|(index, slice)| {
            self.source.read_labels(slice, &mut labels)?;
            writer.write_labels(index, self.selection.cut(&mut labels))
        })
    }
}

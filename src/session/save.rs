//! A session's image to a file, and from one.

use std::ops::Range;
use std::path::Path;

use tomostep_base::memory::filled;
use tomostep_base::{Result, ensure};
pub use tomostep_io::output::Volume;
use tomostep_io::output::{
    self, Header, Parameter, Selection, Source, Staged, VolumeWriter, check_slices, findings,
};
use tomostep_options::{AUTO, Key, Kind, OptionInfo, Options, choices};

use super::Session;
use super::configurable::Holder;
use super::geometry::Instrument;

impl Session {
    /// Writes the present image with every option that made it, its findings and any labels. The
    /// name chooses the format: `.tif`, `.nrrd`, `.mha`, `.zarr`, a folder of TIFF slices if it ends
    /// in a slash, and otherwise NeXus. An existing output is replaced only by a complete one, and
    /// an input never is.
    pub fn save(&mut self, path: &Path) -> Result<()> {
        let report = self.report()?;
        let ending = self.prepared()?.0.status.ending();
        let mut header = self.header(self.has_labels())?;
        header.results.extend([
            ("status", Parameter::Text(ending.into())),
            ("iterations", Parameter::Whole(report.iterations as i64)),
            ("cost", Parameter::Number(report.cost)),
            ("change", Parameter::Number(report.change)),
            ("views", Parameter::Whole(report.views as i64)),
            ("misfit", Parameter::Number(report.misfit)),
        ]);
        let (selection, inputs) = (self.selection()?, self.inputs());
        output::save(
            path,
            &inputs,
            &header,
            &selection,
            &mut Image { session: self, labels: Vec::new(), has_labeled: false },
        )
    }

    /// Fails now if a volume could not be saved there later, or would replace an input.
    #[doc(hidden)]
    pub fn check_output(&self, path: &Path) -> Result<()> {
        output::check_output(path, &self.inputs())
    }

    /// [`Self::check_output`] for any other file.
    #[doc(hidden)]
    pub fn check_file(&self, path: &Path) -> Result<()> {
        Staged::new(path, &self.inputs()).map(drop)
    }

    /// What the options say is to be saved. Fails if they do not fit the volume.
    #[doc(hidden)]
    pub fn selection(&mut self) -> Result<Selection> {
        let shape = self.plan()?.plan.grid().shape();
        Selection::new(self.options(), shape)
    }

    /// Copies whole slices of the present image out, from slice `first` on.
    pub fn read_slices(&mut self, first: usize, out: &mut [f32]) -> Result<()> {
        self.prepared()?;
        check_slices(self.shape()?, first, out.len())?;
        self.prepared()?.0.engine.read_slices(first, out);
        Ok(())
    }

    /// Prepares the session, with a saved volume of the same shape as its first image.
    #[doc(hidden)]
    pub fn prepare_from(&mut self, start: &mut Volume) -> Result<()> {
        check_shape(start.path(), "volume", start.shape(), self.plan()?.plan.grid().shape())?;
        self.prepare_from_slices(start, 0)
    }

    pub(crate) fn prepare_from_slices(&mut self, start: &mut Volume, first: usize) -> Result<()> {
        let mut image = filled(self.shape()?.iter().product(), 0.0)?;
        start.read_slices(first, &mut image)?;
        let is_finite = image.iter().all(|value| value.is_finite());
        ensure!(is_finite, Data, "{} has voxels that are not finite", start.path().display());
        self.prepare()?;
        self.set_image(&image)
    }

    /// Writes some of this session's slices to a volume, where the first has the index `place`.
    pub(crate) fn write_slices(
        &mut self,
        slices: Range<usize>,
        writer: &VolumeWriter,
        place: usize,
    ) -> Result<()> {
        let grid = self.plan()?.plan.grid();
        let mut buffer = filled(grid.pixels(), 0.0)?;
        for slice in slices.clone() {
            self.read_slices(slice, &mut buffer)?;
            writer.write_image(place + slice - slices.start, &buffer)?;
        }
        if writer.takes_labels() {
            let mut labels = filled(grid.voxels(), 0)?;
            self.read_labels(&mut labels)?;
            let voxels = slices.start * grid.pixels()..slices.end * grid.pixels();
            writer.write_labels(place, &labels[voxels])?;
        }
        Ok(())
    }

    /// What a saved volume would say of the whole image, with the findings so far.
    #[doc(hidden)]
    pub fn header(&mut self, labeled: bool) -> Result<Header> {
        let planned = self.plan()?;
        let (grid, options) = (planned.plan.grid(), planned.options.clone());
        let source = self.data.files.first();
        Ok(Header {
            grid,
            unit: options
                .choice::<choices::LengthUnit>()
                .map(|unit| unit.to_string())
                .or_else(|| self.data.unit.clone()),
            source: source.and_then(|path| std::path::absolute(path).ok()),
            is_optical: matches!(self.geometry.instrument, Instrument::Optical { .. }),
            labeled,
            options: OptionInfo::all()
                .filter_map(|key| Some((key.name(), parameter(&options, key)?)))
                .collect(),
            results: vec![("findings", Parameter::Text(findings::to_text(&self.findings())))],
            metadata: self.metadata.clone(),
        })
    }
}

/// A prepared session's image, on its way to a file.
struct Image<'a> {
    session: &'a mut Session,
    /// Segments cross slices, so all are labeled at once: here, unless the solver has room.
    labels: Vec<u32>,
    has_labeled: bool,
}

impl Source for Image<'_> {
    fn read_slice(&mut self, slice: usize, out: &mut [f32]) -> Result<()> {
        self.session.read_slices(slice, out)
    }

    fn read_labels(&mut self, slice: usize, out: &mut [u32]) -> Result<()> {
        let (is_first, voxels) = (
            !std::mem::replace(&mut self.has_labeled, true),
            slice * out.len()..(slice + 1) * out.len(),
        );
        let is_lent = self.session.prepared()?.0.work(|engine| {
            let labels = engine.lend_labels(is_first);
            Ok(labels.map(|labels| out.copy_from_slice(&labels[voxels.clone()])).is_some())
        })?;
        if is_lent {
            return Ok(());
        } else if is_first {
            self.labels = filled(self.session.shape()?.iter().product(), 0)?;
            self.session.read_labels(&mut self.labels)?;
        }
        out.copy_from_slice(&self.labels[voxels]);
        Ok(())
    }
}

pub(crate) fn check_shape(
    path: &Path,
    what: &str,
    [a, b, c]: [usize; 3],
    [x, y, z]: [usize; 3],
) -> Result<()> {
    ensure!(
        [a, b, c] == [x, y, z],
        Data,
        "{} is for a {what} of {a} x {b} x {c}, and this one is {x} x {y} x {z}",
        path.display()
    );
    Ok(())
}

/// An option's value, unless it played no part.
fn parameter(options: &Options, key: Key) -> Option<Parameter> {
    match key.kind() {
        Kind::Number(..) => options.number(key).map(Parameter::Number),
        Kind::Integer(..) | Kind::OneOf(_) | Kind::Bytes => {
            options.number(key).map(|number| Parameter::Whole(number as i64))
        }
        _ => Some(options.display(key)).filter(|text| text != AUTO).map(Parameter::Text),
    }
}

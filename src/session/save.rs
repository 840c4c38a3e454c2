//! A session's image to a file, and from one.

use std::ops::Range;
use std::path::Path;

use tomostep_base::memory::filled;
use tomostep_base::{Result, ensure};
pub use tomostep_io::output::Volume;
use tomostep_io::output::{
    Header, Parameter, Staged, VolumeWriter, check_slices, findings, lay_out,
};
use tomostep_options::{AUTO, Key, Kind, OptionInfo, Options, choices};

use super::Session;
use super::geometry::Instrument;

impl Session {
    /// Writes the present image with every option that made it: as TIFF if the name ends in `.tif`
    /// or `.tiff`, and otherwise as NeXus, with labels if the solver makes them. An existing file
    /// is replaced only by a complete one, and an input never is.
    pub fn save(&mut self, path: &Path) -> Result<()> {
        let report = self.report()?;
        let ending = self.prepared()?.0.status.ending();
        let mut header = self.header(self.has_labels())?;
        header.results = vec![
            ("status", Parameter::Text(ending.into())),
            ("iterations", Parameter::Whole(report.iterations as i64)),
            ("cost", Parameter::Number(report.cost)),
            ("change", Parameter::Number(report.change)),
            ("views", Parameter::Whole(report.views as i64)),
            ("misfit", Parameter::Number(report.misfit)),
            ("findings", Parameter::Text(findings::to_text(&self.findings()))),
        ];
        let staged = Staged::new(path, &self.inputs())?;
        let offsets = lay_out(staged.path(), path, &header)?;
        let writer = VolumeWriter::open(staged.path(), offsets, header.grid.pixels(), path)?;
        self.write_slices(0..header.grid.slices, &writer, 0)?;
        staged.commit()
    }

    /// Fails now if a file could not be written there later, or would replace an input.
    #[doc(hidden)]
    pub fn check_output(&self, path: &Path) -> Result<()> {
        Staged::new(path, &self.inputs()).map(drop)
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

    pub(crate) fn header(&mut self, labeled: bool) -> Result<Header> {
        let planned = self.plan()?;
        let (grid, options) = (planned.plan.grid(), planned.options.clone());
        let probe = match self.geometry.instrument {
            Instrument::Transmission { .. } => "x-ray",
            Instrument::Optical { .. } => "visible light",
        };
        let source = self.data.files.first();
        Ok(Header {
            grid,
            first_height: grid.bottom,
            slice_pitch: grid.slice_size,
            unit: options
                .choice::<choices::LengthUnit>()
                .map(|unit| unit.to_string())
                .or_else(|| self.data.unit.clone()),
            source: source.and_then(|path| std::path::absolute(path).ok()),
            probe,
            labeled,
            options: OptionInfo::all()
                .filter_map(|key| Some((key.name(), parameter(&options, key)?)))
                .collect(),
            results: Vec::new(),
        })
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

//! A volume as TIFF, with a page for each slice and the description that ImageJ writes.

use std::fs::File;
use std::io::Cursor;
use std::path::{Path, PathBuf};

use tiff::TiffResult;
use tiff::encoder::{Rational, TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard};
use tiff::tags::{CompressionMethod, PhotometricInterpretation, ResolutionUnit, SampleFormat, Tag};
use tomostep_base::Result;
use tomostep_platform::files::write_at;

use super::cannot_write;
use super::header::{Encoding, Header, VERSION_NAME};
use super::record::{self, Record};
use super::volume::{Head, Offsets, PAGE, VolumeWriter};

/// More than the tags of one page take.
const PAGE_BYTES: usize = 512;
/// TIFF's only metric unit, in metres.
const CENTIMETRE: f64 = 0.01;
/// Options whose names mean something else to ImageJ.
const IMAGEJ_NAMES: [&str; 2] = ["order", "slices"];
const OPTION_PREFIX: &str = "option-";

pub(super) fn head(header: &Header, encoding: &Encoding, least_start: u64) -> TiffResult<Head> {
    let record = record::whole(header, encoding);
    Pages { header, encoding, count: header.grid.slices }.head(&record, least_start)
}

/// The record in a description; empty unless tomostep wrote it.
pub(super) fn read_record(description: &str) -> Record {
    let ours = description.lines().skip_while(|line| !line.starts_with(VERSION_NAME));
    let pair = |(name, text): (&str, &str)| {
        (name.trim_start_matches(OPTION_PREFIX).into(), record::unescape(text))
    };
    ours.filter_map(|line| line.split_once('=')).map(pair).collect()
}

/// The file of one slice in a folder. Five digits sort every volume's slices by name.
pub(super) fn slice_file(folder: &Path, slice: usize) -> PathBuf {
    folder.join(format!("slice_{slice:05}.tif"))
}

pub(super) fn is_slice_name(name: &str) -> bool {
    let digits = name.strip_prefix("slice_").and_then(|rest| rest.strip_suffix(".tif"));
    digits.is_some_and(|digits| digits.len() >= 5 && digits.bytes().all(|it| it.is_ascii_digit()))
}

/// Writes a file for each slice.
pub(super) struct FolderWriter<'a> {
    folder: &'a Path,
    output: &'a Path,
    /// Only the first file has the whole record.
    heads: [Head; 2],
    encoding: Encoding,
    written: usize,
}

impl<'a> FolderWriter<'a> {
    pub fn new(
        folder: &'a Path,
        output: &'a Path,
        header: &Header,
        encoding: &Encoding,
    ) -> Result<Self> {
        let [first, rest] = [record::whole, record::essentials].map(|record| {
            let head = Pages { header, encoding, count: 1 }.head(&record(header, encoding), 0);
            head.map_err(|cause| cannot_write(output, cause))
        });
        Ok(Self { folder, output, heads: [first?, rest?], encoding: *encoding, written: 0 })
    }

    pub fn push(&mut self, slice: &[f32]) -> Result<()> {
        let (path, head) =
            (slice_file(self.folder, self.written), &self.heads[self.written.min(1)]);
        let begun = File::create(&path).and_then(|file| head.write_unsigned(&file));
        begun.map_err(|cause| cannot_write(self.output, cause))?;
        self.written += 1;
        let writer = VolumeWriter::open(&path, head.offsets, slice.len(), self.output)?;
        writer.encoding(self.encoding).write_image(0, slice)
    }

    /// Makes the files into ones that open.
    pub fn finish(self) -> Result<()> {
        let sign = |slice: usize| {
            let file = File::options().write(true).open(slice_file(self.folder, slice))?;
            write_at(&file, 0, self.heads[slice.min(1)].signature())
        };
        (0..self.written).try_for_each(sign).map_err(|cause| cannot_write(self.output, cause))
    }
}

/// The pages of one file.
struct Pages<'a> {
    header: &'a Header,
    encoding: &'a Encoding,
    count: usize,
}

impl Pages<'_> {
    fn head(&self, record: &Record, least_start: u64) -> TiffResult<Head> {
        let description = self.describe(record);
        let tags = (description.len() + PAGE_BYTES * (self.count + 1)) as u64;
        let start = tags.next_multiple_of(PAGE).max(least_start);
        let bytes = match u32::try_from(start + self.count as u64 * self.slice_bytes()) {
            Ok(_) => self.encode::<TiffKindStandard>(&description, start)?,
            Err(_) => self.encode::<TiffKindBig>(&description, start)?,
        };
        Ok(Head { bytes, offsets: Offsets { image: start, labels: None } })
    }

    fn slice_bytes(&self) -> u64 {
        (self.header.grid.pixels() * self.encoding.voxel_bytes()) as u64
    }

    fn encode<K: TiffKind>(&self, description: &str, start: u64) -> TiffResult<Vec<u8>> {
        let (grid, bytes) = (self.header.grid, self.slice_bytes());
        let mut head = Cursor::new(Vec::new());
        let mut encoder = TiffEncoder::<_, K>::new_generic(&mut head)?;
        let unit =
            self.header.metres().map_or(ResolutionUnit::None, |_| ResolutionUnit::Centimeter);
        let resolution = fraction(1.0 / self.header.placement(CENTIMETRE)[0][0]);
        let format = self.encoding.levels.map_or(SampleFormat::IEEEFP, |_| SampleFormat::Uint);
        for slice in 0..self.count as u64 {
            let mut page = encoder.image_directory()?;
            page.write_tag(Tag::ImageWidth, grid.columns as u32)?;
            page.write_tag(Tag::ImageLength, grid.rows as u32)?;
            page.write_tag(Tag::RowsPerStrip, grid.rows as u32)?;
            page.write_tag(Tag::BitsPerSample, 8 * self.encoding.voxel_bytes() as u16)?;
            page.write_tag(Tag::SamplesPerPixel, 1u16)?;
            page.write_tag(Tag::SampleFormat, format.to_u16())?;
            page.write_tag(Tag::Compression, CompressionMethod::None.to_u16())?;
            let black_is_zero = PhotometricInterpretation::BlackIsZero.to_u16();
            page.write_tag(Tag::PhotometricInterpretation, black_is_zero)?;
            page.write_tag(Tag::StripOffsets, K::convert_offset(start + slice * bytes)?)?;
            page.write_tag(Tag::StripByteCounts, K::convert_offset(bytes)?)?;
            page.write_tag(Tag::ResolutionUnit, unit.to_u16())?;
            page.write_tag(Tag::XResolution, resolution.clone())?;
            page.write_tag(Tag::YResolution, resolution.clone())?;
            if slice == 0 {
                page.write_tag(Tag::ImageDescription, description)?;
                page.write_tag(Tag::Software, concat!("tomostep ", env!("CARGO_PKG_VERSION")))?;
            }
            page.finish()?;
        }
        Ok(head.into_inner())
    }

    /// Lines of `name=value`: ImageJ's, and then ours.
    fn describe(&self, record: &Record) -> String {
        let (header, count) = (self.header, self.count);
        let [[pixel, _, spacing], _] = header.placement(CENTIMETRE);
        // ImageJ takes the resolution to be in this unit, whatever the tag says.
        let unit = match header.metres() {
            Some(_) => "cm",
            None if pixel == 1.0 => "pixel",
            None => "unit",
        };
        let [black, white] = self.encoding.shown;
        let mut text = format!(
            "ImageJ=1.11a\nimages={count}\nslices={count}\nunit={unit}\nspacing={spacing:?}\n\
             loop=false\nmin={black:?}\nmax={white:?}\n"
        );
        if let Some(window) = self.encoding.levels {
            let per = header.unit.as_deref().map_or("unit".into(), record::escape);
            text +=
                &format!("cf=0\nc0={:?}\nc1={:?}\nvunit=1/{per}\n", window.offset, window.scale);
        }
        for (name, value) in record {
            let prefix = if IMAGEJ_NAMES.contains(&name.as_str()) { OPTION_PREFIX } else { "" };
            text += &format!("{prefix}{name}={}\n", record::escape(value));
        }
        text
    }
}

/// With as many decimals as 31 bits hold, since some readers take the parts as signed.
fn fraction(number: f64) -> Rational {
    let scale = 10f64.powf((2e9 / number).log10().floor().clamp(0.0, 9.0));
    Rational { n: ((number * scale).round() as u32).max(1), d: scale as u32 }
}

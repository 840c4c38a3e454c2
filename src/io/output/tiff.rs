//! A volume as one TIFF file with a page of 32-bit floats for each slice.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use tiff::TiffResult;
use tiff::encoder::{Rational, TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard};
use tiff::tags::{CompressionMethod, PhotometricInterpretation, ResolutionUnit, SampleFormat, Tag};

use super::nexus::{VERSION, VERSION_ATTRIBUTE};
use super::volume::{Header, Offsets};

/// More than the tags of one page take.
const PAGE_BYTES: usize = 512;

pub(super) fn is_named_tiff(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    extension.eq_ignore_ascii_case("tif") || extension.eq_ignore_ascii_case("tiff")
}

pub(super) fn lay_out(path: &Path, header: &Header) -> TiffResult<Offsets> {
    let description = describe(header);
    let start = (description.len() + PAGE_BYTES * (header.grid.slices + 1)).next_multiple_of(4096);
    let end = start + header.grid.voxels() * size_of::<f32>();
    let file = File::create(path)?;
    if u32::try_from(end).is_ok() {
        write_pages::<TiffKindStandard>(&file, header, &description, start)?;
    } else {
        write_pages::<TiffKindBig>(&file, header, &description, start)?;
    }
    file.set_len(end as u64)?;
    Ok(Offsets { image: start as u64, labels: None })
}

fn write_pages<K: TiffKind>(
    file: &File,
    header: &Header,
    description: &str,
    start: usize,
) -> TiffResult<()> {
    let grid = header.grid;
    let bytes = grid.pixels() * size_of::<f32>();
    let mut writer = BufWriter::new(file);
    let mut encoder = TiffEncoder::<_, K>::new_generic(&mut writer)?;
    let (unit, resolution) = resolution(header);
    for slice in 0..grid.slices {
        let mut page = encoder.image_directory()?;
        page.write_tag(Tag::ImageWidth, grid.columns as u32)?;
        page.write_tag(Tag::ImageLength, grid.rows as u32)?;
        page.write_tag(Tag::RowsPerStrip, grid.rows as u32)?;
        page.write_tag(Tag::BitsPerSample, 32u16)?;
        page.write_tag(Tag::SamplesPerPixel, 1u16)?;
        page.write_tag(Tag::SampleFormat, SampleFormat::IEEEFP.to_u16())?;
        page.write_tag(Tag::Compression, CompressionMethod::None.to_u16())?;
        let black_is_zero = PhotometricInterpretation::BlackIsZero.to_u16();
        page.write_tag(Tag::PhotometricInterpretation, black_is_zero)?;
        page.write_tag(Tag::StripOffsets, K::convert_offset((start + slice * bytes) as u64)?)?;
        page.write_tag(Tag::StripByteCounts, K::convert_offset(bytes as u64)?)?;
        page.write_tag(Tag::ResolutionUnit, unit.to_u16())?;
        page.write_tag(Tag::XResolution, resolution.clone())?;
        page.write_tag(Tag::YResolution, resolution.clone())?;
        if slice == 0 {
            page.write_tag(Tag::ImageDescription, description)?;
            page.write_tag(Tag::Software, concat!("tomostep ", env!("CARGO_PKG_VERSION")))?;
        }
        page.finish()?;
    }
    writer.into_inner().map_err(|failed| failed.into_error())?;
    Ok(())
}

/// Pixels in a centimeter, which is TIFF's only metric unit; or else in the volume's own unit.
fn resolution(header: &Header) -> (ResolutionUnit, Rational) {
    let (unit, length) = match header.unit.as_deref() {
        Some("m") => (ResolutionUnit::Centimeter, 0.01),
        Some("cm") => (ResolutionUnit::Centimeter, 1.0),
        Some("mm") => (ResolutionUnit::Centimeter, 10.0),
        Some("um") => (ResolutionUnit::Centimeter, 1e4),
        _ => (ResolutionUnit::None, 1.0),
    };
    let pixels = length / header.grid.pixel_size;
    // As many decimals as 32 bits hold.
    let scale = 10f64.powf((1e9 / pixels).log10().floor().clamp(0.0, 9.0));
    (unit, Rational { n: ((pixels * scale).round() as u32).max(1), d: scale as u32 })
}

/// Lines of `name=value`, in the ASCII that TIFF demands.
fn describe(header: &Header) -> String {
    let mut lines = vec![format!("{VERSION_ATTRIBUTE}={VERSION}")];
    lines.extend(header.source.iter().map(|source| format!("raw-file={}", source.display())));
    if !header.options.iter().any(|(name, _)| *name == "length-unit") {
        lines.extend(header.unit.iter().map(|unit| format!("length-unit={unit}")));
    }
    lines.extend(header.options.iter().map(|(name, value)| format!("{name}={value}")));
    lines.extend(header.results.iter().map(|(name, value)| format!("result-{name}={value}")));
    lines.iter().map(|line| format!("{}\n", line.escape_default())).collect()
}

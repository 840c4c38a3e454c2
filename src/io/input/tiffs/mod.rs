//! TIFF files, with one page or many, as an array of (page, row, column).

pub(super) mod names;

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use ndarray::{ArrayView2, ArrayViewMutD, Axis, s};
use tiff::decoder::{ChunkType, Decoder, DecodingResult};
use tiff::tags::{ByteOrder, Tag};
use tiff::{ColorType, TiffError, TiffResult};
use tomostep_base::parallel::lock;
use tomostep_base::{Error, Result, ensure, error, memory};
use tomostep_geometry::check_scan_shape;

use super::disk::{Disk, absolute, unreadable};
use super::number::{Class, NumberType};
use super::tasks::share_out;
use super::uncompressed::Uncompressed;

type Reader = Decoder<BufReader<File>>;

pub(super) fn is_tiff(first_bytes: &[u8]) -> bool {
    matches!(first_bytes, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..])
}

pub(super) struct Tiffs {
    pub shape: [usize; 3],
    pub number: NumberType,
    /// The shape of the first compressed strip or tile.
    pub chunk_length: [usize; 3],
    files: Vec<Disk>,
    pages: Vec<Page>,
    /// Readers of files with many pages, which remember where the pages are.
    idle: Mutex<Vec<(usize, Reader)>>,
}

struct Page {
    file: usize,
    index: usize,
    size: [usize; 2],
    number: NumberType,
    /// Where the pixels start, if they lie uncompressed in one piece.
    position: Option<u64>,
    /// The decoder turns such a page into its negative, but we want the stored values.
    white_is_zero: bool,
}

impl Tiffs {
    /// Reads the header of every page.
    pub fn open(paths: &[PathBuf]) -> Result<Self> {
        let mut pages: Vec<Page> = Vec::new();
        let mut chunk_length = [1; 3];
        for (file, path) in paths.iter().enumerate() {
            let failure = |cause| failure(path, cause);
            let mut reader = reader(path)?;
            let promised = imagej_images(&mut reader);
            let before = pages.len();
            for index in 0.. {
                let page = Page::describe(&mut reader, file, index, path)?;
                let in_file = |cause| error!(Data, "{}: {cause}", path.display());
                check_scan_shape([pages.len() + 1, page.size[0], page.size[1]]).map_err(in_file)?;
                if let Some(first) = pages.first() {
                    ensure!(
                        first.describes() == page.describes(),
                        Data,
                        "page {index} of {} is {}, but {} is {}",
                        path.display(),
                        page.describes(),
                        paths[0].display(),
                        first.describes()
                    );
                }
                if pages.is_empty() && page.position.is_none() {
                    let (width, height) = reader.chunk_dimensions();
                    chunk_length = [1, height.max(1) as usize, width.max(1) as usize];
                }
                pages.push(page);
                if !reader.more_images() {
                    break;
                }
                reader.next_image().map_err(failure)?;
            }
            // Past 4 GB, ImageJ writes one header and lets the other images follow the first.
            if let [Page { position: Some(start), size, number, white_is_zero, .. }] =
                pages[before..]
            {
                let step = (size[0] * size[1] * number.bytes()) as u64;
                check_scan_shape([before.saturating_add(promised), size[0], size[1]])?;
                pages.extend((1..promised).map(|index| {
                    let position = Some(start.saturating_add(index as u64 * step));
                    Page { file, index, size, number, position, white_is_zero }
                }));
            }
        }
        let first = pages.first().ok_or_else(|| error!(Data, "there are no TIFF files"))?;
        let files = paths.iter().map(|path| Disk { path: absolute(path), kept: None }).collect();
        let shape = [pages.len(), first.size[0], first.size[1]];
        Ok(Self { shape, number: first.number, chunk_length, files, pages, idle: Mutex::default() })
    }

    pub fn read(&self, origin: &[usize], mut out: ArrayViewMutD<'_, f32>) -> Result<()> {
        let tasks = self.pages[origin[0]..].iter().zip(out.axis_iter_mut(Axis(0))).collect();
        share_out(tasks, |(page, out): (&Page, _)| match (page.position, page.number.converter()) {
            (Some(position), Some(convert)) => Uncompressed::new(
                &page.size,
                page.number.bytes(),
                convert,
            )
            .read(&self.files[page.file], position, &origin[1..], out),
            _ => self.decode(page, [origin[1], origin[2]], out),
        })
    }

    /// Decodes only the strips or tiles that overlap the box.
    fn decode(
        &self,
        page: &Page,
        [top, left]: [usize; 2],
        mut out: ArrayViewMutD<'_, f32>,
    ) -> Result<()> {
        let path = &self.files[page.file].path;
        let failure = |cause| failure(path, cause);
        let idle = lock(&self.idle).pop().filter(|(file, _)| *file == page.file);
        let mut reader = idle.map_or_else(|| reader(path), |(_, reader)| Ok(reader))?;
        reader.seek_to_image(page.index).map_err(failure)?;

        let (width, height) = reader.chunk_dimensions();
        let (width, height) = ((width as usize).max(1), (height as usize).max(1));
        let (bottom, right) = (top + out.len_of(Axis(0)), left + out.len_of(Axis(1)));
        for y in (top / height * height..bottom).step_by(height) {
            for x in (left / width * width..right).step_by(width) {
                let index = y / height * page.size[1].div_ceil(width) + x / width;
                let values = page.values(reader.read_chunk(index as u32).map_err(failure)?)?;
                let size = (height.min(page.size[0] - y), width.min(page.size[1] - x));
                let values = ArrayView2::from_shape(size, &values)
                    .map_err(|_| error!(File, "{} is damaged or has changed", path.display()))?;
                let (rows, columns) =
                    (top.max(y)..bottom.min(y + height), left.max(x)..right.min(x + width));
                out.slice_mut(s![
                    rows.start - top..rows.end - top,
                    columns.start - left..columns.end - left
                ])
                .assign(
                    &values.slice(s![
                        rows.start - y..rows.end - y,
                        columns.start - x..columns.end - x
                    ]),
                );
            }
        }
        if page.index > 0 {
            lock(&self.idle).push((page.file, reader));
        }
        Ok(())
    }
}

impl Page {
    fn describe(reader: &mut Reader, file: usize, index: usize, path: &Path) -> Result<Self> {
        let failure = |cause| failure(path, cause);
        let (width, height) = reader.dimensions().map_err(failure)?;
        let bits = match reader.colortype().map_err(failure)? {
            ColorType::Gray(bits @ (8 | 16 | 32 | 64)) => usize::from(bits),
            other => {
                let path = path.display();
                return Err(error!(
                    Unsupported,
                    "{path} has pixels of the type {other:?}; only gray ones of 8, 16, 32 or 64 \
                     bits are read"
                ));
            }
        };
        let mut tag = |tag| reader.find_tag_unsigned::<u16>(tag).map_err(failure);
        let class = match tag(Tag::SampleFormat)? {
            Some(2) => Class::Signed,
            Some(3) => Class::Float,
            _ => Class::Unsigned,
        };
        let white_is_zero = tag(Tag::PhotometricInterpretation)? == Some(0);
        let is_raw =
            tag(Tag::Compression)?.unwrap_or(1) == 1 && tag(Tag::Predictor)?.unwrap_or(1) == 1;
        let number =
            NumberType { class, bits, big_endian: reader.byte_order() == ByteOrder::BigEndian };
        let size = [height as usize, width as usize];
        let position = if is_raw && reader.get_chunk_type() == ChunkType::Strip {
            start_of_adjacent_strips(reader, size[1] * number.bytes()).map_err(failure)?
        } else {
            None
        };
        Ok(Self { file, index, size, number, position, white_is_zero })
    }

    fn describes(&self) -> String {
        format!(
            "{} x {} {}",
            self.size[0],
            self.size[1],
            NumberType { big_endian: false, ..self.number }
        )
    }

    fn values(&self, decoded: DecodingResult) -> Result<Vec<f32>> {
        macro_rules! floats {
            ($values:expr, $convert:expr) => {{
                let mut floats = memory::reserved($values.len())?;
                floats.extend($values.into_iter().map($convert));
                floats
            }};
        }
        macro_rules! integers {
            ($values:expr) => {
                floats!($values, |value| (if self.white_is_zero { !value } else { value }) as f32)
            };
        }
        let real = |value: f32| if self.white_is_zero { 1.0 - value } else { value };
        Ok(match decoded {
            DecodingResult::U8(values) => integers!(values),
            DecodingResult::U16(values) => integers!(values),
            DecodingResult::U32(values) => integers!(values),
            DecodingResult::U64(values) => integers!(values),
            DecodingResult::I8(values) => integers!(values),
            DecodingResult::I16(values) => integers!(values),
            DecodingResult::I32(values) => integers!(values),
            DecodingResult::I64(values) => integers!(values),
            DecodingResult::F16(values) => floats!(values, |value| real(value.to_f32())),
            DecodingResult::F32(values) => floats!(values, real),
            DecodingResult::F64(values) => floats!(values, |value| real(value as f32)),
        })
    }
}

/// Its default limits keep a damaged header from claiming more than 256 MiB for a strip.
fn reader(path: &Path) -> Result<Reader> {
    let file = File::open(path).map_err(|cause| unreadable(path, cause))?;
    Decoder::new(BufReader::new(file)).map_err(|cause| failure(path, cause))
}

fn failure(path: &Path, cause: TiffError) -> Error {
    match cause {
        TiffError::IoError(cause) => unreadable(path, cause),
        cause => error!(File, "cannot read {} as TIFF: {cause}", path.display()),
    }
}

fn start_of_adjacent_strips(reader: &mut Reader, row_bytes: usize) -> TiffResult<Option<u64>> {
    let starts = reader.get_tag_u64_vec(Tag::StripOffsets)?;
    let strip_bytes = u64::from(reader.chunk_dimensions().1).saturating_mul(row_bytes as u64);
    let are_adjacent =
        starts.windows(2).all(|pair| pair[0].checked_add(strip_bytes) == Some(pair[1]));
    Ok(starts.first().copied().filter(|_| are_adjacent))
}

fn imagej_images(reader: &mut Reader) -> usize {
    let description = reader.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let images = description.lines().find_map(|line| line.strip_prefix("images=")?.parse().ok());
    images.filter(|_| description.starts_with("ImageJ=")).unwrap_or(1).max(1)
}

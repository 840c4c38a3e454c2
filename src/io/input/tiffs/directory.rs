//! A TIFF directory: the tags of one page.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use tiff::TiffError;
use tiff::decoder::{ChunkType, Decoder};
use tiff::tags::{ByteOrder, Tag};
use tomostep_base::{Error, Result, ensure, error, memory};
use tomostep_geometry::check_scan_shape;

use super::description::{Calibration, Description};
use super::page::{Orientation, Page, Pixels, Segment};
use super::segment::{Compression, Encoding, Predictor};
use crate::input::disk::unreadable;
use crate::input::number::{Class, NumberType};

const MOST_SEGMENT_BYTES: usize = 256 << 20;
const MOST_DESCRIPTION_BYTES: u64 = 64 << 20;

/// Steps through the directories of a file.
pub(super) struct Directory<'a> {
    decoder: Decoder<BufReader<File>>,
    path: &'a Path,
    pub file_bytes: u64,
    pub index: usize,
}

impl<'a> Directory<'a> {
    pub fn first(path: &'a Path) -> Result<Self> {
        let found = path.metadata().map_err(|cause| unreadable(path, cause))?;
        // Opening a pipe could wait for ever.
        ensure!(found.is_file(), File, "{} is not a file", path.display());
        let file = File::open(path).map_err(|cause| unreadable(path, cause))?;
        let decoder = Decoder::new(BufReader::new(file)).map_err(|cause| failure(path, cause))?;
        Ok(Self { decoder, path, file_bytes: found.len(), index: 0 })
    }

    /// Tells whether there was another.
    pub fn advance(&mut self) -> Result<bool> {
        let has_next = self.decoder.more_images();
        if has_next {
            self.decoder.next_image().map_err(|cause| failure(self.path, cause))?;
            self.index += 1;
        }
        Ok(has_next)
    }

    /// A thumbnail, a level of a pyramid or a mask.
    pub fn is_auxiliary(&mut self) -> bool {
        const REDUCED: u32 = 1;
        const MASK: u32 = 4;
        self.tag(Tag::NewSubfileType).is_some_and(|flags| flags & (REDUCED | MASK) != 0)
            || self.tag(Tag::SubfileType) == Some(2)
    }

    pub fn description(&mut self) -> Result<Description> {
        let mut tags = self.decoder.image_ifd();
        let length = tags.find_entry(Tag::ImageDescription).map_or(0, |entry| entry.count());
        let path = self.path.display();
        ensure!(
            length <= MOST_DESCRIPTION_BYTES,
            File,
            "the description in {path} is past the limit of 64 MiB"
        );
        // As bytes, since ImageJ's are not always UTF-8.
        let mut bytes = memory::filled(length as usize, 0)?;
        tags.find_tag_bytes(Tag::ImageDescription, &mut bytes, 0)
            .map_err(|cause| failure(self.path, cause))?;
        let text = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
        Ok(Description::parse(&String::from_utf8_lossy(text)))
    }

    /// One frame; or several, where tifffile took a stack of three or four for a color image.
    pub fn frames(&mut self, description: &Description) -> Result<Vec<Page>> {
        let path = self.path.display();
        let (width, height) = self.decoder.dimensions().map_err(|it| failure(self.path, it))?;
        let stored_size = [height as usize, width as usize];
        check_scan_shape([1, stored_size[0], stored_size[1]])
            .map_err(|cause| error!(Data, "{path}: {cause}"))?;
        let samples = self.tag(Tag::SamplesPerPixel).unwrap_or(1) as usize;
        let is_stack = self.tag(Tag::PlanarConfiguration) == Some(2)
            && description.shape.ends_with(&[samples, stored_size[0], stored_size[1]]);
        let is_gray = samples == 1 && self.tag(Tag::PhotometricInterpretation) <= Some(1);
        ensure!(
            is_gray || is_stack,
            Unsupported,
            "{path} is in color, or has several samples in a pixel; only gray pages are read, such \
             as tifffile writes with photometric='minisblack'"
        );
        let encoding = self.encoding()?;
        let orientation = Orientation::new(self.tag(Tag::Orientation).unwrap_or(1));
        let (width, height) = self.decoder.chunk_dimensions();
        let size = [(height as usize).min(stored_size[0]), width as usize];
        let segments = self.segments()?;
        let frame = |segments: &[Segment]| {
            let pixels = self.pixels(encoding, stored_size, size, segments)?;
            let calibration = Calibration::None;
            Ok(Page { index: self.index, stored_size, encoding, orientation, calibration, pixels })
        };
        let count = stored_size[0].div_ceil(size[0]) * stored_size[1].div_ceil(size[1]);
        ensure!(segments.len() == count * samples, File, "{path} is damaged: strips are missing");
        segments.chunks(count).map(frame).collect()
    }

    /// The first value of a tag of integers.
    fn tag(&mut self, tag: Tag) -> Option<u32> {
        self.decoder.image_ifd().find_entry(tag).filter(|entry| entry.count() <= 1 << 16)?;
        self.decoder.find_tag_unsigned_vec(tag).ok()??.first().copied()
    }

    fn encoding(&mut self) -> Result<Encoding> {
        let path = self.path.display();
        let class = match self.tag(Tag::SampleFormat) {
            None | Some(1 | 4) => Class::Unsigned,
            Some(2) => Class::Signed,
            Some(3) => Class::Float,
            Some(_) => {
                return Err(error!(Unsupported, "the pixels of {path} are not real numbers"));
            }
        };
        let compression = match self.tag(Tag::Compression).unwrap_or(1) {
            1 => Compression::None,
            5 => Compression::Lzw,
            8 | 32946 => Compression::Deflate,
            32773 => Compression::PackBits,
            code => {
                return Err(error!(
                    Unsupported,
                    "{path} has the TIFF compression {code}; only Deflate, LZW and PackBits are read"
                ));
            }
        };
        let predictor = match self.tag(Tag::Predictor) {
            Some(2) => Predictor::Horizontal,
            Some(3) => Predictor::FloatingPoint,
            _ => Predictor::None,
        };
        let bits = self.tag(Tag::BitsPerSample).unwrap_or(1) as usize;
        let big_endian = self.decoder.byte_order() == ByteOrder::BigEndian;
        let number = NumberType { class, bits, big_endian };
        let reversed_bits = self.tag(Tag::FillOrder) == Some(2);
        let encoding = Encoding { number, compression, predictor, reversed_bits };
        ensure!(
            encoding.is_supported(),
            Unsupported,
            "{path} has pixels of the type {number}; those of 8, 16, 32 or 64 bits are read, and \
             unsigned ones of 9 to 15 bits without a predictor"
        );
        Ok(encoding)
    }

    fn segments(&mut self) -> Result<Vec<Segment>> {
        let tags = match self.decoder.get_chunk_type() {
            ChunkType::Strip => [Tag::StripOffsets, Tag::StripByteCounts],
            ChunkType::Tile => [Tag::TileOffsets, Tag::TileByteCounts],
        };
        let [positions, sizes] =
            tags.map(|tag| self.decoder.get_tag_u64_vec(tag).map_err(|it| failure(self.path, it)));
        let (positions, sizes) = (positions?, sizes?);
        let mut segments = memory::reserved(positions.len())?;
        let segment = |(position, bytes)| Segment { position, bytes };
        segments.extend(positions.into_iter().zip(sizes).map(segment));
        Ok(segments)
    }

    fn pixels(
        &self,
        encoding: Encoding,
        [rows, columns]: [usize; 2],
        size @ [height, width]: [usize; 2],
        segments: &[Segment],
    ) -> Result<Pixels> {
        let (path, index) = (self.path.display(), self.index);
        let row_bytes = encoding.row_bytes(width) as u64;
        let across = columns.div_ceil(width);
        let mut kept = memory::reserved(segments.len())?;
        for (number, &(mut segment)) in segments.iter().enumerate() {
            if segment.is_written() && encoding.compression == Compression::None {
                let needed = row_bytes * height.min(rows - number / across * height) as u64;
                ensure!(
                    segment.bytes >= needed,
                    File,
                    "page {index} of {path} is damaged: a strip or tile has {} bytes for {needed}",
                    segment.bytes
                );
                segment.bytes = needed;
            }
            let end = segment.position.saturating_add(segment.bytes);
            ensure!(!segment.is_written() || end <= self.file_bytes, File, "{path} is cut short");
            kept.push(segment);
        }
        let are_adjacent = kept.iter().all(Segment::is_written)
            && kept.windows(2).all(|pair| pair[0].position + pair[0].bytes == pair[1].position);
        if encoding.is_plain() && width == columns && are_adjacent {
            return Ok(Pixels::Contiguous(kept[0].position));
        }
        let bytes = row_bytes * height as u64;
        ensure!(
            bytes <= MOST_SEGMENT_BYTES as u64,
            File,
            "{path} has strips or tiles of {}; the limit is 256 MiB",
            memory::describe(bytes)
        );
        Ok(Pixels::Segments(size, kept))
    }
}

fn failure(path: &Path, cause: TiffError) -> Error {
    match cause {
        TiffError::IoError(cause) => unreadable(path, cause),
        TiffError::LimitsExceeded => {
            error!(File, "a tag of {} is past the limit of 256 MiB in memory", path.display())
        }
        cause => error!(File, "cannot read {} as TIFF: {cause}", path.display()),
    }
}

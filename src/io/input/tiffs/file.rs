//! Which pages of one TIFF file are frames, and in which order.

use std::path::Path;

use tomostep_base::{Result, ensure, error};
use tomostep_geometry::check_scan_shape;

use super::description::{Calibration, Description};
use super::directory::Directory;
use super::page::{Page, Pixels};
use crate::input::number::Class;

/// Pages may share their lists of strips, so a file's size does not bound them.
const MOST_SEGMENTS: usize = 1 << 25;

pub(super) struct TiffFile {
    pub frames: Vec<Page>,
    /// Ways in which the frames may not be what the caller takes them for.
    pub doubts: Vec<String>,
}

/// What the files of a stack have taken of its limits.
#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    frames: usize,
    segments: usize,
}

impl Usage {
    fn add(&mut self, frames: usize, like: &Page, path: &Path) -> Result<()> {
        let ([rows, columns], path) = (like.size(), path.display());
        self.frames = self.frames.saturating_add(frames);
        check_scan_shape([self.frames, rows, columns])
            .map_err(|cause| error!(Data, "{path}: {cause}"))?;
        if let Pixels::Segments(_, segments) = &like.pixels {
            self.segments += frames * segments.len();
        }
        ensure!(
            self.segments <= MOST_SEGMENTS,
            File,
            "with {path}, the strips and tiles are past the limit of {MOST_SEGMENTS}"
        );
        Ok(())
    }
}

impl TiffFile {
    pub fn open(path: &Path, usage: &mut Usage) -> Result<Self> {
        let file = Self::read(path, usage, true)?;
        // Some cameras mark their only page as reduced.
        if file.frames.is_empty() { Self::read(path, usage, false) } else { Ok(file) }
    }

    fn read(path: &Path, usage: &mut Usage, skips_auxiliary: bool) -> Result<Self> {
        let mut directory = Directory::first(path)?;
        let mut file = Self { frames: Vec::new(), doubts: Vec::new() };
        // ImageJ and OME describe the whole file in its first page, and tifffile each series.
        let whole = directory.description()?;
        let mut series_lengths = Vec::new();
        loop {
            if !(skips_auxiliary && directory.is_auxiliary()) {
                let later = (directory.index > 0).then(|| directory.description()).transpose()?;
                let own = later.as_ref().unwrap_or(&whole);
                let pages = directory.frames(if own.shape.is_empty() { &whole } else { own })?;
                usage.add(pages.len(), &pages[0], path)?;
                let (first, [rows, columns]) = (file.frames.len(), pages[0].stored_size);
                file.frames.extend(pages);
                if !own.shape.is_empty() {
                    let elements = own.shape.iter().copied().fold(1, usize::saturating_mul);
                    let length = elements / (rows * columns);
                    series_lengths.push(length);
                    if own.may_be_truncated {
                        file.continue_pixels(first + length, &directory, usage, path)?;
                    }
                }
            }
            if !directory.advance()? {
                break;
            }
        }
        // Past 4 GB, ImageJ writes one directory and lets the other images follow the first.
        if let (true, Some(count), 1) = (whole.may_be_truncated, whole.frames, file.frames.len()) {
            file.continue_pixels(count, &directory, usage, path)?;
        }
        file.check_count(&whole, &series_lengths, path);
        file.heed(&whole, path)?;
        Ok(file)
    }

    /// Adds the frames that follow the last one's pixels, until there are `count`.
    fn continue_pixels(
        &mut self,
        count: usize,
        directory: &Directory<'_>,
        usage: &mut Usage,
        path: &Path,
    ) -> Result<()> {
        let more = count.saturating_sub(self.frames.len());
        let Some(last @ &Page { pixels: Pixels::Contiguous(start), .. }) = self.frames.last()
        else {
            return Ok(());
        };
        usage.add(more, last, path)?;
        let Page { index, stored_size, encoding, orientation, calibration, .. } = *last;
        let step = (stored_size[0] * encoding.row_bytes(stored_size[1])) as u64;
        ensure!(
            start + (more as u64 + 1) * step <= directory.file_bytes,
            File,
            "{} is cut short: it has no room for the {count} frames that it describes",
            path.display()
        );
        self.frames.extend((1..=more as u64).map(|after| {
            let pixels = Pixels::Contiguous(start + after * step);
            Page { index, stored_size, encoding, orientation, calibration, pixels }
        }));
        Ok(())
    }

    fn check_count(&mut self, whole: &Description, series_lengths: &[usize], path: &Path) {
        let (count, path) = (self.frames.len(), path.display());
        let described = match series_lengths {
            // OME's planes may be spread over several files.
            [] => whole.frames.filter(|_| whole.may_be_truncated),
            lengths => Some(lengths.iter().copied().fold(0, usize::saturating_add)),
        };
        if let Some(described) = described.filter(|&described| described > count) {
            self.doubts.push(format!("{path} describes {described} frames, but has {count}"));
        }
        // Frames that were appended in batches make series of one length, but for the last.
        if let [first, middle @ .., last] = series_lengths
            && (last > first || middle.iter().any(|length| length != first) || middle.is_empty())
            && series_lengths.iter().any(|length| length != first)
        {
            let series = series_lengths.len();
            self.doubts.push(format!(
                "{path} holds {series} series of unequal lengths, which are read as one stack of \
                 {count} frames; 'keys-from' can mark flats and darks among them"
            ));
        }
    }

    fn heed(&mut self, whole: &Description, path: &Path) -> Result<()> {
        let (count, path) = (self.frames.len(), path.display());
        ensure!(
            whole.series.is_empty() || Some(count) <= whole.frames,
            Data,
            "{path} holds several OME series ({}); save each to a file of its own",
            whole.series.join(", ")
        );
        // With one long axis, its name says little: tifffile calls it channels unless told.
        if let [(_, first), _, ..] = whole.axes[..]
            && count > first
        {
            let spell = |(name, length): &(_, _)| format!("{name}={length}");
            let axes = whole.axes.iter().take(8).map(spell).collect::<Vec<_>>().join(", ");
            ensure!(
                whole.axes.iter().all(|(name, _)| *name != "channels"),
                Data,
                "{path} has {axes}, so its pages are not one series of frames; save one channel"
            );
            self.doubts.push(format!("{path} has {axes}, and is read as one stack of {count}"));
        }

        let mut pages = whole.page_order.clone();
        pages.sort_unstable();
        if pages.iter().copied().eq(self.frames.iter().map(|page| page.index)) {
            let mut planes: Vec<_> = whole.page_order.iter().zip(0..).collect();
            planes.sort_unstable();
            let plane = |page: &Page| planes[pages.partition_point(|&at| at < page.index)].1;
            self.frames.sort_by_cached_key::<usize, _>(plane);
        }

        // ImageJ calibrates nothing but unsigned integers.
        let is_unsigned = |page: &&mut Page| page.encoding.number.class == Class::Unsigned;
        for page in self.frames.iter_mut().filter(is_unsigned) {
            page.calibration = whole.calibration;
        }
        if self.frames.iter().any(|page| page.calibration == Calibration::Other) {
            self.doubts.push(format!(
                "{path} has an ImageJ calibration (cf) that is not a straight line, and is not \
                 applied"
            ));
        }
        Ok(())
    }
}

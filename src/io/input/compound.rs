//! The streams of an OLE compound file, and the frames that they hold.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use ndarray::{ArrayViewMutD, Axis};
use tomostep_base::parallel::lock;
use tomostep_base::{Error, Result, ensure, error, memory};

use crate::input::disk::{Disk, unreadable};
use crate::input::hdf::ReadContext;
use crate::input::number::NumberType;
use crate::input::uncompressed::Uncompressed;

/// Of a stream with a number for each view.
const MOST_LIST_BYTES: u64 = 4 << 20;

/// Names match in any letter case.
pub(super) struct CompoundFile {
    pub path: PathBuf,
    streams: Mutex<cfb::CompoundFile<Cursor>>,
}

impl CompoundFile {
    pub fn open(path: &Path, context: &ReadContext) -> Result<Self> {
        context.files.borrow_mut().insert(path.to_owned());
        let length = path.metadata().map_err(|cause| unreadable(path, cause))?.len();
        let cursor = Cursor { disk: context.disk(path)?, position: 0, length };
        let streams = cfb::CompoundFile::open(cursor);
        let streams = Mutex::new(streams.map_err(|cause| damaged(path, cause))?);
        Ok(Self { path: path.to_owned(), streams })
    }

    /// In bytes, if there is such a stream.
    pub fn length(&self, name: &str) -> Option<u64> {
        let entry = lock(&self.streams).entry(name).ok()?;
        entry.is_stream().then(|| entry.len())
    }

    pub fn integer(&self, name: &str) -> Result<Option<u32>> {
        Ok(self.words(name)?.first().copied())
    }

    /// None if there is no such stream.
    pub fn floats(&self, name: &str) -> Result<Vec<f64>> {
        Ok(self.words(name)?.into_iter().map(|bits| f32::from_bits(bits).into()).collect())
    }

    fn words(&self, name: &str) -> Result<Vec<u32>> {
        let Some(length) = self.length(name) else { return Ok(Vec::new()) };
        let path = self.path.display();
        ensure!(length <= MOST_LIST_BYTES, Data, "{name} in {path} is past the limit of 4 MiB");
        let bytes = self.read(name, 0, length as usize)?;
        Ok(bytes.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word)).collect())
    }

    fn read(&self, name: &str, start: u64, length: usize) -> Result<Vec<u8>> {
        let mut bytes = memory::filled(length, 0)?;
        let mut streams = lock(&self.streams);
        let read = streams.open_stream(name).and_then(|mut stream| {
            stream.seek(SeekFrom::Start(start))?;
            stream.read_exact(&mut bytes)
        });
        read.map(|()| bytes).map_err(|cause| damaged(&self.path, cause))
    }
}

fn damaged(path: &Path, cause: io::Error) -> Error {
    error!(File, "{} is damaged or cut short: {cause}", path.display())
}

/// Reads through a [`Disk`], so that the file can be closed between reads.
struct Cursor {
    disk: Disk,
    position: u64,
    length: u64,
}

impl Read for Cursor {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = self.length.saturating_sub(self.position).min(bytes.len() as u64);
        self.disk.read(self.position, &mut bytes[..count as usize]).map_err(io::Error::other)?;
        self.position += count;
        Ok(count as usize)
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = match to {
            SeekFrom::Start(position) => position,
            SeekFrom::End(offset) => self.length.saturating_add_signed(offset),
            SeekFrom::Current(offset) => self.position.saturating_add_signed(offset),
        };
        Ok(self.position)
    }
}

/// A stream for each frame.
pub(in crate::input) struct FrameStreams {
    file: Arc<CompoundFile>,
    /// `None` for a frame that was never taken.
    names: Vec<Option<String>>,
    numbers: Uncompressed,
    row_bytes: usize,
}

impl FrameStreams {
    pub(super) fn new(
        file: &Arc<CompoundFile>,
        names: impl Iterator<Item = String>,
        [rows, channels]: [usize; 2],
        number: NumberType,
    ) -> Result<Self> {
        let row_bytes = channels * number.bytes();
        let stored = |name: String| match file.length(&name) {
            None | Some(0) => Ok(None),
            Some(length) if length == (rows * row_bytes) as u64 => Ok(Some(name)),
            Some(length) => Err(error!(
                Data,
                "{name} in {} has {length} bytes, but ImageHeight={rows} and \
                 ImageWidth={channels} of {number} take {}",
                file.path.display(),
                rows * row_bytes
            )),
        };
        let names = names.map(stored).collect::<Result<_>>()?;
        let convert = number.converter().ok_or_else(|| error!(Internal, "{number} is unusual"))?;
        let numbers = Uncompressed::new(&[rows, channels], number.bytes(), convert);
        Ok(Self { file: file.clone(), names, numbers, row_bytes })
    }

    pub fn written_frames(&self) -> Vec<bool> {
        self.names.iter().map(Option::is_some).collect()
    }

    pub fn read(&self, origin: &[usize], mut out: ArrayViewMutD<'_, f32>) -> Result<()> {
        for (name, mut out) in self.names[origin[0]..].iter().zip(out.axis_iter_mut(Axis(0))) {
            let Some(name) = name else {
                out.fill(f32::NAN);
                continue;
            };
            let (start, length) = (origin[1] * self.row_bytes, out.shape()[0] * self.row_bytes);
            self.numbers.copy(&self.file.read(name, start as u64, length)?, &[0, origin[2]], out);
        }
        Ok(())
    }
}

//! The folder beside an output that holds a volume while its slabs are being solved.
//!
//! Its volume is bare voxels, which no program opens by mistake, with room before them for a head.
//! Every note is written under another name, flushed and renamed, so the folder is valid whenever
//! the process dies.

mod version_1;

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tomostep_base::memory::filled;
use tomostep_base::text::printable;
use tomostep_base::{Result, ensure, error};
use tomostep_platform::files::{read_at, write_at};

use super::header::{Encoding, Header};
use super::save::{Slices, movable_head};
use super::volume::{Offsets, PAGE, VolumeWriter};
use super::{Format, Selection, Source, Staged, cannot_write, destination, folder, save, staging};

const VERSION: u64 = 2;
const VERSION_FIELD: &str = "tomostep_partial_version";
const UNFINISHED: &[u8; 8] = b"PARTIAL\n";
const VOLUME: &str = "volume";
const PLAN: &str = "plan";
const LOCK: &str = "lock";
/// The fields of a plan that hold the volume's shape, and each option as it was settled.
const SHAPE: &str = "shape";
const SETTLED: &str = "settled-";
/// By how much a head may grow during a run, with its results and findings.
const SPARE_HEAD_BYTES: u64 = 16 * PAGE;

/// The lines `name=value` of a plan.
pub type Fields = BTreeMap<String, String>;

pub struct Partial {
    /// As the caller spelled it.
    output: PathBuf,
    destination: PathBuf,
    folder: PathBuf,
    lock: Option<File>,
}

impl Partial {
    /// Names the folder of an output. Touches nothing.
    pub fn of(output: &Path, inputs: &[PathBuf]) -> Result<Self> {
        let locate = if Format::of(output).is_folder() { folder::destination } else { destination };
        let destination = locate(output, inputs)?;
        let mut folder = destination.clone().into_os_string();
        folder.push(".partial");
        let folder = PathBuf::from(folder);
        let is_inside =
            |input: &PathBuf| input.canonicalize().is_ok_and(|it| it.starts_with(&folder));
        ensure!(
            !inputs.iter().any(is_inside),
            File,
            "{} is needed for unfinished slabs, but holds an input; name another output",
            folder.display()
        );
        Ok(Self { output: output.to_owned(), destination, folder, lock: None })
    }

    /// The same folder, without the claim on it.
    pub fn unclaimed(&self) -> Self {
        let [output, destination, folder] =
            [&self.output, &self.destination, &self.folder].map(PathBuf::clone);
        Self { output, destination, folder, lock: None }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn is_begun(&self) -> bool {
        [PLAN, VOLUME].iter().all(|name| self.folder.join(name).is_file())
    }

    /// Makes the folder if need be, and keeps other runs out of it.
    pub fn claim(&mut self) -> Result<()> {
        if self.lock.is_some() {
            return Ok(());
        }
        let lock =
            fs::create_dir_all(&self.folder).and_then(|()| File::create(self.folder.join(LOCK)));
        let lock = lock.map_err(|cause| cannot_write(&self.folder, cause))?;
        // A file system that has no locks must still work.
        let is_taken = matches!(lock.try_lock(), Err(TryLockError::WouldBlock));
        ensure!(!is_taken, File, "another run is writing {}", self.output.display());
        self.lock = Some(lock);
        Ok(())
    }

    /// Starts again with an empty volume.
    pub fn begin(&self, header: &Header, mut plan: Fields) -> Result<()> {
        let failed = |cause| cannot_write(&self.output, cause);
        self.clear().map_err(failed)?;
        let head = movable_head(&self.output, header, &Encoding::FLOATS, 0)?;
        let start = head.map_or(PAGE, |head| head.offsets.image + SPARE_HEAD_BYTES);
        let run = (header.grid.voxels() * size_of::<f32>()) as u64;
        let has_labels = header.labeled && Format::of(&self.output) == Format::Nexus;
        let labels = has_labels.then_some(start + run);
        let length = labels.unwrap_or(start) + run;
        let make_room = || {
            let file = File::create(self.folder.join(VOLUME))?;
            write_at(&file, 0, UNFINISHED)?;
            file.set_len(length)?;
            file.sync_all()
        };
        make_room().map_err(failed)?;
        let numbers = [("bytes", length), ("image-offset", start)];
        let numbers = numbers.into_iter().chain(labels.map(|at| ("labels-offset", at)));
        plan.extend(numbers.map(|(name, number)| (name.into(), number.to_string())));
        plan.insert(SHAPE.into(), header.grid.shape().map(|side| side.to_string()).join(","));
        for (name, value) in &header.options {
            plan.insert(format!("{SETTLED}{name}"), printable(value.to_string().into()).into());
        }
        self.write_plan(&mut plan)
    }

    /// Stores a plan, as one of the latest version.
    pub fn write_plan(&self, plan: &mut Fields) -> Result<()> {
        plan.insert(VERSION_FIELD.into(), VERSION.to_string());
        let text: String = plan.iter().map(|(name, value)| format!("{name}={value}\n")).collect();
        self.write_note(PLAN, text.as_bytes())
    }

    /// The plan that [`Self::begin`] wrote.
    pub fn plan(&self) -> Result<Fields> {
        let text = fs::read_to_string(self.folder.join(PLAN)).map_err(|cause| {
            let folder = self.folder.display();
            error!(File, "cannot read the plan in {folder}, which every process must see: {cause}")
        })?;
        let pairs = text.lines().filter_map(|line| line.split_once('='));
        let plan: Fields = pairs.map(|(name, value)| (name.into(), value.into())).collect();
        let version = self.number(&plan, VERSION_FIELD)?;
        if !(1..=VERSION).contains(&version) {
            return Err(self.unusable(&format!(
                "its plan is of version {version}, and this tomostep reads 1 to {VERSION}"
            )));
        }
        let length = fs::metadata(self.folder.join(VOLUME)).map(|volume| volume.len());
        if length.ok() != Some(self.number(&plan, "bytes")?) {
            return Err(self.unusable("its volume has been cut short"));
        }
        Ok(plan)
    }

    pub fn is_version_1(plan: &Fields) -> bool {
        plan.get(VERSION_FIELD).is_some_and(|version| version == "1")
    }

    /// The volume's shape, and every option of its run, given or chosen.
    pub fn header(&self) -> Result<([usize; 3], Fields)> {
        let plan = self.plan()?;
        let Some(shape) = plan.get(SHAPE) else { return self.header_in_volume(&plan) };
        let sides: Option<Vec<usize>> = shape.split(',').map(|side| side.parse().ok()).collect();
        let shape = sides.and_then(|sides| sides.try_into().ok());
        let settled = plan.iter().filter_map(|(name, value)| {
            Some((name.strip_prefix(SETTLED)?.to_owned(), value.clone()))
        });
        Ok((shape.ok_or_else(|| self.unusable("its plan is damaged"))?, settled.collect()))
    }

    /// Reads back one slice of a finished slab.
    pub fn read_slice(&self, plan: &Fields, slice: usize, out: &mut [f32]) -> Result<()> {
        self.read(self.number(plan, "image-offset")?, slice, out, f32::from_le_bytes)
    }

    fn read<T>(
        &self,
        start: u64,
        slice: usize,
        out: &mut [T],
        decode: impl Fn([u8; 4]) -> T,
    ) -> Result<()> {
        let start = start + (slice * size_of_val(out)) as u64;
        let mut bytes = filled(out.len(), [0; 4])?;
        File::open(self.folder.join(VOLUME))
            .and_then(|file| read_at(&file, start, bytes.as_flattened_mut()))
            .map_err(|cause| self.unusable(&format!("its volume cannot be read: {cause}")))?;
        out.iter_mut().zip(bytes).for_each(|(value, bytes)| *value = decode(bytes));
        Ok(())
    }

    pub fn number(&self, plan: &Fields, name: &str) -> Result<u64> {
        let number = plan.get(name).and_then(|text| text.parse().ok());
        number.ok_or_else(|| self.unusable(&format!("its plan has no '{name}'")))
    }

    pub fn unusable(&self, reason: &str) -> tomostep_base::Error {
        let folder = self.folder.display();
        error!(File, "cannot resume from {folder}: {reason}; run without 'resume' to start again")
    }

    pub fn writer(&self, pixels: usize) -> Result<VolumeWriter> {
        let offsets = self.offsets(&self.plan()?)?;
        VolumeWriter::open(&self.folder.join(VOLUME), offsets, pixels, &self.output)
    }

    fn offsets(&self, plan: &Fields) -> Result<Offsets> {
        let labels = self.number(plan, "labels-offset").ok();
        Ok(Offsets { image: self.number(plan, "image-offset")?, labels })
    }

    pub fn write_slab_note(&self, slab: usize, kind: &str, bytes: &[u8]) -> Result<()> {
        self.write_note(&format!("slab-{slab}.{kind}"), bytes)
    }

    pub fn slab_note(&self, slab: usize, kind: &str) -> Option<Vec<u8>> {
        fs::read(self.folder.join(format!("slab-{slab}.{kind}"))).ok()
    }

    /// Makes the output from the finished slabs. Where it can, it gives the volume its head and its
    /// name; otherwise it writes a copy.
    pub fn publish(
        &self,
        header: &Header,
        selection: &Selection,
        inputs: &[PathBuf],
    ) -> Result<()> {
        let plan = self.plan()?;
        let offsets = self.offsets(&plan)?;
        let header = &Header { labeled: offsets.labels.is_some(), ..header.clone() };
        let mut finished = Finished { partial: self, offsets };
        // Without a shape in the plan, the volume's own head is still needed to resume.
        if selection.is_plain() && plan.contains_key(SHAPE) {
            let encoding = Slices::new(&mut finished, selection)?.encoding()?;
            let head = movable_head(&self.output, header, &encoding, offsets.image)?;
            if let Some(head) = head.filter(|head| head.offsets == offsets) {
                self.writer(header.grid.pixels())?.finish(&head)?;
                let renamed = fs::rename(self.folder.join(VOLUME), &self.destination);
                return renamed.map_err(|cause| cannot_write(&self.output, cause));
            }
        }
        save(&self.output, inputs, header, selection, &mut finished)
    }

    /// Removes the folder, unless someone else has put files in it.
    pub fn remove(mut self) {
        self.lock = None;
        let emptied = self.clear().and_then(|()| fs::remove_file(self.folder.join(LOCK)));
        let _ = emptied.and_then(|()| fs::remove_dir(&self.folder));
    }

    fn write_note(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let staged = Staged::new(&self.folder.join(name), &[])?;
        let written = File::create(staged.path())
            .and_then(|mut file| file.write_all(bytes).and_then(|()| file.sync_all()));
        written.map_err(|cause| cannot_write(&self.output, cause))?;
        staged.commit()
    }

    fn clear(&self) -> io::Result<()> {
        // The plan goes first: without it, what is left means nothing.
        let _ = fs::remove_file(self.folder.join(PLAN));
        for entry in fs::read_dir(&self.folder)? {
            let entry = entry?;
            let name = entry.file_name().to_string_lossy().into_owned();
            if [PLAN, VOLUME].contains(&&*name)
                || name.starts_with("slab-")
                || name.starts_with(staging::PREFIX)
            {
                staging::remove(&entry)?;
            }
        }
        Ok(())
    }
}

/// The volume, once every slab is in it.
struct Finished<'a> {
    partial: &'a Partial,
    offsets: Offsets,
}

impl Source for Finished<'_> {
    fn read_slice(&mut self, slice: usize, out: &mut [f32]) -> Result<()> {
        self.partial.read(self.offsets.image, slice, out, f32::from_le_bytes)
    }

    fn read_labels(&mut self, slice: usize, out: &mut [u32]) -> Result<()> {
        let start = self.offsets.labels.expect("the header is labeled only if the volume is");
        self.partial.read(start, slice, out, u32::from_le_bytes)
    }
}

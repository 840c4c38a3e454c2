//! The folder beside an output that holds a volume while its slabs are being solved.
//!
//! The volume's first bytes, which name its format, are held back until it is whole, so that no
//! program opens it by mistake. Every note is written under another name, flushed and renamed, so
//! the folder is valid whenever the process dies.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use tomostep_base::memory::filled;
use tomostep_base::{Result, ensure, error};
use tomostep_platform::files::{read_at, write_at};

use super::format::lay_out;
use super::tiff::is_named_tiff;
use super::volume::{Header, Offsets, VolumeWriter};
use super::{Staged, Volume, cannot_write, destination};

const VERSION: u64 = 2;
const VERSION_FIELD: &str = "tomostep_partial_version";
const UNFINISHED: &[u8; 8] = b"PARTIAL\n";
const VOLUME: &str = "volume";
const PLAN: &str = "plan";
const LOCK: &str = "lock";
/// More than the tables that HDF5 puts after a run of voxels.
const TRAILING_TABLE_BYTES: u64 = 1 << 20;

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
        let destination = destination(output, inputs)?;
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
        let volume = self.folder.join(VOLUME);
        let offsets = lay_out(&volume, &self.output, header)?;
        let withhold = || {
            let (file, mut signature) =
                (File::options().read(true).write(true).open(&volume)?, [0; 8]);
            read_at(&file, 0, &mut signature)?;
            write_at(&file, 0, UNFINISHED)?;
            file.sync_all()?;
            Ok((u64::from_be_bytes(signature), file.metadata()?.len()))
        };
        let (signature, length) = withhold().map_err(failed)?;
        let numbers =
            [("signature", signature), ("bytes", length), ("image-offset", offsets.image)];
        let numbers = numbers.into_iter().chain(offsets.labels.map(|at| ("labels-offset", at)));
        plan.extend(numbers.map(|(name, number)| (name.into(), number.to_string())));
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

    /// The volume's shape, and what it says of its making, as pairs of name and value.
    pub fn header(&self) -> Result<([usize; 3], Fields)> {
        // The volume itself must never open, so a copy without the voxels gets the first bytes.
        let plan = self.plan()?;
        let (length, signature) = (self.number(&plan, "bytes")?, self.number(&plan, "signature")?);
        let head = 0..self.number(&plan, "image-offset")?.min(length);
        let ends = self.number(&plan, "labels-offset").into_iter().chain([length]);
        let tails = ends.map(|end| end.saturating_sub(TRAILING_TABLE_BYTES)..end);
        let copy = Staged::new(&self.folder.join(VOLUME), &[])?;
        let write_copy = || {
            let (mut from, mut to) =
                (File::open(self.folder.join(VOLUME))?, File::create(copy.path())?);
            for part in tails.chain([head]) {
                from.seek(SeekFrom::Start(part.start))?;
                to.seek(SeekFrom::Start(part.start))?;
                io::copy(&mut (&from).take(part.end - part.start), &mut to)?;
            }
            write_at(&to, 0, &signature.to_be_bytes())
        };
        write_copy().map_err(|cause| cannot_write(&self.output, cause))?;
        let volume = Volume::open_as(copy.path(), is_named_tiff(&self.output))
            .map_err(|_| self.unusable("its volume is damaged"))?;
        Ok((volume.shape(), volume.into_record().into_iter().collect()))
    }

    /// Reads back one slice of a finished slab.
    pub fn read_slice(&self, plan: &Fields, slice: usize, out: &mut [f32]) -> Result<()> {
        let start = self.number(plan, "image-offset")? + slice as u64 * size_of_val(out) as u64;
        let mut bytes = filled(out.len(), [0; 4])?;
        File::open(self.folder.join(VOLUME))
            .and_then(|file| read_at(&file, start, bytes.as_flattened_mut()))
            .map_err(|cause| self.unusable(&format!("its volume cannot be read: {cause}")))?;
        out.iter_mut().zip(bytes).for_each(|(value, bytes)| *value = f32::from_ne_bytes(bytes));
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
        let plan = self.plan()?;
        let labels = self.number(&plan, "labels-offset").ok();
        let offsets = Offsets { image: self.number(&plan, "image-offset")?, labels };
        VolumeWriter::open(&self.folder.join(VOLUME), offsets, pixels, &self.output)
    }

    pub fn write_slab_note(&self, slab: usize, kind: &str, bytes: &[u8]) -> Result<()> {
        self.write_note(&format!("slab-{slab}.{kind}"), bytes)
    }

    pub fn slab_note(&self, slab: usize, kind: &str) -> Option<Vec<u8>> {
        fs::read(self.folder.join(format!("slab-{slab}.{kind}"))).ok()
    }

    /// Gives the volume its first bytes and its name.
    pub fn publish(&self) -> Result<()> {
        let signature = self.number(&self.plan()?, "signature")?.to_be_bytes();
        let volume = self.folder.join(VOLUME);
        let publish = || {
            let file = File::options().write(true).open(&volume)?;
            write_at(&file, 0, &signature)?;
            file.sync_all()?;
            fs::rename(&volume, &self.destination)
        };
        publish().map_err(|cause| cannot_write(&self.output, cause))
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
                || name.starts_with(".tomostep-")
            {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }
}

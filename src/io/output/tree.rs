//! Groups, scalars and attributes of the HDF5 files that the library writes.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::path::Path;

use hdf5::dataset::{AllocTime, FillTime};
use hdf5::types::VarLenUnicode;
use hdf5::{Dataset, File, Group, H5Type, Location, Result};

/// A file being written. HDF5 frees an object that fails to close but keeps its id, and crashes on
/// it later; so on a full disk, writes must fail before anything is closed.
pub struct NewFile(Option<File>);

impl NewFile {
    /// Makes or empties a file, without the lock that some network file systems refuse.
    pub fn create(path: &Path) -> Result<Self> {
        // Without the sieve buffer, a dataset has nothing left to write when it closes.
        let mut builder = File::with_options();
        builder.with_fapl(|access| access.file_locking(false).sieve_buf_size(0));
        builder.create(path).map(|file| Self(Some(file)))
    }

    pub fn close(mut self) -> Result<()> {
        self.release()
    }

    fn release(&mut self) -> Result<()> {
        let Some(file) = self.0.take() else { return Ok(()) };
        let file = ManuallyDrop::new(file);
        file.flush()?;
        ManuallyDrop::into_inner(file).close()
    }
}

impl Deref for NewFile {
    type Target = File;

    fn deref(&self) -> &File {
        self.0.as_ref().expect("the file is still open")
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        let _ = self.release();
    }
}

pub fn text(text: &str) -> VarLenUnicode {
    text.replace('\0', "").parse().expect("the text holds no null")
}

pub fn scalar<T: H5Type>(group: &Group, name: &str, value: T) -> Result<Dataset> {
    let dataset = group.new_dataset::<T>().create(name)?;
    dataset.write_scalar(&value)?;
    Ok(dataset)
}

pub fn attribute<T: H5Type>(owner: &Location, name: &str, value: T) -> Result<()> {
    owner.new_attr::<T>().create(name)?.write_scalar(&value)
}

/// A dataset whose bytes have their place in the file, in one run, and are not yet written.
pub fn room<T: H5Type>(group: &Group, name: &str, shape: [usize; 3]) -> Result<Dataset> {
    let builder = group.new_dataset::<T>().no_chunk().alloc_time(Some(AllocTime::Early));
    builder.fill_time(FillTime::Never).shape(shape).create(name)
}

/// Refuses a file whose format, if it names one, is later than the `known` one.
pub fn check_version(file: &File, attribute: &str, known: u32) -> Result<()> {
    let Ok(attribute) = file.attr(attribute) else { return Ok(()) };
    match attribute.read_scalar::<u32>()? {
        version if version <= known => Ok(()),
        version => Err(format!(
            "its format has version {version}, and this tomostep reads up to {known}; upgrade"
        )
        .into()),
    }
}

/// Fills `out` with whole planes of a three-dimensional dataset, from plane `first` on.
pub fn read_planes(stack: &Dataset, first: usize, out: &mut [f32]) -> Result<()> {
    let shape = stack.shape();
    for (index, plane) in (first..).zip(out.chunks_exact_mut(shape[1] * shape[2])) {
        let values = stack.read_slice_2d::<f32, _>((index, .., ..))?;
        plane.copy_from_slice(values.as_slice().expect("a new array is in C order"));
    }
    Ok(())
}

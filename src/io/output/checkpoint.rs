//! The file that holds a run between steps.

use std::path::Path;

use hdf5::types::VarLenUnicode;
use hdf5::{Dataset, File, Result};

use super::hollow::Hollow;
use super::tree::{attribute, check_version, read_planes, room, text};
use super::volume::Offsets;

const VERSION: u32 = 1;
const VERSION_ATTRIBUTE: &str = "tomostep_checkpoint_version";
const FINGERPRINT: &str = "scan_fingerprint";
const RING_OFFSETS: &str = "ring_offsets";

/// Everything in a checkpoint but the voxels and the ring offsets.
pub struct Checkpoint {
    pub image_shape: [usize; 3],
    pub measurement_shape: [usize; 3],
    /// Tells the scan from others of its shape. Live sessions, and release 0.1, store none.
    pub fingerprint: Option<u32>,
    /// Names, and values as the command line spells them.
    pub options: Vec<(String, String)>,
    pub iterations: u64,
    pub change: f64,
    pub work: f64,
    pub seconds: f64,
}

/// A checkpoint's arrays, not yet read.
pub struct Stored {
    image: Dataset,
    ring_offsets: Option<Dataset>,
}

impl Checkpoint {
    /// `ring_offsets` are empty if rings are not removed.
    pub fn lay_out(&self, path: &Path, ring_offsets: &[f32]) -> Result<Offsets> {
        let mut file = Hollow::new()?;
        attribute(&file, VERSION_ATTRIBUTE, VERSION)?;
        let shape = self.measurement_shape.map(|length| length as u64);
        file.new_attr_builder().with_data(&shape).create("measurement_shape")?;
        self.fingerprint.iter().try_for_each(|&it| attribute(&file, FINGERPRINT, it))?;
        attribute(&file, "iterations", self.iterations)?;
        for (name, value) in
            [("change", self.change), ("work", self.work), ("seconds", self.seconds)]
        {
            attribute(&file, name, value)?;
        }
        let options = file.create_group("options")?;
        self.options.iter().try_for_each(|(name, value)| attribute(&options, name, text(value)))?;
        drop(options);
        if !ring_offsets.is_empty() {
            room::<f32>(&file, RING_OFFSETS, self.offsets_shape())?.write_raw(ring_offsets)?;
        }
        let root = file.as_group()?;
        file.add::<f32>(&root, "image", self.image_shape, |_| Ok(()))?;
        let head = file.into_head(0)?;
        std::fs::write(path, &head.bytes).map_err(|cause| cause.to_string())?;
        Ok(head.offsets)
    }

    pub fn read(file: &File) -> Result<(Self, Stored)> {
        file.attr(VERSION_ATTRIBUTE).map_err(|_| "it is not a tomostep checkpoint")?;
        check_version(file, VERSION_ATTRIBUTE, VERSION)?;
        let (image, options) = (file.dataset("image")?, file.group("options")?);
        let option = |name: String| {
            let value = options.attr(&name)?.read_scalar::<VarLenUnicode>()?;
            Ok((name, String::from_utf8_lossy(value.as_bytes()).into_owned()))
        };
        let three =
            |shape: Vec<usize>| shape.try_into().map_err(|_| "a shape is not three lengths");
        let number = |name| file.attr(name)?.read_scalar::<f64>();
        let checkpoint = Self {
            image_shape: three(image.shape())?,
            measurement_shape: three(file.attr("measurement_shape")?.read_raw()?)?,
            options: options.attr_names()?.into_iter().map(option).collect::<Result<_>>()?,
            fingerprint: file.attr(FINGERPRINT).ok().map(|it| it.read_scalar()).transpose()?,
            iterations: file.attr("iterations")?.read_scalar()?,
            change: number("change")?,
            work: number("work")?,
            seconds: number("seconds")?,
        };
        let ring_offsets =
            file.link_exists(RING_OFFSETS).then(|| file.dataset(RING_OFFSETS)).transpose()?;
        if ring_offsets.as_ref().is_some_and(|it| it.shape() != checkpoint.offsets_shape()) {
            return Err("its ring offsets do not fit its image and scan".into());
        }
        Ok((checkpoint, Stored { image, ring_offsets }))
    }

    fn offsets_shape(&self) -> [usize; 3] {
        [self.image_shape[0], self.measurement_shape[2], 2]
    }
}

impl Stored {
    pub fn read_image(&self, out: &mut [f32]) -> Result<()> {
        read_planes(&self.image, 0, out)
    }

    /// Empty if there are none.
    pub fn ring_offsets(&self) -> Result<Vec<f32>> {
        self.ring_offsets.as_ref().map_or(Ok(Vec::new()), |offsets| offsets.read_raw())
    }
}

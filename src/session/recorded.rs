//! The geometry that a file records, for its detector as it is after flipping and binning.

use tomostep_base::{FindingKind, Result};
use tomostep_geometry::Pose;
use tomostep_io::input::{Setup, Vectors};
use tomostep_options::choices::{BeamShape, Flip};
use tomostep_options::table::*;
use tomostep_options::{AUTO, Key, OptionInfo, Options};

use super::Geometry;

/// The stored frames, and what the options of the data do to them. Pairs are (channels, rows).
struct Detector {
    stored: [usize; 2],
    bin: [usize; 2],
    is_flipped: [bool; 2],
}

pub(super) fn geometry(setup: &Setup, options: &Options) -> Result<Geometry> {
    let [_, rows, channels] = setup.frames.shape();
    let is_flipped =
        [Flip::Channels, Flip::Rows].map(|it| options.is(it) || options.is(Flip::Both));
    let bin = [channels, rows].map(|length| length.min(options.value(BIN) as usize));
    let detector = Detector { stored: [channels, rows], bin, is_flipped };
    let [channels, rows] = [channels / bin[0], rows / bin[1]];

    let mut geometry = match &setup.vectors {
        Some(vectors) => Geometry::from_vectors(&detector.views(vectors), rows, channels)
            .map_err(|cause| cause.reworded(format!("{}: {cause}", vectors.origin)))
            .map_err(|cause| cause.about(FindingKind::Geometry))?,
        None => Geometry::new(setup.angles.as_ref().map_err(Clone::clone)?, rows, channels)?,
    };
    geometry.options.merge(&setup.options);
    // Vectors replace the orbit that a file describes.
    for key in
        OptionInfo::all().filter(|key| setup.vectors.is_some() && key.key() < VECTORS_FROM.key())
    {
        if key.key() != STRIP_WIDTH.key() {
            geometry.options.set_text(key, AUTO)?;
        }
    }
    if setup.follows_flips && is_flipped[1] {
        let last = detector.stored[1] as f64 - 1.0;
        change(&mut geometry.options, CENTER_ROW, |row| last - row)?;
        change(&mut geometry.options, INCLINATION, |degrees| -degrees)?;
    }
    detector.rescale(&mut geometry.options)?;
    if let Some(Vectors { origin, is_parallel, .. }) = &setup.vectors {
        geometry.options.set_text(VECTORS_FROM, options.text(VECTORS_FROM).unwrap_or(origin))?;
        if let &Some(is_parallel) = is_parallel {
            geometry.options.choose(if is_parallel {
                BeamShape::Parallel
            } else {
                BeamShape::Cone
            });
        }
    }
    if let Some(shifts) = &setup.shifts {
        let shifts: Vec<_> = shifts.iter().map(|&shift| detector.shift(shift)).collect();
        geometry
            .set_shifts(&shifts)
            .map_err(|cause| cause.about(FindingKind::Shifts).offer(SHIFTS_FROM.name(), "none"))?;
    }
    Ok(geometry)
}

impl Detector {
    fn rescale(&self, options: &mut Options) -> Result<()> {
        let [bin, row_bin] = self.bin.map(|factor| factor as f64);
        if self.bin == [1, 1] {
            return Ok(());
        }
        for (key, factor) in
            [(CHANNEL_SIZE, bin), (PIXEL_SIZE, bin), (ROW_SIZE, row_bin), (SLICE_SIZE, row_bin)]
        {
            change(options, key, |size| size * factor)?;
        }
        for (key, factor) in [(SIZE, bin), (HEIGHT, bin), (SLICES, row_bin)] {
            change(options, key, |count| (count / factor).ceil())?;
        }
        for (key, factor) in [(CENTER, bin), (CENTER_ROW, row_bin)] {
            change(options, key, |at| (at + 0.5) / factor - 0.5)?;
        }
        change(options, STRIP_WIDTH, |width| (width - 1.0) / bin + 1.0)
    }

    fn views(&self, vectors: &Vectors) -> Vec<[f64; 12]> {
        let [across, down] = self.bin.map(|factor| factor as f64);
        // The pixels left over at the end are dropped, which moves the middle.
        let [left, up] = [0, 1].map(|axis| (self.stored[axis] % self.bin[axis]) as f64 / 2.0);
        let binned = |numbers| {
            let pose = Pose::from_numbers(numbers);
            let (channel_step, row_step) = (pose.channel_step * across, pose.row_step * down);
            Pose { middle: pose.point(-left, -up), channel_step, row_step, ..pose }.numbers()
        };
        match vectors.are_of_stored_pixels {
            true => vectors.views.iter().map(binned).collect(),
            false => vectors.views.clone(),
        }
    }

    fn shift(&self, stored: [f64; 2]) -> [f64; 2] {
        let sign = |axis: usize| if self.is_flipped[axis] { -1.0 } else { 1.0 };
        [0, 1].map(|axis| sign(axis) * stored[axis] / self.bin[axis] as f64)
    }
}

/// Leaves an option that is not set as it is.
fn change(options: &mut Options, key: Key, changed: impl Fn(f64) -> f64) -> Result<()> {
    match options.number(key).filter(|_| options.is_set(key)) {
        Some(value) => options.set_number(key, changed(value)),
        None => Ok(()),
    }
}

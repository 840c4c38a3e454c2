//! Saving a run, and taking it up again.

use std::fmt::Display;
use std::path::Path;

use tomostep_base::memory::filled;
use tomostep_base::{Result, ensure, error};
use tomostep_io::input::open_hdf5;
use tomostep_io::output::checkpoint::{Checkpoint, Stored};
use tomostep_io::output::{Staged, VolumeWriter, cannot_write};
use tomostep_options::table::{HEIGHT, SIZE, describes_machine, describes_output};
use tomostep_options::{Key, OptionInfo};

use super::Session;
use super::configurable::Holder;
use super::fingerprint::fingerprint;
use super::save::check_shape;

impl Session {
    /// Writes the image, any ring offsets, the options and the report, for
    /// [`Self::restore_checkpoint`]. An existing file is replaced only by a complete one.
    pub fn save_checkpoint(&mut self, path: &Path) -> Result<()> {
        let report = self.report()?;
        let [slices, rows, columns] = self.shape()?;
        // A given size would turn off the wider grid that a chosen one may stand for.
        let is_chosen_size =
            |key: Key| [SIZE.key(), HEIGHT.key()].contains(&key.key()) && !self.given.is_set(key);
        let kept = OptionInfo::all().filter(|key| {
            self.options().is_set(key)
                && !describes_machine(key)
                && !describes_output(key)
                && !is_chosen_size(key)
        });
        let checkpoint = Checkpoint {
            image_shape: [slices, rows, columns],
            measurement_shape: self.geometry.shape(),
            options: kept.map(|key| (key.name().into(), self.options().display(key))).collect(),
            fingerprint: self.run.as_ref().and_then(|run| run.fingerprint),
            iterations: report.iterations,
            change: report.change,
            work: report.work,
            seconds: report.total_seconds,
        };
        let ring_offsets = self.prepared()?.0.engine.lock().ring_offsets();
        let staged = Staged::new(path, &self.inputs())?;
        let offsets = checkpoint
            .lay_out(staged.path(), &ring_offsets)
            .map_err(|it| cannot_write(path, it))?;
        let writer = VolumeWriter::open(staged.path(), offsets, rows * columns, path)?;
        self.write_slices(0..slices, &writer, 0)?;
        writer.sync()?;
        staged.commit()
    }

    /// Takes up the run of a checkpoint that was made from the same data. A session that is not
    /// prepared also takes each option that it was not given from the checkpoint, and is prepared.
    pub fn restore_checkpoint(&mut self, path: &Path) -> Result<()> {
        let (checkpoint, stored) =
            Checkpoint::read(&open_hdf5(path)?).map_err(|it| unfit(path, it))?;
        check_shape(path, "scan", checkpoint.measurement_shape, self.geometry.shape())?;
        if self.run.is_some() {
            return self.take_up(&checkpoint, &stored, path);
        }
        let mut options = self.given.clone();
        for (name, value) in &checkpoint.options {
            let key = OptionInfo::named(name).map_err(|cause| unfit(path, cause))?;
            if !options.is_set(key) {
                options.set_text(key, value).map_err(|cause| unfit(path, cause))?;
            }
        }
        let before = (std::mem::replace(&mut self.given, options), self.planned.take());
        let outcome = self.take_up(&checkpoint, &stored, path);
        if outcome.is_err() {
            self.run = None;
            (self.given, self.planned) = before;
        }
        self.close_input();
        outcome
    }

    fn take_up(&mut self, checkpoint: &Checkpoint, stored: &Stored, path: &Path) -> Result<()> {
        let ours = match &self.run {
            Some(run) => run.fingerprint,
            None => fingerprint(&self.data, &self.given),
        };
        ensure!(
            ours.zip(checkpoint.fingerprint).is_none_or(|(ours, theirs)| ours == theirs),
            Data,
            "{} is a checkpoint of another scan, or of other rows",
            path.display()
        );
        check_shape(path, "volume", checkpoint.image_shape, self.shape()?)?;
        let mut image = filled(checkpoint.image_shape.iter().product(), 0.0)?;
        stored.read_image(&mut image).map_err(|cause| unfit(path, cause))?;
        if !image.iter().all(|value| value.is_finite()) {
            return Err(unfit(path, "its image is damaged"));
        }
        let ring_offsets = stored.ring_offsets().map_err(|cause| unfit(path, cause))?;
        if !ring_offsets.iter().all(|value| value.is_finite()) {
            return Err(unfit(path, "its ring offsets are damaged"));
        }
        if self.run.is_none() {
            self.prepare_unwatched()?;
        }
        if !ring_offsets.is_empty() {
            self.prepared()?.0.work(|engine| engine.set_ring_offsets(&ring_offsets))?;
        }
        self.set_image(&image)?;
        let report = &mut self.prepared()?.0.report;
        (report.iterations, report.change) = (checkpoint.iterations, checkpoint.change);
        (report.work, report.total_seconds) = (checkpoint.work, checkpoint.seconds);
        Ok(())
    }
}

fn unfit(path: &Path, cause: impl Display) -> tomostep_base::Error {
    error!(File, "cannot restore {}: {cause}", path.display())
}

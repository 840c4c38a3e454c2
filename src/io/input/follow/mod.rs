//! Reading the frames of a scan as they are written.
//!
//! Each look opens the files anew and closes them, so that a writer may reopen them, and what it
//! adds after the scan is seen.

mod schedule;
#[cfg(test)]
mod tests;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tomostep_base::warnings::Warnings;
use tomostep_base::{ErrorKind, Result, ensure, finding, memory};
use tomostep_geometry::check_scan_shape;
use tomostep_options::Options;
use tomostep_options::table::{ANGLE_RANGE, FLATS};
use tomostep_scan::{Field, Frames, Role, Scan};

use self::schedule::Schedule;
use super::ancillary::BadPixels;
use super::contents::Contents;
use super::found::{Found, Measurements, Setup};
use super::stack::{Stack, StoredField};

/// A file is often unreadable for a moment while it is written, but not for so long.
const PATIENCE: Duration = Duration::from_secs(10);
/// The search for new frames ends after so many blank ones in a row.
const MOST_BLANKS: usize = 16;

/// What a frame that is handed on shows.
pub enum Arrival {
    View { view: usize, angle: f64 },
    Flat,
    Dark,
}

type Sink<'a> = &'a mut dyn FnMut(Arrival, &[f32]) -> Result<()>;

pub struct Watch {
    path: PathBuf,
    options: Options,
    frame_shape: [usize; 2],
    schedule: Schedule,
    views: Vec<Option<PushedView>>,
    /// The flats, and the darks, that have been dealt with.
    fields: [usize; 2],
    pixels: Vec<f32>,
    has_seen_writer: bool,
    failing_since: Option<Instant>,
    is_complete: bool,
}

/// How a view was last handed on.
#[derive(Clone, Copy, PartialEq)]
struct PushedView {
    frame: usize,
    angle: f64,
    /// Of a frame that its writer may not have finished, and that is read again.
    checksum: Option<u64>,
}

impl Watch {
    /// Also gives the scan's geometry, and those of its parts that are not frames to come.
    pub fn open(path: &Path, options: &Options, warnings: &Warnings) -> Result<(Self, Found)> {
        let contents = Contents::gather(path, options, warnings, true)?;
        let frames = contents.frames.clone()?;
        let schedule = Schedule::new(&contents, &frames, options, warnings)?;
        let frame_shape @ [rows, channels] = frames.frame_shape();
        check_scan_shape([schedule.angles.len(), rows, channels])?;
        ensure!(
            contents.weights?.is_none(),
            Unsupported,
            "weights cannot be followed; set 'weights-from' to none"
        );

        if let Ok(Some(StoredField::Frames(flats, _))) = &contents.flats
            && flats.most_frames() == Some(schedule.angles.len())
            && !options.is_set(FLATS)
        {
            warnings.report(
                finding!(
                    Flats,
                    "there are as many flats as views, and they are averaged; set 'flats' to \
                 per-view if each belongs to one view"
                )
                .offer(FLATS.name(), "per-view"),
            );
        }
        let exposures = contents.ancillary.exposures.clone()?;
        let varying = exposures.filter(|list| list.values.iter().any(|it| *it != list.values[0]));
        let shifts = contents.ancillary.shifts.clone()?.map(|shifts| shifts.origin);
        for origin in varying.map(|list| list.origin).into_iter().chain(shifts) {
            warnings.report(finding!(Data, "{origin} is not applied to a file that is followed"));
        }

        let constant = |found| match found {
            Some(StoredField::Constant(value, _)) => Some(Field::Constant(value)),
            _ => None,
        };
        let unit_flat = (contents.role == Role::LineIntegrals).then_some(Field::Constant(1.0));
        let scan = Scan {
            flats: unit_flat.or(constant(contents.flats?)),
            darks: constant(contents.darks?),
            background: contents.background?.map(StoredField::into_field),
            bad_pixels: contents.ancillary.bad_pixels?.map(BadPixels::shared),
            saturation: contents.ancillary.saturation,
            ..Scan::default()
        };
        let setup = Setup {
            angles: Ok(schedule.angles.clone()),
            vectors: None,
            shifts: None,
            follows_flips: contents.geometry.follows_flips,
            frames: Arc::new(frames),
            cone: contents.geometry.cone(channels),
            options: contents.geometry.options,
        };
        let watch = Self {
            path: super::disk::absolute(path),
            options: options.clone(),
            frame_shape,
            views: vec![None; schedule.angles.len()],
            schedule,
            fields: [0; 2],
            pixels: memory::filled(rows * channels, 0.0)?,
            has_seen_writer: contents.has_writer,
            failing_since: None,
            is_complete: false,
        };
        let measurements = Measurements::Transmission(scan, setup.into());
        Ok((
            watch,
            Found {
                measurements,
                files: contents.files,
                open_files: contents.open_files,
                unit: contents.geometry.unit,
            },
        ))
    }

    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// Hands on the frames that are new or have changed. Returns how many views were new.
    pub fn poll(&mut self, sink: Sink<'_>) -> Result<usize> {
        let before = self.views_sent();
        if !self.is_complete {
            match self.look(sink) {
                Ok(()) => self.failing_since = None,
                Err(cause) if matches!(cause.kind(), ErrorKind::File | ErrorKind::Data) => {
                    if self.failing_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
                        return Err(cause);
                    }
                }
                Err(cause) => return Err(cause),
            }
        }
        Ok(self.views_sent() - before)
    }

    fn views_sent(&self) -> usize {
        self.views.iter().flatten().count()
    }

    fn look(&mut self, sink: Sink<'_>) -> Result<()> {
        let contents = Contents::gather(&self.path, &self.options, &Warnings::default(), true)?;
        let frames = contents.frames.clone()?;
        ensure!(
            frames.frame_shape() == self.frame_shape,
            State,
            "the frames of {} have changed their shape",
            frames.origin()
        );
        self.has_seen_writer |= contents.has_writer;
        let is_closed = self.has_seen_writer && !contents.has_writer;
        let keys = contents.keys.clone()?;
        let listed = contents.angles.clone()?;
        let measured = listed.as_ref().map_or_else(Vec::new, |listed| {
            let written = if is_closed { listed.values.len() } else { listed.written() };
            contents.view_angles(listed, written)
        });
        let view_frames = keys.map_or_else(|| (0..frames.frames()).collect(), |keys| keys.views);
        let planned = match &contents.plan {
            Some(plan) if !self.options.is_set(ANGLE_RANGE) => plan.angles(self.views.len()).values,
            _ if self.schedule.angles_are_known => self.schedule.angles.clone(),
            _ => Vec::new(),
        };
        let fields = [contents.flats.clone()?, contents.darks.clone()?];

        let stored = frames.stored();
        let is_begun = |frame: usize| -> Result<bool> {
            let is_stored = stored.binary_search(&frame).is_ok();
            Ok(is_stored && !frames.is_blank_in_the_middle(frame)?)
        };
        let (mut blanks, mut may_be_partial) = (0, false);
        for (view, &frame) in view_frames.iter().enumerate() {
            let sent = self.views.get(view).copied().flatten();
            let angle = [&measured, &planned]
                .iter()
                .find_map(|all| all.get(view).copied().filter(|angle| angle.is_finite()));
            if angle.is_some_and(|angle| sent == Some(PushedView { frame, angle, checksum: None }))
            {
                blanks = 0;
                continue;
            }
            if blanks >= MOST_BLANKS && !is_closed {
                break;
            }
            if !is_begun(frame)? {
                blanks += usize::from(stored.binary_search(&frame).is_ok());
                continue;
            }
            blanks = 0;
            let room = self.views.len();
            ensure!(
                view < room,
                State,
                "{} has more than the {room} views expected; set 'views'",
                frames.origin()
            );
            let Some(angle) = angle else { continue };

            self.send_fields(&fields, view, contents.has_writer, sink)?;
            // The order matters: a frame is finished if the next was begun before it is read.
            let is_finished = is_closed || is_begun(frame + 1)?;
            let is_partial = self.read(&frames, frame, is_finished)?;
            let now = PushedView {
                frame,
                angle,
                checksum: (!is_finished).then(|| checksum(&self.pixels)),
            };
            if sent != Some(now) {
                may_be_partial |= is_partial;
                if contents.role == Role::LineIntegrals {
                    self.pixels.iter_mut().for_each(|line| *line = (-*line).exp());
                }
                sink(Arrival::View { view, angle }, &self.pixels)?;
                self.views[view] = Some(now);
            }
        }
        self.send_fields(&fields, usize::MAX, contents.has_writer, sink)?;

        // A writer that is not in SWMR mode leaves no mark, so then everything must have come.
        let has_all_views = self.schedule.count_is_known && self.views_sent() == self.views.len();
        let has_flats = fields[0].is_some() || contents.role == Role::LineIntegrals;
        // The APS adds the angles after closing the file, and only they tell which views were lost.
        let awaits_angles = listed.is_none() && contents.plan.is_some() && !has_all_views;
        self.is_complete = if self.has_seen_writer {
            is_closed && !awaits_angles
        } else {
            has_all_views && has_flats && !may_be_partial && self.has_all(&fields)
        };
        Ok(())
    }

    fn has_all(&self, fields: &[Option<StoredField>; 2]) -> bool {
        fields.iter().zip(self.fields).all(|(field, done)| match field {
            Some(StoredField::Frames(stack, _)) => done == stack.frames(),
            _ => true,
        })
    }

    /// Hands on the flats and darks that were taken before a view, as far as is known.
    fn send_fields(
        &mut self,
        fields: &[Option<StoredField>; 2],
        view: usize,
        has_writer: bool,
        sink: Sink<'_>,
    ) -> Result<()> {
        for (kind, field) in fields.iter().enumerate() {
            let Some(StoredField::Frames(stack, times)) = field else { continue };
            let is_due = |frame: usize| times.as_ref().is_none_or(|times| times[frame] <= view);
            let first = self.fields[kind];
            // Frames of unknown time that turn up among the views are put after them.
            if first >= stack.frames()
                || !is_due(first)
                || times.is_none() && view != 0 && view != usize::MAX
            {
                continue;
            }
            let written = stack.written()?;
            for &frame in written.iter().filter(|&&frame| frame >= first && is_due(frame)) {
                let is_finished = !has_writer || written.last() != Some(&frame);
                // Unlike a view, it could not be replaced.
                if self.read(stack, frame, is_finished)? {
                    break;
                }
                // A blank frame before a written one was skipped by the writer.
                if !stack.looks_blank(&self.pixels) {
                    sink(if kind == 0 { Arrival::Flat } else { Arrival::Dark }, &self.pixels)?;
                }
                self.fields[kind] = frame + 1;
            }
        }
        Ok(())
    }

    /// Reads a frame, with NaN for saturated pixels. In one that may be unfinished, blank rows and
    /// a blank end become NaN too; the result tells whether there were any.
    fn read(&mut self, stack: &Stack, frame: usize, is_finished: bool) -> Result<bool> {
        let [rows, channels] = self.frame_shape;
        stack.read(frame..frame + 1, 0..rows, &mut self.pixels)?;
        let mut is_partial = false;
        if !is_finished {
            let end = self
                .pixels
                .iter()
                .rposition(|&pixel| !stack.looks_blank(&[pixel]))
                .map_or(0, |last| last + 1);
            let (begun, rest) = self.pixels.split_at_mut(end);
            let blank_rows = begun.chunks_mut(channels).filter(|row| stack.looks_blank(row));
            for blank in blank_rows.chain([rest]).filter(|blank| !blank.is_empty()) {
                blank.fill(f32::NAN);
                is_partial = true;
            }
        }
        if let Some(most) = stack.saturation() {
            self.pixels
                .iter_mut()
                .filter(|pixel| **pixel >= most)
                .for_each(|pixel| *pixel = f32::NAN);
        }
        Ok(is_partial)
    }
}

fn checksum(pixels: &[f32]) -> u64 {
    let mut hasher = DefaultHasher::new();
    pixels.iter().for_each(|pixel| pixel.to_bits().hash(&mut hasher));
    hasher.finish()
}

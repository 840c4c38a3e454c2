//! The pushing end of a live scan: frames are checked, binned, and left in their slots.

use std::sync::Mutex;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tomostep_base::memory::filled;
use tomostep_base::parallel::lock;
use tomostep_base::{Result, ensure, error};
use tomostep_geometry::{Beam, Scanner};
use tomostep_options::table::{BACK_TO_BACK, BIN, LOGGED, SCREEN, ZINGERS};
use tomostep_options::{Options, choices};

use super::frame::{Frame, Position};
use super::references::RunningMean;
use super::samples::Samples;
use super::slots::{Capacity, FrameId, Label, Slots};
use crate::binning::Binning;
use crate::noise::NOISE_FLATS;
use crate::stored::flips;

/// Exposures within these bounds keep their ratios within single precision.
const EXPOSURES: std::ops::RangeInclusive<f64> = 1e-15..=1e15;

/// Shared among pushes only.
struct References {
    dark: RunningMean,
    flats: [RunningMean; 2],
    single_flats: usize,
    scratch: Vec<f32>,
    /// The darks and the flats of the scan before, which serve until new ones come.
    inherited: [bool; 2],
}

pub struct Inbox {
    pub(super) slots: Slots,
    pub(super) binning: Binning,
    /// The binned rows that are kept, as they lie in a pushed frame.
    pub(super) rows: Vec<usize>,
    flips_channels: bool,
    pub(super) per_view_flats: bool,
    /// The beam, if the geometry was made from vectors.
    posed_beam: Option<Beam>,
    zingers: bool,
    references: Mutex<References>,
}

impl Inbox {
    /// An inbox that keeps some of a scanner's rows.
    pub(super) fn new(scanner: &Scanner, rows: Vec<usize>, options: &Options) -> Result<Self> {
        let [views, height, channels] = scanner.shape();
        let (pixels, bin) = (rows.len() * channels, options.value(BIN) as usize);
        ensure!(
            !options.flag(LOGGED),
            Unsupported,
            "a live scan is of counts, and takes no 'logged'"
        );
        let [flips_rows, flips_channels] = flips(options);
        let rows = rows.into_iter().map(|row| if flips_rows { height - 1 - row } else { row });
        Ok(Self {
            flips_channels,
            slots: Slots::new(capacity(views, options), pixels)?,
            binning: Binning::new([height * bin, channels * bin], options),
            rows: rows.collect(),
            per_view_flats: options.is(choices::Flats::PerView),
            posed_beam: (!scanner.orbit.poses.is_empty()).then_some(scanner.beam),
            zingers: options.flag(ZINGERS) || options.flag(SCREEN),
            references: Mutex::new(References {
                dark: RunningMean::new(pixels, false)?,
                flats: [RunningMean::new(pixels, true)?, RunningMean::new(pixels, true)?],
                single_flats: 0,
                scratch: filled(pixels, 0.0)?,
                inherited: [false; 2],
            }),
        })
    }

    /// The bytes that an inbox takes for each detector pixel that it keeps.
    pub(super) fn bytes_per_pixel(views: usize, options: &Options) -> usize {
        size_of::<f32>() * (capacity(views, options).buffers() + 1)
            + 3 * RunningMean::BYTES_PER_PIXEL
    }

    pub fn push_view(&self, view: usize, position: Position, frame: Frame) -> Result<()> {
        self.check_view(view, position)?;
        self.publish_view(view, position, frame, self.admit(frame)?);
        Ok(())
    }

    pub fn push_views(&self, views: &[usize], angles: &[f64], frames: Samples) -> Result<()> {
        let count = views.len();
        ensure!(angles.len() == count, Argument, "{count} views come with {} angles", angles.len());
        let placed = || views.iter().zip(angles).map(|(&view, &at)| (view, Position::Angle(at)));
        placed().try_for_each(|(view, position)| self.check_view(view, position))?;
        self.check_open()?;
        let binning = self.fit(frames, count)?;
        let pixels = binning.detector[0] * binning.detector[1];
        for (index, (view, position)) in placed().enumerate() {
            let frame = frames.part(index * pixels..(index + 1) * pixels);
            self.publish_view(view, position, frame.into(), binning);
        }
        Ok(())
    }

    pub fn withdraw_view(&self, view: usize) -> Result<()> {
        self.check_index(view)?;
        self.check_open()?;
        self.slots.withdraw_view(view);
        Ok(())
    }

    pub fn push_dark(&self, frame: Frame) -> Result<()> {
        let binning = self.admit(frame)?;
        let References { dark, scratch, inherited, .. } = &mut *lock(&self.references);
        if std::mem::take(&mut inherited[0]) {
            dark.clear();
        }
        self.copy_rows(frame, binning, scratch);
        if dark.add(scratch, 1.0) {
            let label = Label { frames: dark.kept(), ..Label::default() };
            self.slots.publish(FrameId::Dark, label, |out| dark.read(self.zingers, out));
        }
        Ok(())
    }

    pub fn push_flat(&self, frame: Frame) -> Result<()> {
        let (binning, views) = (self.admit(frame)?, self.slots.capacity.views);
        let References { flats, single_flats, scratch, inherited, .. } =
            &mut *lock(&self.references);
        if std::mem::take(&mut inherited[1]) {
            flats.iter_mut().for_each(RunningMean::clear);
            *single_flats = 0;
            self.slots.withdraw_flats();
        }
        self.copy_rows(frame, binning, scratch);
        let exposure = frame.exposure.unwrap_or(1.0);
        if self.per_view_flats {
            ensure!(*single_flats < views, State, "each of the {views} views has its flat already");
        } else {
            let pushed = self.slots.views_pushed().unwrap_or(views).min(views);
            let half = usize::from(2 * pushed >= views);
            let (mean, id) = (&mut flats[half], [FrameId::EarlyFlat, FrameId::LateFlat][half]);
            if !mean.add(scratch, exposure) {
                return Ok(());
            }
            let (time, exposure) = (pushed as f64 - 0.5, Some(mean.exposure()));
            let label = Label { frames: mean.kept(), position: None, time, exposure };
            self.slots.publish(id, label, |out| mean.read(self.zingers, out));
        }
        if *single_flats < self.slots.capacity.single_flats {
            let label = Label { frames: 1, exposure: Some(exposure), ..Label::default() };
            self.slots
                .publish(FrameId::Flat(*single_flats), label, |out| out.copy_from_slice(scratch));
            *single_flats += 1;
        }
        Ok(())
    }

    pub fn finish(&self) {
        let References { dark, flats, inherited, .. } = &mut *lock(&self.references);
        let left_out = dark.left_out() + flats.iter().map(RunningMean::left_out).sum::<usize>();
        if self.slots.finish(left_out) {
            *inherited = [true; 2];
        }
    }

    /// The views that have been pushed and that the image does not show yet.
    pub fn pending_views(&self) -> usize {
        self.slots.pending_views()
    }

    /// Waits until frames have come or [`Self::set_has_work`] says so; false if the time runs out.
    pub fn wait_for_work(&self, timeout: Duration) -> bool {
        self.slots.wait_for_work(timeout)
    }

    pub fn set_has_work(&self, has_work: bool) {
        self.slots.set_has_work(has_work);
    }

    /// The views that have come since a step last looked.
    pub fn unseen_views(&self) -> usize {
        self.slots.unseen_views.load(Ordering::Relaxed)
    }

    /// Whether the scan was finished with views that no step has seen yet.
    pub fn has_last_views(&self) -> bool {
        self.slots.has_last_views.load(Ordering::Relaxed)
    }

    /// Makes way for the next scan.
    pub(super) fn reset(&self) {
        let mut references = lock(&self.references);
        if !self.slots.reset() {
            references.inherited = [true; 2];
        }
    }

    /// Checks that a frame may be pushed now, and gives its binning.
    pub(super) fn admit(&self, frame: Frame) -> Result<Binning> {
        self.check_open()?;
        if let Some(exposure) = frame.exposure.filter(|exposure| !EXPOSURES.contains(exposure)) {
            return Err(error!(Argument, "an exposure must be from 1e-15 to 1e15, not {exposure}"));
        }
        let Some(stride) = frame.row_stride else { return self.fit(frame.samples, 1) };
        // A binned shape does not tell a detector that is lower than one bin from one that is not.
        let ([rows, channels], length) = (self.binning.detector, frame.samples.len());
        let rows = if self.binning.shape()[0] == 1 {
            length.div_ceil(stride.max(1)).clamp(1, rows)
        } else {
            rows
        };
        ensure!(
            stride >= channels,
            Argument,
            "the row stride is {stride} samples, less than the {channels} channels of a row"
        );
        let needed = (rows - 1).saturating_mul(stride).saturating_add(channels);
        ensure!(
            length >= needed,
            Argument,
            "{length} values were pushed, and {rows} rows of {channels} at a stride of {stride} take {needed}"
        );
        let bin = [self.binning.bin[0].min(rows), self.binning.bin[1]];
        Ok(Binning { detector: [rows, stride], bin })
    }

    /// The binning of each of `count` frames that lie one after another.
    fn fit(&self, frames: Samples, count: usize) -> Result<Binning> {
        let length = frames.len();
        let fitting = length.checked_div(count).filter(|pixels| pixels * count == length);
        let fitting = fitting.and_then(|pixels| self.binning.fitting(pixels));
        fitting.or((count == 0 && length == 0).then_some(self.binning)).ok_or_else(|| {
            let [rows, channels] = self.binning.detector;
            error!(Argument, "{length} values were pushed for {count} x {rows} x {channels} pixels")
        })
    }

    fn check_open(&self) -> Result<()> {
        self.slots.views_pushed().map(drop).ok_or_else(|| match self.slots.capacity.scans {
            1 => error!(
                State,
                "the scan is finished; reset the session to start the next one, or prepare it with 'back-to-back' on"
            ),
            _ => error!(State, "two finished scans are held; reset the session to make room"),
        })
    }

    fn check_index(&self, view: usize) -> Result<()> {
        let planned = self.slots.capacity.views;
        ensure!(view < planned, Argument, "view {view} is not among the {planned} planned");
        Ok(())
    }

    fn check_view(&self, view: usize, position: Position) -> Result<()> {
        self.check_index(view)?;
        match (position, self.posed_beam) {
            (Position::Angle(angle), _) if angle.is_finite() => Ok(()),
            (Position::Angle(angle), _) => {
                Err(error!(Argument, "the angle of view {view} is {angle}"))
            }
            (Position::Pose(pose), Some(beam)) => pose.check(view, beam == Beam::Parallel),
            (Position::Pose(_), None) => Err(error!(
                Argument,
                "view {view} comes with vectors, but the geometry was made from angles; make it from the planned vectors"
            )),
        }
    }

    pub(super) fn copy_rows(&self, frame: Frame, binning: Binning, out: &mut [f32]) {
        frame.samples.copy_rows(binning, &self.rows, out);
        if self.flips_channels {
            out.chunks_exact_mut(out.len() / self.rows.len()).for_each(<[f32]>::reverse);
        }
    }

    fn publish_view(&self, view: usize, position: Position, frame: Frame, binning: Binning) {
        let (position, exposure) = (Some(position), frame.exposure);
        let label = Label { frames: 1, position, exposure, ..Label::default() };
        self.slots.publish(FrameId::View(view), label, |out| {
            self.copy_rows(frame, binning, out);
        });
    }
}

fn capacity(views: usize, options: &Options) -> Capacity {
    Capacity {
        views,
        single_flats: if options.is(choices::Flats::PerView) { views } else { NOISE_FLATS },
        scans: 1 + usize::from(options.flag(BACK_TO_BACK)),
    }
}

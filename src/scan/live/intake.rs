//! The step's end of a live scan: what has arrived, calibrated by what is known so far.

use std::ops::Range;
use std::sync::Arc;

use tomostep_base::memory::{filled, reserved};
use tomostep_base::warnings::Warnings;
use tomostep_base::{Finding, FindingKind, Result};
use tomostep_geometry::Scanner;
use tomostep_options::Options;
use tomostep_options::table::{CENTER, GAIN};

use super::fields::CurrentFields;
use super::frame::Position;
use super::inbox::Inbox;
use super::presets::{background, each_frame};
use super::reader::Reader;
use super::slots::FrameId;
use crate::angles::{self, AngleOrder};
use crate::axis::{self, MOST_CENTER_ERROR, Scratch};
use crate::fields::air_level;
use crate::gain::trial_gain;
use crate::noise::{self, NOISE_FLATS, NoiseModel};
use crate::rays::{Converter, Piece};
use crate::sampling::sample_rows;
use crate::survey::given_uncertainty;
use crate::transmission::Scan;

/// Nothing here allocates after [`Intake::new`].
pub struct Intake {
    inbox: Arc<Inbox>,
    fields: CurrentFields,
    converter: Converter,
    /// Where the solved rows and the sample's lie among those that the inbox keeps.
    solved: Vec<usize>,
    sampled: Vec<usize>,
    /// The sample's rows on the detector.
    sample_rows: Vec<usize>,
    states: Vec<State>,
    measures_gain: bool,
    finds_center: bool,
    /// Present if the center was left to be found.
    axis: Option<Scratch>,
    center_error: f64,
    /// A few rows of every view, as of the latest review. Absent views have no weight.
    sample: Piece,
    flat_sample: Piece,
    order: AngleOrder,
    levels: Vec<f64>,
    /// Of the sample's views.
    exposures: Vec<Option<f64>>,
    review: Review,
    /// The flats and darks that a finished scan has left out of its means.
    left_out: usize,
}

/// The next part of a review.
#[derive(Clone, Copy)]
enum Review {
    Fetch,
    Gain,
    Convert,
    Axis,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Absent,
    /// Pushed, or calibrated by what has since changed.
    Due,
    Taken,
    /// Its rays are yet to lose their weight.
    Withdrawn,
}

/// What [`Intake::collect`] found.
pub struct Arrivals {
    /// All the views so far.
    pub views: usize,
    /// Whether any are new, or replaced.
    pub has_views: bool,
    /// Whether one that had come has been withdrawn.
    pub has_withdrawals: bool,
    /// Whether the flat or the dark has changed.
    pub has_fields: bool,
    /// Whether these are the last.
    pub finished: bool,
}

impl Intake {
    /// `scan` holds no views; its flats and darks serve until others are pushed.
    pub fn new(
        scan: &Scan,
        scanner: &Scanner,
        rows: Range<usize>,
        options: &Options,
        warnings: &Warnings,
    ) -> Result<Self> {
        // Planned angles that are all alike are no fault: the measured ones may differ.
        let _ = angles::check(&scanner.angles, warnings);
        let shape @ [views, _, channels] = scanner.shape();
        let (sample_rows, kept) = (sample_rows(shape), kept_rows(shape, rows.clone()));
        let among_kept = |row: usize| kept.partition_point(|&other| other < row);
        let solved = rows.map(among_kept).collect();
        let sampled: Vec<_> = sample_rows.iter().copied().map(among_kept).collect();
        let mut fields = CurrentFields::new(kept.len(), channels)?;
        let inbox = Arc::new(Inbox::new(scanner, kept, options)?);
        each_frame(&scan.darks, &inbox, |frame| inbox.push_dark(frame.into()))?;
        each_frame(&scan.flats, &inbox, |frame| inbox.push_flat(frame.into()))?;
        inbox.reset();
        fields.background = background(&scan.background, &inbox, views)?;
        let (mut sample, mut flat_sample) = (Piece::default(), Piece::default());
        sample.resize([views, sampled.len(), channels], scan.background.is_some())?;
        flat_sample.resize([NOISE_FLATS, sampled.len(), channels], false)?;
        let finds_center = !options.is_set(CENTER) && scanner.orbit.poses.is_empty();
        Ok(Self {
            converter: Converter::new(options.number(GAIN).unwrap_or(1.0), options)?,
            states: filled(views, State::Absent)?,
            measures_gain: !options.is_set(GAIN),
            axis: finds_center.then(|| Scratch::new(scanner, &sample_rows)).transpose()?,
            finds_center,
            center_error: given_uncertainty(options),
            order: AngleOrder::with_capacity(views)?,
            levels: reserved(sampled.len() * channels)?,
            exposures: filled(views, None)?,
            review: Review::Fetch,
            left_out: 0,
            inbox,
            fields,
            solved,
            sampled,
            sample_rows,
            sample,
            flat_sample,
        })
    }

    pub fn bytes(scanner: &Scanner, rows: Range<usize>, options: &Options) -> usize {
        let shape @ [views, _, channels] = scanner.shape();
        let per_pixel = Inbox::bytes_per_pixel(views, options) + CurrentFields::BYTES_PER_PIXEL;
        let per_sampled_pixel = 3 * size_of::<f32>() * (views + NOISE_FLATS + 2);
        channels
            * (kept_rows(shape, rows).len() * per_pixel
                + sample_rows(shape).len() * per_sampled_pixel)
            + Scratch::bytes(scanner, sample_rows(shape).len())
    }

    pub fn inbox(&self) -> &Arc<Inbox> {
        &self.inbox
    }

    pub fn gain(&self) -> f64 {
        f64::from(self.converter.gain)
    }

    pub fn center_uncertainty(&self) -> f64 {
        self.center_error
    }

    pub fn sample(&self) -> &Piece {
        &self.sample
    }

    pub fn has_view(&self, view: usize) -> bool {
        matches!(self.states[view], State::Due | State::Taken)
    }

    /// Stops looking for the center, which the caller has set.
    pub fn keep_center(&mut self) {
        (self.finds_center, self.center_error) = (false, 0.0);
    }

    /// Notes what has been pushed since the last call, and tells `on_view` of each new view.
    pub fn collect(&mut self, mut on_view: impl FnMut(usize)) -> Arrivals {
        let left_out = self.inbox.slots.begin_look();
        self.left_out = left_out.unwrap_or(0);
        let has_fields = self.fields.update(&self.inbox.slots);
        if has_fields {
            self.recalibrate_all();
        }
        let (mut has_views, mut has_withdrawals) = (false, false);
        for view in 0..self.states.len() {
            let (slots, had_view) = (&self.inbox.slots, self.has_view(view));
            let has_flat =
                self.inbox.per_view_flats && slots.take_change(FrameId::Flat(view)).is_some();
            match slots.take_change(FrameId::View(view)).or((has_flat && had_view).then_some(true))
            {
                Some(true) => {
                    (self.states[view], has_views) = (State::Due, true);
                    on_view(view);
                }
                Some(false) if had_view => {
                    (self.states[view], has_withdrawals) = (State::Withdrawn, true);
                }
                _ => {}
            }
        }
        let views = (0..self.states.len()).filter(|&view| self.has_view(view)).count();
        Arrivals { views, has_views, has_withdrawals, has_fields, finished: left_out.is_some() }
    }

    /// Notes that the image shows every view that has been collected.
    pub fn mark_taken_in(&self) {
        self.inbox.slots.mark_taken_in();
    }

    /// Whether [`Self::take`] has something new to give of a view.
    pub fn is_due(&self, view: usize) -> bool {
        matches!(self.states[view], State::Due | State::Withdrawn)
    }

    /// Calibrates a view into `frame`, a piece of one view, and tells where it was measured. A view
    /// that has been withdrawn has no position, and rays without weight.
    pub fn take(&mut self, view: usize, frame: &mut Piece) -> Option<Position> {
        let reader = Reader { inbox: &self.inbox, fields: &self.fields, rows: &self.solved };
        let label = reader.fetch(FrameId::View(view), frame, 0).unwrap_or_default();
        reader.convert((view, label.exposure), &self.converter, frame, 0);
        self.states[view] = if self.has_view(view) { State::Taken } else { State::Absent };
        label.position
    }

    /// Does the next part of measuring again, from all the views so far, the flat if none has
    /// come, the gain, and the scanner's center. Returns true after the last part.
    pub fn review(&mut self, scanner: &mut Scanner) -> bool {
        let part = self.review;
        self.review = match part {
            Review::Fetch => {
                self.fetch_sample(scanner);
                if self.lacks_flat() {
                    let pixels = self.sample.rows * self.sample.channels;
                    let air = air_level(&self.sample.counts, pixels, &mut self.levels);
                    self.fields.assume_flat(air);
                    self.recalibrate_all();
                }
                if self.measures_gain { Review::Gain } else { Review::Convert }
            }
            Review::Gain => {
                let gain = self.measure_gain(scanner) as f32;
                if std::mem::replace(&mut self.converter.gain, gain) != gain {
                    self.recalibrate_all();
                }
                Review::Convert
            }
            Review::Convert => {
                self.convert_sample(None, scanner);
                Review::Axis
            }
            Review::Axis => {
                self.find_center(scanner);
                Review::Fetch
            }
        };
        matches!(part, Review::Axis)
    }

    /// Tells what is doubtful about a scan that has ended. Fixed texts need no allocation.
    pub fn warn(&self, warnings: &Warnings) {
        let doubts = [
            (
                self.lacks_flat(),
                FindingKind::Flats,
                "no usable flat was pushed, so the brightest channels are taken for air",
            ),
            (
                self.left_out > 0,
                FindingKind::Flats,
                "some flat or dark frames differ from the rest and are left out",
            ),
            (
                self.fields.is_drifting(),
                FindingKind::Flats,
                "the flats change during the scan, so they are interpolated in time",
            ),
            (
                self.finds_center && self.center_error > MOST_CENTER_ERROR,
                FindingKind::Center,
                "the rotation center is uncertain; check the image, and set 'center' if it is known",
            ),
        ];
        for (_, kind, message) in doubts.into_iter().filter(|doubt| doubt.0) {
            warnings.report(Finding::fixed(kind, message, &[]));
        }
    }

    /// Forgets the views. The flats, the darks and what was measured serve until replaced.
    pub fn reset(&mut self) {
        self.inbox.reset();
        self.states.fill(State::Absent);
        self.review = Review::Fetch;
    }

    fn lacks_flat(&self) -> bool {
        !self.fields.has_flat && !self.inbox.per_view_flats
    }

    fn find_center(&mut self, scanner: &mut Scanner) {
        let Some(scratch) = self.axis.as_mut().filter(|_| self.finds_center) else { return };
        let tilt = Some(scanner.tilt);
        let axis = axis::find(&self.sample, &self.sample_rows, &self.order, scanner, tilt, scratch);
        let axis = axis.filter(|axis| axis.is_informative(scanner.channels));
        self.center_error = axis.map_or(scanner.channels as f64 / 4.0, |axis| axis.center_error);
        scanner.center = axis.map_or(scanner.center, |axis| axis.center);
    }

    fn recalibrate_all(&mut self) {
        self.states
            .iter_mut()
            .filter(|state| **state == State::Taken)
            .for_each(|state| *state = State::Due);
    }

    /// Fills the sample with raw counts.
    fn fetch_sample(&mut self, scanner: &mut Scanner) {
        let reader = Reader { inbox: &self.inbox, fields: &self.fields, rows: &self.sampled };
        for (view, exposure) in self.exposures.iter_mut().enumerate() {
            let label =
                reader.fetch(FrameId::View(view), &mut self.sample, view).unwrap_or_default();
            *exposure = label.exposure;
            if let (Some(Position::Angle(angle)), []) = (label.position, &scanner.orbit.poses[..]) {
                scanner.angles[view] = angle;
            }
        }
    }

    /// Calibrates the sample's raw counts, with the scan's converter unless another is given.
    fn convert_sample(&mut self, converter: Option<&Converter>, scanner: &Scanner) {
        let reader = Reader { inbox: &self.inbox, fields: &self.fields, rows: &self.sampled };
        for (view, &exposure) in self.exposures.iter().enumerate() {
            let converter = converter.unwrap_or(&self.converter);
            reader.convert((view, exposure), converter, &mut self.sample, view);
        }
        self.order.sort(&self.sample, &scanner.angles);
    }

    /// As a survey does. The sample holds raw counts, before and after.
    fn measure_gain(&mut self, scanner: &mut Scanner) -> f64 {
        let reader = Reader { inbox: &self.inbox, fields: &self.fields, rows: &self.sampled };
        let trial = trial_gain(&self.sample.counts);
        let converter = Converter::plain(trial);
        let mut flats = 0;
        while !self.inbox.per_view_flats
            && flats < NOISE_FLATS
            && let Some(label) = reader.fetch(FrameId::Flat(flats), &mut self.flat_sample, flats)
        {
            reader.convert((0, label.exposure), &converter, &mut self.flat_sample, flats);
            flats += 1;
        }
        let frames: [usize; NOISE_FLATS] = std::array::from_fn(|frame| frame);
        if let Some(excess) = noise::excess_variance_of_flats(&self.flat_sample, &frames[..flats]) {
            return noise::gain(trial, Some(excess));
        }
        self.convert_sample(Some(&converter), scanner);
        let excess = noise::excess_variance(&self.sample, &self.order.views, NoiseModel::Poisson);
        self.fetch_sample(scanner);
        noise::gain(trial, excess)
    }
}

fn kept_rows(shape: [usize; 3], solved: Range<usize>) -> Vec<usize> {
    let mut rows: Vec<_> = solved.chain(sample_rows(shape)).collect();
    rows.sort_unstable();
    rows.dedup();
    rows
}

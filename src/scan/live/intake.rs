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
use super::review::Review;
use super::screen::LiveScreen;
use super::slots::FrameId;
use crate::angles::{self, AngleOrder};
use crate::axis::{MOST_CENTER_ERROR, Scratch};
use crate::noise::NOISE_FLATS;
use crate::phase::{PhaseFilter, Retrieval};
use crate::rays::{Converter, Piece};
use crate::reader::reject_spots;
use crate::sampling::sample_rows;
use crate::survey::given_uncertainty;
use crate::transmission::Scan;

/// Nothing here allocates after [`Intake::new`].
pub struct Intake {
    pub(super) inbox: Arc<Inbox>,
    pub(super) fields: CurrentFields,
    pub(super) converter: Converter,
    /// Where the solved rows and the sample's lie among those that the inbox keeps.
    pub(super) solved: Vec<usize>,
    pub(super) sampled: Vec<usize>,
    /// The sample's rows on the detector.
    pub(super) sample_rows: Vec<usize>,
    states: Vec<State>,
    pub(super) measures_gain: bool,
    pub(super) finds_center: bool,
    /// Present if the center was left to be found.
    pub(super) axis: Option<Scratch>,
    pub(super) center_error: f64,
    /// A few rows of every view, as of the latest review. Absent views have no weight.
    pub(super) sample: Piece,
    pub(super) flat_sample: Piece,
    pub(super) order: AngleOrder,
    pub(super) levels: Vec<f64>,
    /// Of the sample's views.
    pub(super) exposures: Vec<Option<f64>>,
    pub(super) review: Review,
    /// The flats and darks that a finished scan has left out of its means.
    pub(super) left_out: usize,
    pub(super) screen: LiveScreen,
    /// All the kept rows, and room for one view of them.
    pub(super) kept: Vec<usize>,
    pub(super) whole_frame: Piece,
    /// The solved rows of the views before and after the one that is being taken.
    neighbors: Piece,
    /// If there is any, all rows are kept, and a view is read whole.
    pub(super) retrieval: Option<Retrieval>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Absent,
    /// Pushed, or calibrated by what has since changed.
    Due,
    /// A view that had no neighbor yet could not be searched for spots.
    Taken {
        is_lone: bool,
    },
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
        let _ = angles::check(scanner, warnings);
        let shape @ [views, _, channels] = scanner.shape();
        let (sample_rows, kept) = (sample_rows(shape), kept_rows(scanner, rows.clone(), options));
        let among_kept = |row: usize| kept.partition_point(|&other| other < row);
        let solved: Vec<_> = rows.map(among_kept).collect();
        let sampled: Vec<_> = sample_rows.iter().copied().map(among_kept).collect();
        let mut fields = CurrentFields::new(kept.len(), channels)?;
        let screen = LiveScreen::new(scan, scanner, &kept, options)?;
        let (mut whole_frame, mut neighbors) = (Piece::default(), Piece::default());
        whole_frame.resize([1, kept.len(), channels], scan.background.is_some())?;
        let mut converter = Converter::new(options.number(GAIN).unwrap_or(1.0), options)?;
        let whole = ([scanner.rows, channels], scanner.rows);
        let retrieval = PhaseFilter::of(scanner, options)
            .map(|filter| Retrieval::new(filter, whole, &mut converter, options))
            .transpose()?;
        let read_rows = if retrieval.is_some() { kept.len() } else { solved.len() };
        neighbors.resize([2, read_rows, channels], scan.background.is_some())?;
        let all_kept = (0..kept.len()).collect();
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
            converter,
            retrieval,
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
            kept: all_kept,
            screen,
            whole_frame,
            neighbors,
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
        let per_pixel = Inbox::bytes_per_pixel(views, options)
            + CurrentFields::BYTES_PER_PIXEL
            + LiveScreen::BYTES_PER_PIXEL
            + 9 * size_of::<f32>();
        let per_sampled_pixel = 3 * size_of::<f32>() * (views + NOISE_FLATS + 2);
        channels
            * (kept_rows(scanner, rows, options).len() * per_pixel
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

    /// The sample's rows on the detector.
    pub fn sample_rows(&self) -> &[usize] {
        &self.sample_rows
    }

    pub fn has_view(&self, view: usize) -> bool {
        matches!(self.states[view], State::Due | State::Taken { .. })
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
                    for other in [view.wrapping_sub(1), view + 1] {
                        if self.states.get(other) == Some(&State::Taken { is_lone: true }) {
                            self.states[other] = State::Due;
                        }
                    }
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
        let (inbox, fields, converter) = (&*self.inbox, &self.fields, &self.converter);
        if self.screen.follows_air() && !self.screen.marks.offsets[view].is_nan() {
            let reader = Reader { inbox, fields, marks: &self.screen.given, rows: &self.sampled };
            reader.read(view, converter, &mut self.sample, view);
            self.screen.follow_air(&self.sample, view);
        }
        let arrived = |other: usize| {
            matches!(self.states.get(other), Some(State::Due | State::Taken { .. }))
                .then_some(other)
        };
        let sides = [view.wrapping_sub(1), view + 1].map(arrived);
        let (rows, read) = match self.retrieval {
            Some(_) => (&self.kept, &mut self.whole_frame),
            None => (&self.solved, &mut *frame),
        };
        let reader = Reader { inbox, fields, marks: &self.screen.marks, rows };
        let label = reader.read(view, converter, read, 0);
        let mut is_lone = true;
        if let Some(least) = self.screen.least_spot() {
            for (side, other) in sides.into_iter().enumerate() {
                other.map(|other| reader.read(other, converter, &mut self.neighbors, side));
            }
            let others = [0, 1].map(|side| sides[side].map(|_| self.neighbors.view(side)));
            self.screen.spots += reject_spots(read, others, least);
            is_lone = sides == [None; 2];
        }
        if let Some(retrieval) = &self.retrieval {
            retrieval.apply(&mut self.whole_frame);
            frame.copy_rows(0, (&self.whole_frame, 0), self.solved.iter().copied());
        }
        self.states[view] = match self.has_view(view) {
            true => State::Taken { is_lone: is_lone && self.screen.is_on },
            false => State::Absent,
        };
        label.position
    }

    /// Whether a view has come, and gets weight.
    pub fn has_weight(&self, view: usize) -> bool {
        self.has_view(view) && !self.screen.marks.offsets[view].is_nan()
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
        self.screen.warn(warnings);
    }

    /// Forgets the views. The flats, the darks and what was measured serve until replaced.
    pub fn reset(&mut self) {
        self.inbox.reset();
        self.states.fill(State::Absent);
        self.screen.reset();
        self.review = Review::Fetch;
    }

    pub(super) fn lacks_flat(&self) -> bool {
        !self.fields.has_flat && !self.inbox.per_view_flats
    }

    pub(super) fn recalibrate_all(&mut self) {
        self.states
            .iter_mut()
            .filter(|state| matches!(state, State::Taken { .. }))
            .for_each(|state| *state = State::Due);
    }
}

fn kept_rows(scanner: &Scanner, solved: Range<usize>, options: &Options) -> Vec<usize> {
    let read = PhaseFilter::of(scanner, options).map_or(solved, |_| 0..scanner.rows);
    let mut rows: Vec<_> = read.chain(sample_rows(scanner.shape())).collect();
    rows.sort_unstable();
    rows.dedup();
    rows
}

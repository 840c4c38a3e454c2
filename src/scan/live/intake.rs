//! The step's end of a live scan: what has arrived, calibrated by what is known so far.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use tomostep_base::Result;
use tomostep_base::memory::{filled, reserved};
use tomostep_base::warnings::Warnings;
use tomostep_geometry::Scanner;
use tomostep_options::Options;
use tomostep_options::table::{CENTER, GAIN};

use super::fields::CurrentFields;
use super::inbox::{FrameId, Inbox};
use super::presets::{background, each_frame};
use crate::angles::AngleOrder;
use crate::axis::{self, Scratch};
use crate::fields::air_level;
use crate::gain::trial_gain;
use crate::noise::{self, NOISE_FLATS, NoiseModel};
use crate::rays::{Converter, Piece, Rays};
use crate::sampling::sample_rows;
use crate::survey::{MOST_CENTER_ERROR, given_uncertainty};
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
    /// Present if the center is to be found.
    axis: Option<Scratch>,
    center_error: f64,
    /// A few rows of every view, as of the latest review. Absent views have no weight.
    sample: Piece,
    flat_sample: Piece,
    order: AngleOrder,
    levels: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Absent,
    /// Pushed, or calibrated by what has since changed.
    Due,
    Taken,
}

/// What [`Intake::collect`] found.
pub struct Arrivals {
    /// All the views so far.
    pub views: usize,
    /// Whether any are new, or replaced.
    pub has_views: bool,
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
    ) -> Result<Self> {
        let shape @ [views, _, channels] = scanner.shape();
        let (sample_rows, kept) = (sample_rows(shape), kept_rows(shape, rows.clone()));
        let among_kept = |row: usize| kept.partition_point(|&other| other < row);
        let solved = rows.map(among_kept).collect();
        let sampled: Vec<_> = sample_rows.iter().copied().map(among_kept).collect();
        let mut fields = CurrentFields::new(kept.len(), channels)?;
        let inbox = Arc::new(Inbox::new(shape, kept, options)?);
        each_frame(&scan.darks, &inbox, |frame| inbox.push_dark(frame))?;
        each_frame(&scan.flats, &inbox, |frame| inbox.push_flat(frame))?;
        inbox.reset();
        fields.background = background(&scan.background, &inbox, views)?;
        let (mut sample, mut flat_sample) = (Piece::default(), Piece::default());
        sample.resize([views, sampled.len(), channels], scan.background.is_some())?;
        flat_sample.resize([NOISE_FLATS, sampled.len(), channels], false)?;
        let finds_center = !options.is_set(CENTER);
        Ok(Self {
            converter: Converter::new(options.number(GAIN).unwrap_or(1.0), options)?,
            states: filled(views, State::Absent)?,
            measures_gain: !options.is_set(GAIN),
            axis: finds_center.then(|| Scratch::new(sampled.len(), channels)).transpose()?,
            center_error: given_uncertainty(options),
            order: AngleOrder::with_capacity(views)?,
            levels: reserved(sampled.len() * channels)?,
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
        self.states[view] != State::Absent
    }

    /// Notes what has been pushed since the last call, and tells `on_view` of each new view.
    pub fn collect(&mut self, mut on_view: impl FnMut(usize)) -> Arrivals {
        self.inbox.has_last_views.store(false, Ordering::Relaxed);
        // Asked first, so that no frame can slip in between the last look and the end.
        let finished = self.inbox.is_finished();
        let has_fields = self.fields.update(&self.inbox);
        if has_fields {
            self.recalibrate_all();
        }
        let mut has_views = false;
        for (view, state) in self.states.iter_mut().enumerate() {
            let has_flat = self.inbox.per_view_flats && self.inbox.take_change(FrameId::Flat(view));
            if self.inbox.take_change(FrameId::View(view)) || has_flat && *state != State::Absent {
                (*state, has_views) = (State::Due, true);
                on_view(view);
            }
        }
        let views = self.states.iter().filter(|&&state| state != State::Absent).count();
        Arrivals { views, has_views, has_fields, finished }
    }

    /// Calibrates a view that is due into `frame`, a piece of one view, and gives its angle.
    pub fn take(&mut self, view: usize, frame: &mut Piece) -> Option<f64> {
        if self.states[view] != State::Due {
            return None;
        }
        self.states[view] = State::Taken;
        let reader = Reader { inbox: &self.inbox, fields: &self.fields, rows: &self.solved };
        let angle = reader.fetch(FrameId::View(view), frame, 0);
        reader.convert(view, &self.converter, frame, 0);
        angle
    }

    /// Measures again, from all the views so far, the gain, the flat if none has come, and the
    /// scanner's center.
    pub fn review(&mut self, scanner: &mut Scanner) {
        self.fetch_sample(scanner);
        let lacks_flat = !self.fields.has_flat && !self.inbox.per_view_flats;
        if lacks_flat {
            let pixels = self.sample.rows * self.sample.channels;
            self.fields.assume_flat(air_level(&self.sample.counts, pixels, &mut self.levels));
        }
        if self.measures_gain {
            self.converter.gain = self.measure_gain(scanner) as f32;
        }
        if lacks_flat || self.measures_gain {
            self.recalibrate_all();
        }
        let reader = Reader { inbox: &self.inbox, fields: &self.fields, rows: &self.sampled };
        (0..scanner.views())
            .for_each(|view| reader.convert(view, &self.converter, &mut self.sample, view));
        self.order.sort(&self.sample, &scanner.angles);

        let Some(scratch) = &mut self.axis else { return };
        let tilt = Some(scanner.tilt);
        let axis = axis::find(&self.sample, &self.sample_rows, &self.order, scanner, tilt, scratch);
        let axis = axis.filter(|axis| axis.is_informative(scanner.channels));
        self.center_error = axis.map_or(scanner.channels as f64 / 4.0, |axis| axis.center_error);
        scanner.center = axis.map_or(scanner.center, |axis| axis.center);
    }

    /// Tells what is doubtful about a scan that has ended. Fixed texts need no allocation.
    pub fn warn(&self, warnings: &Warnings) {
        let doubts = [
            (
                !self.fields.has_flat && !self.inbox.per_view_flats,
                "no usable flat was pushed, so the brightest channels are taken for air",
            ),
            (
                self.inbox.left_out() > 0,
                "some flat or dark frames differ from the rest and are left out",
            ),
            (
                self.fields.is_drifting(),
                "the flats change during the scan, so they are interpolated in time",
            ),
            (
                self.axis.is_some() && self.center_error > MOST_CENTER_ERROR,
                "the rotation center is uncertain; check the image, and set 'center' if it is known",
            ),
        ];
        doubts.into_iter().filter(|doubt| doubt.0).for_each(|doubt| warnings.warn(doubt.1));
    }

    /// Forgets the views. The flats, the darks and what was measured serve until replaced.
    pub fn reset(&mut self) {
        self.inbox.reset();
        self.states.fill(State::Absent);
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
        for (view, angle) in scanner.angles.iter_mut().enumerate() {
            *angle = reader.fetch(FrameId::View(view), &mut self.sample, view).unwrap_or(*angle);
        }
    }

    /// As a survey does. The sample holds raw counts, before and after.
    fn measure_gain(&mut self, scanner: &mut Scanner) -> f64 {
        let reader = Reader { inbox: &self.inbox, fields: &self.fields, rows: &self.sampled };
        let trial = trial_gain(&self.sample.counts);
        let converter = Converter::plain(trial);
        let mut flats = 0;
        while !self.inbox.per_view_flats
            && flats < NOISE_FLATS
            && reader.fetch(FrameId::Flat(flats), &mut self.flat_sample, flats).is_some()
        {
            reader.convert(0, &converter, &mut self.flat_sample, flats);
            flats += 1;
        }
        let frames: [usize; NOISE_FLATS] = std::array::from_fn(|frame| frame);
        if let Some(excess) = noise::excess_variance_of_flats(&self.flat_sample, &frames[..flats]) {
            return noise::gain(trial, Some(excess));
        }
        (0..scanner.views())
            .for_each(|view| reader.convert(view, &converter, &mut self.sample, view));
        self.order.sort(&self.sample, &scanner.angles);
        let excess = noise::excess_variance(&self.sample, &self.order.views, NoiseModel::Poisson);
        self.fetch_sample(scanner);
        noise::gain(trial, excess)
    }
}

/// Reads some of the kept rows into one view of a piece.
struct Reader<'a> {
    inbox: &'a Inbox,
    fields: &'a CurrentFields,
    rows: &'a [usize],
}

impl Reader<'_> {
    /// Copies raw counts, or NaN if there are none, and gives their angle.
    fn fetch(&self, id: FrameId, piece: &mut Piece, view: usize) -> Option<f64> {
        let rays = piece.rays_of(view);
        self.copy(id, &mut piece.counts[rays])
    }

    fn copy(&self, id: FrameId, out: &mut [f32]) -> Option<f64> {
        let channels = out.len() / self.rows.len();
        let label = self.inbox.read(id, |frame, label, _| {
            for (out, &row) in out.chunks_exact_mut(channels).zip(self.rows) {
                out.copy_from_slice(self.fields.row(frame, row));
            }
            label
        });
        if label.is_none() {
            out.fill(f32::NAN);
        }
        label
    }

    /// Calibrates raw counts that were taken at the time of view `time`.
    fn convert(&self, time: usize, converter: &Converter, piece: &mut Piece, view: usize) {
        if self.inbox.per_view_flats {
            let rays = piece.rays_of(view);
            self.copy(FrameId::Flat(time), &mut piece.lines[rays]);
        }
        for (index, &row) in self.rows.iter().enumerate() {
            let span = piece.span(view, index);
            let (counts, lines) = (&mut piece.counts[span.clone()], &mut piece.lines[span.clone()]);
            if !self.inbox.per_view_flats {
                self.fields.flat(time, row, lines);
            }
            let background = piece.background.get_mut(span).unwrap_or_default();
            self.fields.convert(converter, row, Rays { counts, lines, background });
        }
    }
}

fn kept_rows(shape: [usize; 3], solved: Range<usize>) -> Vec<usize> {
    let mut rows: Vec<_> = solved.chain(sample_rows(shape)).collect();
    rows.sort_unstable();
    rows.dedup();
    rows
}

//! Measuring a live scan again from all its views so far, in parts that a step can stop between.

use tomostep_geometry::Scanner;

use super::frame::Position;
use super::intake::Intake;
use super::reader::Reader;
use super::slots::FrameId;
use crate::axis;
use crate::fields::air_level;
use crate::gain::trial_gain;
use crate::noise::{self, NOISE_FLATS, NoiseModel};
use crate::rays::Converter;
use crate::reader::reject_spots;
use crate::statistics::spread;

/// Until the scan is complete, a smaller change is not worth calibrating every view again.
const GAIN_PLAY: f32 = 0.1;

/// The next part of a review.
#[derive(Clone, Copy)]
pub(super) enum Review {
    Fetch,
    Gain,
    Views,
    /// One of the views that show the faulty pixels.
    Census {
        done: usize,
        all: usize,
    },
    /// Until the axis is known, all that stays in one pixel is taken for a fault.
    Pixels {
        has_axis: bool,
    },
    Axis {
        is_last: bool,
    },
    /// The phase of one view of the sample.
    Retrieval(usize),
}

impl Intake {
    /// Does the next part of measuring the flat if none has come, the gain, the faults and the
    /// scanner's center. Returns true after the last part.
    pub fn review(&mut self, scanner: &mut Scanner, is_complete: bool) -> bool {
        self.review = match self.review {
            Review::Fetch => {
                self.fetch_sample(scanner);
                if self.lacks_flat() {
                    let pixels = self.sample.rows * self.sample.channels;
                    let air = air_level(&self.sample.counts, pixels, &mut self.levels);
                    self.fields.assume_flat(air);
                    self.recalibrate_all();
                }
                if self.measures_gain { Review::Gain } else { Review::Views }
            }
            Review::Gain => {
                let gain = self.measure_gain(scanner) as f32;
                let play = if is_complete { 0.0 } else { GAIN_PLAY * gain };
                if (gain - self.converter.gain).abs() > play {
                    self.converter.gain = gain;
                    self.recalibrate_all();
                }
                Review::Views
            }
            Review::Views => {
                self.convert_sample(&Converter::plain(self.gain()), false, scanner);
                if self.screen.judge_views(&self.sample, scanner) {
                    self.recalibrate_all();
                }
                let views = self.views_with_weight().count();
                Review::Census { done: 0, all: self.screen.begin_census(views) }
            }
            Review::Census { done, all } if done < all => {
                self.count_view(done, all);
                Review::Census { done: done + 1, all }
            }
            Review::Census { .. } => Review::Pixels { has_axis: !self.finds_center },
            Review::Pixels { has_axis } => {
                let has_changed = self.screen.judge_pixels(has_axis.then_some(scanner));
                if has_changed {
                    self.recalibrate_all();
                }
                match has_axis && self.finds_center && !has_changed {
                    true => Review::Retrieval(0),
                    false => {
                        self.screen_sample(scanner);
                        Review::Axis { is_last: has_axis }
                    }
                }
            }
            Review::Axis { is_last } => {
                self.find_center(scanner);
                if is_last { Review::Retrieval(0) } else { Review::Pixels { has_axis: true } }
            }
            Review::Retrieval(view) => match &self.retrieval {
                Some(retrieval) if view < self.sample.views => {
                    let (inbox, fields, marks) = (&*self.inbox, &self.fields, &self.screen.marks);
                    if self.has_view(view) {
                        let reader = Reader { inbox, fields, marks, rows: &self.kept };
                        reader.read(view, &self.converter, &mut self.whole_frame, 0);
                        retrieval.apply(&mut self.whole_frame);
                        let rows = self.sampled.iter().copied();
                        self.sample.copy_rows(view, (&self.whole_frame, 0), rows);
                    }
                    Review::Retrieval(view + 1)
                }
                _ => Review::Fetch,
            },
        };
        matches!(self.review, Review::Fetch)
    }

    fn views_with_weight(&self) -> impl Iterator<Item = usize> {
        (0..self.exposures.len()).filter(|&view| self.has_weight(view))
    }

    /// Adds one of `all` views, which are spread over the scan, to the census of pixels.
    fn count_view(&mut self, index: usize, all: usize) {
        let place = spread(self.views_with_weight().count(), all).nth(index);
        let Some(view) = place.and_then(|it| self.views_with_weight().nth(it)) else { return };
        let (inbox, fields, marks) = (&*self.inbox, &self.fields, &self.screen.given);
        let reader = Reader { inbox, fields, marks, rows: &self.kept };
        reader.read(view, &Converter::plain(self.gain()), &mut self.whole_frame, 0);
        self.screen.count(self.whole_frame.view(0));
    }

    fn find_center(&mut self, scanner: &mut Scanner) {
        let Some(scratch) = self.axis.as_mut().filter(|_| self.finds_center) else { return };
        let tilt = Some(scanner.tilt);
        let axis = axis::find(&self.sample, &self.sample_rows, &self.order, scanner, tilt, scratch);
        let axis = axis.filter(|axis| axis.is_informative(scanner.channels));
        self.center_error = axis.map_or(scanner.channels as f64 / 4.0, |axis| axis.center_error);
        scanner.center = axis.map_or(scanner.center, |axis| axis.center);
    }

    /// Fills the sample with raw counts.
    fn fetch_sample(&mut self, scanner: &mut Scanner) {
        let (inbox, fields, marks) = (&*self.inbox, &self.fields, &self.screen.given);
        let reader = Reader { inbox, fields, marks, rows: &self.sampled };
        for (view, exposure) in self.exposures.iter_mut().enumerate() {
            let label =
                reader.fetch(FrameId::View(view), &mut self.sample, view).unwrap_or_default();
            *exposure = label.exposure;
            if let (Some(Position::Angle(angle)), []) = (label.position, &scanner.orbit.poses[..]) {
                scanner.angles[view] = angle;
            }
        }
    }

    /// Calibrates the sample's raw counts, with all the marks or only with the given ones.
    fn convert_sample(&mut self, converter: &Converter, is_screened: bool, scanner: &Scanner) {
        let marks = if is_screened { &self.screen.marks } else { &self.screen.given };
        let reader =
            Reader { inbox: &self.inbox, fields: &self.fields, marks, rows: &self.sampled };
        for (view, &exposure) in self.exposures.iter().enumerate() {
            reader.convert((view, exposure), converter, &mut self.sample, view);
        }
        self.order.sort(&self.sample, &scanner.angles);
    }

    /// Makes the sample what the solver gets of its rows.
    fn screen_sample(&mut self, scanner: &mut Scanner) {
        self.fetch_sample(scanner);
        let converter = std::mem::replace(&mut self.converter, Converter::plain(1.0));
        self.convert_sample(&converter, true, scanner);
        self.converter = converter;
        if let Some(least) = self.screen.least_spot() {
            reject_spots(&mut self.sample, [None; 2], least);
        }
    }

    /// As a survey does. The sample holds raw counts, before and after.
    fn measure_gain(&mut self, scanner: &mut Scanner) -> f64 {
        let (inbox, fields, marks) = (&*self.inbox, &self.fields, &self.screen.marks);
        let reader = Reader { inbox, fields, marks, rows: &self.sampled };
        let (trial, time) = (trial_gain(&self.sample.counts), self.views_with_weight().next());
        let converter = Converter::plain(trial);
        let mut flats = 0;
        while !self.inbox.per_view_flats
            && flats < NOISE_FLATS
            && let Some(label) = reader.fetch(FrameId::Flat(flats), &mut self.flat_sample, flats)
        {
            let taken = (time.unwrap_or(0), label.exposure);
            reader.convert(taken, &converter, &mut self.flat_sample, flats);
            flats += 1;
        }
        let frames: [usize; NOISE_FLATS] = std::array::from_fn(|frame| frame);
        if let Some(excess) = noise::excess_variance_of_flats(&self.flat_sample, &frames[..flats]) {
            return noise::gain(trial, Some(excess));
        }
        self.convert_sample(&converter, true, scanner);
        let excess = noise::excess_variance(&self.sample, &self.order.views, NoiseModel::Poisson);
        self.fetch_sample(scanner);
        noise::gain(trial, excess)
    }
}

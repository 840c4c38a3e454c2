//! The dark, flat and background of a live scan, as they stand.

use tomostep_base::Result;
use tomostep_base::memory::filled;

use super::slots::{FrameId, Slots};
use crate::calibration::blend;
use crate::fields::is_more_than_noise;
use crate::rays::{Converter, Rays};
use crate::statistics::mean;

/// Each array covers the rows that the inbox keeps.
pub(super) struct CurrentFields {
    channels: usize,
    dark: Vec<f32>,
    /// The flat before and after the scan, and the times of both.
    flats: [Vec<f32>; 2],
    times: [f32; 2],
    /// That both flats are scaled to.
    pub exposure: f64,
    /// Empty if there is none.
    pub background: Vec<f32>,
    pub has_flat: bool,
}

impl CurrentFields {
    pub const BYTES_PER_PIXEL: usize = 4 * size_of::<f32>();

    pub fn new(rows: usize, channels: usize) -> Result<Self> {
        let frame = |value| filled(rows * channels, value);
        let (dark, flats) = (frame(0.0)?, [frame(f32::NAN)?, frame(f32::NAN)?]);
        Ok(Self {
            channels,
            dark,
            flats,
            times: [0.0; 2],
            exposure: 1.0,
            background: Vec::new(),
            has_flat: false,
        })
    }

    /// Takes up the latest means, and tells whether there were any.
    pub fn update(&mut self, slots: &Slots) -> bool {
        let ids = [FrameId::Dark, FrameId::EarlyFlat, FrameId::LateFlat];
        if ids.map(|id| slots.take_change(id)) == [None; 3] {
            return false;
        }
        slots.read(FrameId::Dark, |frame, _| self.dark.copy_from_slice(frame));
        let dark = mean(self.dark.iter().copied());
        let mut first_exposure = None;
        let counts = [0, 1].map(|epoch| {
            let count = slots.read(ids[1 + epoch], |frame, label| {
                let (flat, exposure) = (&mut self.flats[epoch], label.exposure.unwrap_or(1.0));
                self.exposure = *first_exposure.get_or_insert(exposure);
                flat.copy_from_slice(frame);
                expose(flat, &self.dark, self.exposure / exposure);
                self.times[epoch] = label.time as f32;
                if mean(frame.iter().copied()) > dark { label.frames as f32 } else { 0.0 }
            });
            count.unwrap_or(0.0)
        });
        self.has_flat = counts != [0.0; 2];
        let [early, late] = &mut self.flats;
        let change = early.iter().zip(&*late).map(|(early, late)| f64::from(late - early));
        let beam = mean(early.iter().copied()) - dark;
        if counts[0] == 0.0 {
            early.copy_from_slice(late);
        } else if counts[1] > 0.0 && is_more_than_noise(change, f64::INFINITY, beam) {
            return true;
        } else if counts[1] > 0.0 {
            let share = counts[1] / (counts[0] + counts[1]);
            early
                .iter_mut()
                .zip(&*late)
                .for_each(|(early, late)| *early += share * (late - *early));
        }
        self.times = [0.0; 2];
        true
    }

    pub fn is_drifting(&self) -> bool {
        self.times[0] < self.times[1]
    }

    /// Stands in for a flat until one comes.
    pub fn assume_flat(&mut self, level: f32) {
        self.flats[0].fill(level);
    }

    /// The raw flat of one kept row at the time of a view.
    pub fn flat(&self, view: usize, row: usize, out: &mut [f32]) {
        let [early, late] = self.flats.each_ref().map(|flat| self.row(flat, row));
        if self.is_drifting() {
            let [start, end] = self.times;
            blend(early, late, ((view as f32 - start) / (end - start)).clamp(0.0, 1.0), out);
        } else {
            out.copy_from_slice(early);
        }
    }

    /// Makes the raw flat of one kept row what it would be at `factor` times its exposure.
    pub fn expose(&self, row: usize, factor: f64, flat: &mut [f32]) {
        expose(flat, self.row(&self.dark, row), factor);
    }

    /// Calibrates one kept row, whose counts and flat are in place.
    pub fn convert(&self, converter: &Converter, row: usize, rays: Rays, saturation: f32) {
        if !rays.background.is_empty() {
            rays.background.copy_from_slice(self.row(&self.background, row));
        }
        converter.convert_counts(rays, self.row(&self.dark, row), saturation);
    }

    pub fn row<'a>(&self, frame: &'a [f32], row: usize) -> &'a [f32] {
        &frame[row * self.channels..][..self.channels]
    }
}

fn expose(flat: &mut [f32], dark: &[f32], factor: f64) {
    if factor != 1.0 {
        for (flat, dark) in flat.iter_mut().zip(dark) {
            *flat = dark + factor as f32 * (*flat - dark);
        }
    }
}

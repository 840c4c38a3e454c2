//! Sums of line integrals that are zero when the panel is placed right.
//!
//! A reading is given by its place `(u, v)` on an upright panel whose origin the axis passes
//! through. Only the [`Placement`] says which pixels lie there.

use rayon::prelude::*;
use tomostep_base::memory::reserved;
use tomostep_base::{Result, parallel};
use tomostep_geometry::Scanner;

use super::radiographs::Radiographs;

/// Errors are judged by the scatter among this many groups of equations, in each of three ways to
/// group them; and equations differ in their noise by this many classes.
pub(super) const GROUPS: usize = 8;
pub(super) const CLASSES: usize = 16;

/// The placements at which equations are evaluated together.
pub(super) const STENCIL: usize = 5;

/// An equation has at least so many readings, on average.
const READINGS_EACH: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Placement {
    pub center: f64,
    /// Radians.
    pub roll: f64,
    /// Whether the rows stay level, and only slide along themselves.
    pub is_shear: bool,
}

impl Placement {
    /// Reads frames at places on the upright panel.
    pub fn reader<'a>(
        self,
        frames: &'a Radiographs,
        scanner: &Scanner,
    ) -> impl Fn(usize, f32, f32) -> f32 + Sync + use<'a> {
        let (sin, cos) = self.roll.sin_cos();
        let [channel, row] = match self.is_shear {
            false => [[cos, sin], [-sin, cos]],
            true => [[1.0, sin / cos], [0.0, 1.0]],
        };
        let [channel, row] = [
            (frames.channels, self.center, scanner.channel_size, channel),
            (frames.rows, scanner.center_row, scanner.row_size, row),
        ]
        .map(|(side, origin, size, [by_u, by_v])| {
            [origin - side.first, by_u / size, by_v / size].map(|term| (term / side.pitch) as f32)
        });
        move |frame, u, v| {
            let [row, channel] = [row, channel].map(|it| it[0] + it[1] * u + it[2] * v);
            frames.read(frame, row, channel)
        }
    }
}

#[derive(Clone, Copy)]
struct Reading {
    frame: u32,
    u: f32,
    v: f32,
    weight: f32,
}

pub(super) struct Equation {
    readings: std::ops::Range<u32>,
    pub class: u8,
    pub groups: [u8; 3],
    /// At each placement of the latest evaluation.
    pub residuals: [f32; STENCIL],
}

pub(super) struct Equations {
    readings: Vec<Reading>,
    equations: Vec<Equation>,
    most_readings: usize,
    is_full: bool,
}

impl Equations {
    pub const BYTES_A_READING: usize = size_of::<Reading>() + size_of::<Equation>() / READINGS_EACH;

    pub fn with_capacity(readings: usize) -> Result<Self> {
        let equations = reserved(readings / READINGS_EACH)?;
        Ok(Self { readings: reserved(readings)?, equations, most_readings: 0, is_full: true })
    }

    /// Starts anew, with room for this share of the capacity.
    pub fn clear(&mut self, share: f64) {
        self.readings.clear();
        self.equations.clear();
        self.most_readings = (share * self.readings.capacity() as f64) as usize;
        self.is_full = false;
    }

    pub fn is_full(&self) -> bool {
        self.is_full
    }

    /// Adds a term to the equation that is being written.
    pub fn add(&mut self, frame: usize, [u, v]: [f64; 2], weight: f64) {
        self.is_full |= self.readings.len() >= self.most_readings;
        if !self.is_full && weight != 0.0 {
            let [u, v, weight] = [u, v, weight].map(|value| value as f32);
            self.readings.push(Reading { frame: frame as u32, u, v, weight });
        }
    }

    /// Ends that equation. Its class and groups are given as shares from 0 to 1.
    pub fn finish(&mut self, class: f64, groups: [f64; 3]) {
        self.is_full |= self.equations.len() >= self.most_readings / READINGS_EACH;
        if !self.is_full {
            let index =
                |share: f64, count: usize| ((share * count as f64) as u8).min(count as u8 - 1);
            self.equations.push(Equation {
                readings: self.finished_readings()..self.readings.len() as u32,
                class: index(class, CLASSES),
                groups: groups.map(|share| index(share, GROUPS)),
                residuals: [0.0; STENCIL],
            });
        }
    }

    /// Drops that equation.
    pub fn abandon(&mut self) {
        self.readings.truncate(self.finished_readings() as usize);
    }

    fn finished_readings(&self) -> u32 {
        self.equations.last().map_or(0, |equation| equation.readings.end)
    }

    /// The equations that can be read at all of these placements, with their residuals there.
    pub fn evaluate<const N: usize>(
        &mut self,
        frames: &Radiographs,
        scanner: &Scanner,
        placements: [Placement; N],
    ) -> impl Iterator<Item = &Equation> + Clone {
        let readers = placements.map(|placement| placement.reader(frames, scanner));
        let (readings, piece) = (&self.readings, self.equations.len().div_ceil(GROUPS).max(1));
        parallel::each(self.equations.par_chunks_mut(piece), |equations| {
            for Equation { readings: range, residuals, .. } in equations {
                *residuals = [0.0; STENCIL];
                for it in &readings[range.start as usize..range.end as usize] {
                    for (sum, read) in residuals.iter_mut().zip(&readers) {
                        *sum += it.weight * read(it.frame as usize, it.u, it.v);
                    }
                }
            }
        });
        self.equations.iter().filter(|it| it.residuals.iter().sum::<f32>().is_finite())
    }
}

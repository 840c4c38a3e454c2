//! A start for an object that is wider than the detector.
//!
//! The rays say little of the surround, and of the offset that it gives the rest, so ICD needs a
//! hundred passes to settle them. Both are smooth. So those passes are made on a far coarser grid,
//! where they cost as much as two to six on the fine one.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::memory::filled;
use tomostep_base::photons::UNUSABLE;
use tomostep_base::{Result, parallel};
use tomostep_cost::{Likelihood, Penalty};
use tomostep_geometry::Grid;
use tomostep_transmission::{Binning, Projector, Rays};

use crate::icd::Icd;
use crate::multigrid::{coarsened_prior, pyramid};
use crate::{Cursor, Problem, StopToken};

/// The coarse detector keeps at least so many channels, unless the coarse grid keeps so many columns.
const LEAST_CHANNELS: usize = 36;
const LEAST_COLUMNS: usize = 60;

/// The passes for each fine pixel in a coarse one, and the most.
const PASSES_A_PIXEL: usize = 6;
const MOST_PASSES: usize = 400;

/// What is slow there is between tiles, and with so few views sweeps would take most of the time.
const SWEEPS: usize = 3;

/// It is the prior that settles the offset, and a stronger one does so sooner.
const PRIOR_FACTOR: f32 = 7.0;

/// Nothing here allocates after [`Self::new`].
pub struct CoarseStart {
    /// Ever coarser. Only the last is solved.
    levels: Vec<(Binning, Box<dyn Projector>)>,
    rays: Rays,
    image: Vec<f32>,
    icd: Icd,
    /// `None` until the rays are binned.
    passes_done: Option<usize>,
    cursor: Cursor,
}

fn levels(fine: &dyn Projector) -> Vec<(Binning, Box<dyn Projector>)> {
    let factor =
        (fine.layout().channels.len() / LEAST_CHANNELS).max(fine.grid().columns / LEAST_COLUMNS);
    let count = factor.max(1).ilog2() as usize;
    let mut levels: Vec<(Binning, Box<dyn Projector>)> = Vec::new();
    for grid in pyramid(*fine.grid(), Some(count + 1)).into_iter().skip(1) {
        let Some(level) = levels.last().map_or(fine, |it| &*it.1).coarsened(grid) else { break };
        levels.push(level);
    }
    levels
}

impl CoarseStart {
    /// `None` if the detector is too narrow for a coarser one.
    pub fn new(fine: &dyn Projector, threads: usize) -> Result<Option<Self>> {
        let levels = levels(fine);
        let Some((_, coarse)) = levels.last() else { return Ok(None) };
        let mut icd = Icd::new(&**coarse, threads, 0)?;
        icd.most_sweeps = SWEEPS;
        Ok(Some(Self {
            rays: Rays::new(coarse.rays(), Likelihood::Quadratic, false)?,
            image: filled(coarse.grid().voxels(), 0.0)?,
            icd,
            levels,
            passes_done: None,
            cursor: Cursor::default(),
        }))
    }

    pub fn bytes(fine: &dyn Projector, threads: usize) -> usize {
        levels(fine).last().map_or(0, |(_, coarse)| {
            Rays::bytes(coarse.rays(), false)
                + coarse.grid().voxels() * size_of::<f32>()
                + Icd::bytes(&**coarse, threads)
        })
    }

    pub fn rewind(&mut self, fine: &dyn Projector) {
        let mut finer = fine;
        for (binning, projector) in &mut self.levels {
            projector.follow(finer, binning);
            finer = &**projector;
        }
        self.icd.rewind(finer, true);
        self.image.fill(0.0);
        (self.passes_done, self.cursor) = Default::default();
    }

    /// Replaces the problem's image; its rays do not follow. Returns false if `stop` stopped it first.
    pub fn advance(&mut self, fine: &mut Problem, stop: &StopToken) -> bool {
        let Self { levels, rays, image, icd, passes_done, cursor } = self;
        let coarse = &*levels[levels.len() - 1].1;
        if passes_done.is_none() {
            let bin = |slots: Range<usize>| bin_rays(fine, levels, slots.start, rays);
            if !cursor.run([coarse.views(), 1], stop, bin) {
                return false;
            }
            rays.residual.fill(0.0);
            rays.fit(coarse.isa(), 0..coarse.rays());
        }
        let mut prior = levels.iter().fold(fine.penalty.prior, |prior, _| coarsened_prior(prior));
        prior.beta *= PRIOR_FACTOR;
        let penalty = Penalty::new(prior, fine.penalty.floor == 0.0);
        let done = passes_done.get_or_insert(0);
        while *done < (PASSES_A_PIXEL << (2 * levels.len())).min(MOST_PASSES) {
            if icd.pass(coarse, rays, &penalty, image, stop).is_none() {
                return false;
            }
            *done += 1;
            if stop.must_stop() {
                return false;
            }
        }
        let grids = [*fine.projector.grid(), *coarse.grid()];
        cursor.run([grids[0].slices, 1], stop, |slices| {
            let from = &image[slices.start * grids[1].pixels()..];
            let lines = fine.image
                [slices.start * grids[0].pixels()..slices.end * grids[0].pixels()]
                .par_chunks_mut(grids[0].columns);
            parallel::each(lines.enumerate().with_min_len(32), |(row, line)| {
                interpolate(&grids, from, row, line);
            });
        })
    }
}

/// Gives the rays of one coarse slot the sums of the fine weights, and the mean line integrals.
fn bin_rays(
    fine: &Problem,
    levels: &[(Binning, Box<dyn Projector>)],
    slot: usize,
    rays: &mut Rays,
) {
    let measured = &fine.rays.measured;
    let (from, to) = (fine.projector.layout(), levels[levels.len() - 1].1.layout());
    let width: usize = levels.iter().map(|(binning, _)| binning.channels).product();
    let merged = levels.iter().rev().fold(slot..slot + 1, |slots, (binning, _)| {
        binning.slots[slots.start].start..binning.slots[slots.end - 1].end
    });
    for (fine_band, band) in from.bands.iter().zip(&to.bands) {
        let (part, lanes) = (to.measured_part(band, slot), band.lanes);
        let (weights, lines) = (&mut rays.counts[part.clone()], &mut rays.measured[part]);
        weights.fill(0.0);
        lines.fill(0.0);
        for part in merged.clone().map(|slot| from.measured_part(fine_band, slot)) {
            let fine = fine.rays.counts[part.clone()].chunks_exact(lanes);
            let fine = fine.zip(part.step_by(lanes)).enumerate();
            for (channel, (counts, first)) in fine {
                let bin = channel / width * lanes;
                for (lane, count) in counts.iter().enumerate().filter(|it| *it.1 > 0.0) {
                    weights[bin + lane] += count;
                    lines[bin + lane] += count * measured[first + lane];
                }
            }
        }
        for (weight, line) in weights.iter_mut().zip(lines) {
            (*weight, *line) =
                if *weight > 0.0 { (*weight, *line / *weight) } else { (UNUSABLE, 0.0) };
        }
    }
}

/// One row of a fine slice, bilinearly from a coarse one.
fn interpolate([fine, coarse]: &[Grid; 2], slice: &[f32], row: usize, line: &mut [f32]) {
    let between = |distance: f64, count: usize| {
        let place = (distance / coarse.pixel_size).clamp(0.0, (count - 1) as f64);
        (place as usize, (place as usize + 1).min(count - 1), place.fract() as f32)
    };
    let [left, y] = fine.position(row as f64, 0.0);
    let (upper, lower, down) = between(coarse.origin[1] - y, coarse.rows);
    line.fill(0.0);
    for column in fine.support(row) {
        let x = left + column as f64 * fine.pixel_size;
        let (first, second, right) = between(x - coarse.origin[0], coarse.columns);
        let [upper, lower] = [upper, lower].map(|row| {
            let values = &slice[row * coarse.columns..];
            values[first] + right * (values[second] - values[first])
        });
        line[column] = upper + down * (lower - upper);
    }
}

//! The sharpness whose image best predicts views that were left out.
//!
//! ```text
//! solve a slice from all but every eighth view
//! step from a weak prior to ever stronger ones, while the left-out views are predicted better
//! take the bottom of the parabola through the best score and its neighbors
//! ```
//!
//! Whole views are left out, so noise that a scintillator spreads over neighbors does no harm.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::{Result, parallel};
use tomostep_geometry::Scanner;
use tomostep_options::Options;
use tomostep_options::table::{POSITIVITY, SLICE_WEIGHT};
use tomostep_planar::Planar;
use tomostep_scan::Piece;
use tomostep_solver::icd::Icd;
use tomostep_solver::{ScanStatistics, StopToken};
use tomostep_transmission::{Rays, SystemModel, VolumeProjector};

use super::super::automatic;
use super::fold::{Fold, HELD_OUT};
use super::slice::{SliceSetting, rows_to_try};

/// The sharpness that is tried first, and the range.
const FIRST: i32 = 2;
const LEAST: i32 = -5;
const MOST: i32 = 4;

/// A few passes leave an image smoother than a weak prior's optimum, so the trial overrates such
/// priors. This share of its choice gave the least error on foams, fibers and gravel.
const WEAKENING_SHARE: f64 = 0.75;

/// The weight of a voxel's pairs with other slices, over that of those in its own.
const PAIRS_ACROSS: f64 = 1.0 / (2.0 + SQRT_2);

/// Passes for the first prior: more where views are few, for each channel to a view, within bounds.
const FIRST_PASSES: usize = 4;
const FIRST_PASSES_BOUNDS: [usize; 2] = [4, 16];

/// Passes for each prior that starts from its neighbor's image.
const PASSES: usize = 3;

/// The scores are no surer than this, so a smaller change from the usual prior is not made.
const NO_CHANGE: Range<f64> = -0.4..0.75;

/// Pixels times views in one pass of a fold; but it solves at least one pixel in so many.
const MOST_WORK: usize = 12 << 20;
const LEAST_COVER: usize = 64;

/// Tiles that are visited at once, in all folds.
const JOBS: usize = 2;

/// A slice of more pixels times views than this is tried in one fold, and not two.
const MOST_WORK_FOR_TWO: usize = 1 << 27;

/// Fewer views or channels than this are too few to judge by.
const LEAST_VIEWS: usize = 3 * HELD_OUT;
const LEAST_CHANNELS: usize = 96;

/// Nothing here allocates after [`Self::new`].
pub(in super::super) struct SharpnessTrial {
    folds: Vec<Fold>,
    /// `None` unless a trial is under way.
    statistics: Option<ScanStatistics>,
    scores: [Option<f64>; (MOST - LEAST + 1) as usize],
    /// The latest prior's scores, without stripes and with them.
    latest: [f64; 2],
    sharpness: i32,
    first_passes: usize,
    /// The sharpness that makes up for the pairs between slices, which a fold lacks.
    allowance: f64,
}

fn folds(SliceSetting { scanner, grid, .. }: &SliceSetting) -> usize {
    if grid.pixels() * scanner.views() > MOST_WORK_FOR_TWO { 1 } else { 2 }
}

impl SharpnessTrial {
    /// Whether a scanner can ever give a slice to try.
    pub fn suits(SliceSetting { scanner, .. }: &SliceSetting) -> bool {
        scanner.views() >= LEAST_VIEWS && scanner.channels >= LEAST_CHANNELS
    }

    pub fn new(setting: &SliceSetting, options: &Options) -> Result<Self> {
        let most_pixels =
            (MOST_WORK / setting.scanner.views()).max(setting.grid.pixels() / LEAST_COVER);
        let share = (most_pixels, JOBS / folds(setting));
        let fold = |_| Fold::new(setting, share, options.flag(POSITIVITY));
        let folds = (0..folds(setting)).map(fold).collect::<Result<_>>()?;
        let ([least, most], scanner) = (FIRST_PASSES_BOUNDS, &setting.scanner);
        let first_passes = (FIRST_PASSES * scanner.channels / scanner.views()).clamp(least, most);

        Ok(Self {
            folds,
            statistics: None,
            scores: Default::default(),
            latest: [0.0; 2],
            sharpness: FIRST,
            first_passes,
            allowance: if setting.is_of_volume {
                (1.0 + options.value(SLICE_WEIGHT) * PAIRS_ACROSS).log2()
            } else {
                0.0
            },
        })
    }

    pub fn bytes(setting: &SliceSetting) -> usize {
        let Ok(projector) = Planar.projector(setting.specification()) else { return 0 };
        let (projector, threads) = (&*projector, setting.threads);
        let fold = Rays::bytes(projector.rays(), false)
            + (2 * projector.rays() + setting.grid.pixels()) * size_of::<f32>()
            + VolumeProjector::bytes(projector, threads)
            + Icd::bytes(projector, threads)
            + 2 * projector.fbp_filter_bytes(threads);
        folds(setting) * fold
    }

    /// `rows` are the sample's on the detector. A scan that cannot be judged gets a sharpness of 0.
    pub fn begin(
        &mut self,
        (sample, rows): (&Piece, &[usize]),
        scanner: &Scanner,
        statistics: &ScanStatistics,
    ) {
        let [first, second] = rows_to_try(sample, rows, scanner);
        let views = (0..sample.views).filter(|&view| sample.is_usable(view)).count();
        let can_judge = views >= LEAST_VIEWS && !statistics.is_starved && !statistics.lacks_wedge;
        (self.statistics, self.scores, self.sharpness) = (None, Default::default(), FIRST);
        let Some(first) = first.filter(|_| can_judge) else { return };
        let choices = [(first, HELD_OUT / 4), (second.unwrap_or(first), 3 * HELD_OUT / 4)];
        for (fold, (row, held)) in self.folds.iter_mut().zip(choices) {
            fold.begin(
                (sample, row),
                (scanner, rows[row]),
                (held, automatic::usual_prior(statistics, 0.0)),
            );
        }
        self.statistics = Some(*statistics);
    }

    /// The best sharpness; or `None` if `stop` stops it first, and the next call goes on from there.
    pub fn advance(&mut self, stop: &StopToken) -> Option<f64> {
        let Some(statistics) = self.statistics else { return Some(0.0) };
        loop {
            let prior = automatic::usual_prior(&statistics, f64::from(self.sharpness));
            let passes = if self.best().is_none() { self.first_passes } else { PASSES };
            let stopped = |fold: &mut Fold| usize::from(!fold.solve(prior, passes, stop));
            if parallel::sum_over(self.folds.par_iter_mut(), stopped) > 0 {
                return None;
            }
            let scores = self.folds.iter_mut().fold([0.0; 2], |sums, fold| {
                let own = fold.scores(statistics.photons as f32);
                [sums[0] + own[0], sums[1] + own[1]]
            });
            let before = std::mem::replace(&mut self.latest, scores);
            // Blurring what is round about the axis shows only as stripes. So a prior that is
            // stronger than usual must predict better both with them and without.
            let rise = (scores[0] - before[0]).max(scores[1] - before[1]);
            let weaker = self.score(self.sharpness + 1).filter(|_| self.sharpness < 0);
            self.scores[(self.sharpness - LEAST) as usize] =
                Some(weaker.map_or(scores[0], |it| it + rise));
            let best = self.best()?;
            let is_untried = |it: &i32| (LEAST..=MOST).contains(it) && self.score(*it).is_none();
            match [best - 1, best + 1].into_iter().find(is_untried) {
                Some(next) => self.sharpness = next,
                None => return Some(self.refined(best)),
            }
        }
    }

    fn score(&self, sharpness: i32) -> Option<f64> {
        *self.scores.get(usize::try_from(sharpness - LEAST).ok()?)?
    }

    fn best(&self) -> Option<i32> {
        let tried = (LEAST..=MOST).filter_map(|it| Some((it, self.score(it)?)));
        tried.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(sharpness, _)| sharpness)
    }

    fn refined(&self, best: i32) -> f64 {
        let offset = match [best - 1, best, best + 1].map(|it| self.score(it)) {
            [Some(before), Some(at), Some(after)] if before + after > 2.0 * at => {
                (before - after) / (2.0 * (before + after - 2.0 * at))
            }
            _ => 0.0,
        };
        let found = f64::from(best) + offset;

        match found {
            // Slices that are alike bear a stronger prior than one of them shows.
            _ if (NO_CHANGE.start..NO_CHANGE.end + self.allowance).contains(&found) => 0.0,
            0.0.. => WEAKENING_SHARE * found,
            _ => (found + self.allowance).min(0.0),
        }
    }
}

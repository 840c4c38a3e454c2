//! From radiographs to the axis: a search for the center, then fits from coarse to fine.

use std::f64::consts::PI;

use tomostep_geometry::Scanner;

use super::coverage::Coverage;
use super::equations::{Equations, Placement};
use super::fit::{self, Fit};
use super::radiographs::Radiographs;
use super::stage::Stage;
use super::{planes, symmetry};
use crate::axis::estimate::weighted_mean;

/// The center is searched for on radiographs of at most this width, with this share of the room
/// for equations.
pub(super) const SEARCH_CHANNELS: usize = 128;
const SEARCH_SHARE: f64 = 0.08;

/// A center stands out by its misfit against those so many pixels to either side, and by at least
/// this score. Noise alone scores about 1.
const SEARCH_REACHES: [usize; 2] = [2, 5];
const LEAST_SCORE: f64 = 4.0;

/// The share of the room that a symmetry takes on the finest radiographs, and on others.
const FINE_SHARE: f64 = 0.5;
const COARSE_SHARE: f64 = 0.15;

/// Rays that rise more steeply than this have no opposites to speak of.
const MOST_INCLINATION: f64 = PI / 18.0;

/// A roll that does not show may be this large, in radians.
const USUAL_ROLL: f64 = 0.02;

/// Starts nearer than this many coarse pixels lead to the same fit.
const SAME_START: f64 = 1.0;

#[derive(Clone, Copy, PartialEq, Debug)]
enum Condition {
    OppositeRays,
    MeanView,
    Planes,
}

pub(super) struct Search<'a> {
    /// From fine to coarse.
    pub levels: &'a [Radiographs],
    pub coverage: &'a Coverage,
    pub scanner: &'a Scanner,
    pub equations: &'a mut Equations,
}

impl<'a> Search<'a> {
    fn stage(&self, level: usize) -> Stage<'a> {
        Stage { frames: &self.levels[level], coverage: self.coverage, scanner: self.scanner }
    }

    /// Those that hold on this orbit, the one that finds a center from farthest first.
    fn conditions(&self) -> impl Iterator<Item = Condition> + use<> {
        let Coverage { is_closed, is_dense, .. } = *self.coverage;
        let has_opposites = self.scanner.orbit.inclination.abs() < MOST_INCLINATION;
        let conditions = [
            (Condition::OppositeRays, has_opposites),
            (Condition::MeanView, is_closed && is_dense),
            (Condition::Planes, !(is_closed && has_opposites)),
        ];
        conditions.into_iter().filter_map(|(condition, holds)| holds.then_some(condition))
    }

    fn write(&mut self, condition: Condition, level: usize, at: Placement, share: f64) {
        let (stage, equations) = (self.stage(level), &mut *self.equations);
        equations.clear(if condition == Condition::Planes { 2.0 * share } else { share });
        match condition {
            _ if stage.half_overlap(at.center) < stage.pixel() => {}
            Condition::OppositeRays => symmetry::opposite_rays(stage, at.center, equations),
            Condition::MeanView => symmetry::mean_view(stage, at.center, equations),
            Condition::Planes => planes::planes(stage, at, equations),
        }
    }

    /// The better of the fits from a guess and from a search across the panel.
    pub fn find(&mut self, guess: Placement, holds_roll: bool) -> Option<Fit> {
        let coarsest = self.levels.len() - 1;
        let searched = self.search(guess).and_then(|start| self.fit(start, coarsest, holds_roll));
        let same = SAME_START * self.levels[coarsest].channels.pitch;
        if searched.is_some_and(|it| (it.placement.center - guess.center).abs() < same) {
            return searched;
        }
        let fits = searched.into_iter().chain(self.fit(guess, coarsest, holds_roll));
        fits.min_by(|a, b| a.center_error.total_cmp(&b.center_error))
    }

    /// The center, to a pixel or two, at which the misfit dips most clearly.
    fn search(&mut self, guess: Placement) -> Option<Placement> {
        let level = self.levels.iter().position(|it| it.channels.count <= SEARCH_CHANNELS)?;
        let condition = self.conditions().next().filter(|&it| it != Condition::Planes)?;
        let (stage, side) = (self.stage(level), self.levels[level].channels);
        let at = |center: f64| Placement { center, ..guess };
        self.write(condition, level, at(side.first.midpoint(side.last())), SEARCH_SHARE);
        let mut misfits = [(f64::NAN, 0); SEARCH_CHANNELS];
        for (index, misfit) in misfits[..side.count].iter_mut().enumerate() {
            *misfit = fit::misfit(stage, self.equations, at(side.at(index as f64)));
        }
        let score = |index: usize, reach: usize| {
            let (left, right) =
                (misfits[index.checked_sub(reach)?].0, misfits.get(index + reach)?.0);
            let (misfit, count) = misfits[index];
            let dip = (left.min(right) / (misfit + f64::from(f32::MIN_POSITIVE))).ln();
            let score = dip * (count as f64).sqrt();
            ((left + right).is_finite() && score > LEAST_SCORE).then_some((index, score))
        };
        let scores = SEARCH_REACHES
            .iter()
            .flat_map(|&reach| (0..side.count).filter_map(move |index| score(index, reach)));
        scores.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(index, _)| at(side.at(index as f64)))
    }

    /// The conditions' fits, combined by their errors. The first to succeed starts the others.
    pub fn fit(&mut self, start: Placement, coarsest: usize, holds_roll: bool) -> Option<Fit> {
        self.conditions().fold(None, |all: Option<Fit>, condition| {
            let (start, coarsest) =
                all.map_or((start, coarsest), |it| (it.placement, coarsest.min(1)));
            let fit = self.descend(condition, start, coarsest, holds_roll);
            all.zip(fit).map(|(all, fit)| combine(all, fit)).or(all).or(fit)
        })
    }

    /// Goes from coarse radiographs to fine ones, and keeps the most precise fit.
    fn descend(
        &mut self,
        condition: Condition,
        start: Placement,
        coarsest: usize,
        holds_roll: bool,
    ) -> Option<Fit> {
        (0..=coarsest).rev().fold(None, |best: Option<Fit>, level| {
            let (stage, from) = (self.stage(level), best.map_or(start, |it| it.placement));
            self.write(condition, level, from, if level == 0 { FINE_SHARE } else { COARSE_SHARE });
            let mut solve = |holds_roll| fit::solve(stage, self.equations, from, holds_roll);
            let free = if holds_roll { None } else { solve(false) };
            let fit = free.filter(|it| it.roll_error.is_finite()).or_else(|| solve(true));
            if std::env::var_os("AXIS").is_some() {
                eprintln!(
                    "  {condition:?} {level} {:.3?}",
                    fit.map(|f| (
                        f.placement.center,
                        f.center_error,
                        f.placement.roll.to_degrees(),
                        f.roll_error.to_degrees()
                    ))
                );
            }
            let fits = fit.filter(|it| it.center_error.is_finite()).into_iter().chain(best);
            fits.min_by(|a, b| {
                self.rim_error(a, holds_roll).total_cmp(&self.rim_error(b, holds_roll))
            })
        })
    }

    /// The error in channels at the panel's rim.
    fn rim_error(&self, fit: &Fit, holds_roll: bool) -> f64 {
        let roll_error = if holds_roll { 0.0 } else { fit.roll_error.min(USUAL_ROLL) };
        fit.center_error.hypot(roll_error * self.scanner.channels as f64 / 2.0)
    }

    /// The product of the conditions' misfits at one placement, over that at another.
    pub fn misfit_ratio(&mut self, placements: [Placement; 2]) -> f64 {
        let ratios = self.conditions().map(|condition| {
            self.write(condition, 0, placements[0], FINE_SHARE);
            let readable = self.equations.evaluate(&self.levels[0], self.scanner, placements);
            let sum = |at: usize| {
                readable.clone().map(|it| f64::from(it.residuals[at].abs())).sum::<f64>()
            };
            sum(0) / sum(1)
        });
        ratios.filter(|ratio| ratio.is_finite()).product()
    }
}

fn combine(a: Fit, b: Fit) -> Fit {
    let (center, center_error) =
        weighted_mean((a.placement.center, a.center_error), (b.placement.center, b.center_error));
    let (roll, roll_error) =
        weighted_mean((a.placement.roll, a.roll_error), (b.placement.roll, b.roll_error));
    Fit { placement: Placement { center, roll, ..a.placement }, center_error, roll_error }
}

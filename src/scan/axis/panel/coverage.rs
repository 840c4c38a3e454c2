//! The angles that a scan covers, and the few views that stand for them.

use std::f64::consts::{PI, TAU};

use tomostep_geometry::{Beam, Scanner, middle_angle};

use crate::angles::AngleOrder;
use crate::axis::sinogram::Sinogram;
use crate::statistics::spread;

/// Of a helix, so many turns about its middle are looked at.
const MOST_TURNS: usize = 4;

/// Level parallel views are looked at in so many directions, each with its opposite.
const PARALLEL_DIRECTIONS: usize = 16;

/// An interval of more usual steps than this is a gap.
const GAP_STEPS: f64 = 2.7;

/// Views are extrapolated by a little over a step.
const EXTRAPOLATION_STEPS: f64 = 1.05;

pub(super) struct Coverage {
    pub start: f64,
    pub arc: f64,
    /// The usual distance between neighbors among the chosen views.
    pub step: f64,
    /// Whether the views go all round a circle.
    pub is_closed: bool,
    /// Whether the chosen views are spread over all of it.
    pub is_dense: bool,
    is_helix: bool,
}

/// Whether a view's opposite is the mirror image of it.
fn is_level_and_parallel(scanner: &Scanner) -> bool {
    scanner.beam == Beam::Parallel && scanner.orbit.inclination == 0.0 && scanner.orbit.feed == 0.0
}

impl Coverage {
    /// The most views that [`Self::choose`] leaves.
    pub fn most_views(scanner: &Scanner, views_a_turn: usize) -> usize {
        let most = match scanner.orbit.feed {
            _ if is_level_and_parallel(scanner) => 3 * PARALLEL_DIRECTIONS + 4,
            0.0 => views_a_turn,
            _ => MOST_TURNS * views_a_turn,
        };
        most.min(scanner.views())
    }

    /// Leaves in `chosen`, which has room for all views, those to look at, by ascending angle.
    pub fn choose(
        sinogram: &Sinogram,
        order: &AngleOrder,
        views_a_turn: usize,
        chosen: &mut Vec<usize>,
    ) -> Option<Self> {
        let Sinogram { scanner, start, arc, step, .. } = *sinogram;
        let is_helix = scanner.orbit.feed != 0.0;
        let is_closed = sinogram.is_closed() && !is_helix;
        let is_dense = !is_level_and_parallel(scanner);
        let mut coverage = Self { start, arc, step, is_closed, is_dense, is_helix };
        chosen.clear();
        let middle = middle_angle(&scanner.angles);
        let is_near =
            |view: &usize| (scanner.angles[*view] - middle).abs() < MOST_TURNS as f64 * PI;
        chosen.extend(order.views.iter().copied().filter(|view| !is_helix || is_near(view)));
        let angle = |view: usize| coverage.unwrapped(scanner.angles[view]);
        chosen.sort_unstable_by(|&a, &b| angle(a).total_cmp(&angle(b)).then(a.cmp(&b)));
        let last = chosen.len().checked_sub(1).filter(|&last| last >= 2)?;
        if !is_dense {
            keep_opposites(chosen, angle);
            return Some(coverage);
        }
        if is_helix {
            (coverage.start, coverage.arc) =
                (angle(chosen[0]), angle(chosen[last]) - angle(chosen[0]));
        }
        let turns = (coverage.arc / TAU).ceil().clamp(1.0, MOST_TURNS as f64) as usize;
        let intervals = last.div_ceil(last.div_ceil(turns * views_a_turn - 1));
        // The ends are kept, since on a short arc only they have opposites.
        (0..=intervals).for_each(|index| chosen[index] = chosen[index * last / intervals]);
        chosen.truncate(intervals + 1);
        let even_step = coverage.arc / intervals as f64;
        coverage.step = if is_helix { even_step } else { step.max(even_step) };
        Some(coverage)
    }

    /// On a circle, the same direction in the turn about the arc's middle.
    pub fn unwrapped(&self, angle: f64) -> f64 {
        let before = if self.is_closed { self.step / 4.0 } else { (TAU - self.arc) / 2.0 };
        let first = self.start - before;
        if self.is_helix { angle } else { first + (angle - first).rem_euclid(TAU) }
    }

    pub fn widest_interval(&self) -> f64 {
        GAP_STEPS * self.step
    }

    pub fn extrapolation(&self) -> f64 {
        EXTRAPOLATION_STEPS * self.step
    }
}

/// Of sorted views, keeps a few, those on both sides of their opposites, and two at each end.
fn keep_opposites(views: &mut Vec<usize>, angle: impl Fn(usize) -> f64) {
    let (count, first) = (views.len(), angle(views[0]));
    let mut kept = [0; 3 * PARALLEL_DIRECTIONS + 4];
    let places = spread(count, PARALLEL_DIRECTIONS).flat_map(|place| {
        let opposite = first + (angle(views[place]) + PI - first).rem_euclid(TAU);
        let next = views.partition_point(|&view| angle(view) <= opposite);
        [place, next.saturating_sub(1), next % count]
    });
    let places = places.chain([0, 1, count - 2, count - 1]);
    kept.iter_mut().zip(places).for_each(|(slot, place)| *slot = place);
    let mut places = 0..;
    views.retain(|_| places.next().is_some_and(|place| kept.contains(&place)));
}

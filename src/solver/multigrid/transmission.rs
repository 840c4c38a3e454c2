//! The solver `multigrid` for transmission scans.
//!
//! Each coarse level is a small problem of its own for the tuned ICD: pixels twice as wide, seen
//! by binned channels and views, under a quadratic data term with the finer level's curvature.

use rayon::prelude::*;
use tomostep_base::memory::{Floats, filled};
use tomostep_base::simd::*;
use tomostep_base::{Result, ensure, parallel};
use tomostep_cost::{Likelihood, Penalty, RayState};
use tomostep_options::table::{EXPONENT, LEVELS, PROXIMAL_WEIGHT, SEED, SWEEPS};
use tomostep_options::{Options, choices};
use tomostep_transmission::{Binning, Projector, Rays, RaysMut, VolumeProjector};

use super::{Changes, Cycle, Model, STEPS, Schedule, coarse_penalty, compare, pyramid};
use crate::cursor::Cursor;
use crate::icd::Icd;
use crate::{Aim, Iteration, Method, Priors, Problem, Setting, Solver, StopToken};

/// Rays or voxels that are handled between two looks at the [`StopToken`], and in one parallel task.
const PIECE: usize = 1 << 19;
const TASK: usize = 1 << 13;

/// A Poisson ray's state would lose too much to rounding if its line integral grew by more.
const MOST_GROWTH: f32 = 8.0;

pub const METHOD: Method = Method {
    solver: choices::Solver::Multigrid,
    priors: Priors::Convex,
    is_direct: false,
    settle: |options, _| settle(options),
    needs_columns: |_| false,
    labels: None,
    bytes: Multigrid::bytes,
    build: |setting| Ok(Box::new(Multigrid::new(setting)?)),
};

fn settle(options: &mut Options) -> Result<()> {
    ensure!(
        options.is(choices::Order::Random),
        Unsupported,
        "multigrid visits pixels in random 'order' only"
    );
    // Only the finest grid can place an edge, so priors that keep edges need more sweeps.
    let is_gaussian = options.is(choices::Prior::Ggmrf) && options.number(EXPONENT) == Some(2.0);
    options.choose_by_default(choices::Cycle::Full);
    if !options.is_set(SWEEPS) {
        options.set_number(SWEEPS, if is_gaussian { 1.0 } else { 2.0 })?;
    }
    Ok(())
}

struct Multigrid {
    cycle: Cycle,
    state: State,
    /// The image before the present cycle, once `is_remembered`.
    before: Vec<f32>,
    is_remembered: bool,
}

struct State {
    /// For every level.
    icds: Vec<Icd>,
    work: Vec<f64>,
    /// From level 1 on.
    coarse: Vec<(Binning, Problem)>,
    /// The projection of the direction last probed, on whichever level.
    projection: Floats,
    is_projected: bool,
    changes: Changes,
    cursor: Cursor,
}

/// The coarse levels' geometry. It ends early where a fan's source would be too near the grid.
fn coarse_projectors(setting: &Setting) -> Vec<(Binning, Box<dyn Projector>)> {
    let mut levels: Vec<(Binning, Box<dyn Projector>)> = Vec::new();
    for grid in
        pyramid(*setting.projector.grid(), setting.options.count(LEVELS)).into_iter().skip(1)
    {
        let finer = levels.last().map_or(setting.projector, |(_, projector)| &**projector);
        let Some(level) = finer.coarsened(grid) else { break };
        levels.push(level);
    }
    levels
}

impl Multigrid {
    fn bytes(setting: &Setting) -> usize {
        let (fine, threads, coarse) =
            (setting.projector, setting.threads, coarse_projectors(setting));
        let coarse = coarse.iter().map(|(_, projector)| &**projector);
        let grids: Vec<_> = [fine].into_iter().chain(coarse.clone()).map(|it| *it.grid()).collect();
        let own = |it: &dyn Projector| Icd::bytes(it, threads) + 4 * it.grid().voxels();
        let problem = |it: &dyn Projector| {
            own(it) + Rays::bytes(it.rays(), false) + VolumeProjector::bytes(it, threads)
        };
        Cycle::memory(&grids) as usize
            + own(fine)
            + 4 * fine.rays()
            + coarse.map(problem).sum::<usize>()
    }

    fn new(setting: &Setting) -> Result<Self> {
        let Setting { projector: fine, options, threads, .. } = *setting;
        let problem = |(binning, projector): (Binning, Box<dyn Projector>)| {
            let problem = Problem {
                revision: 0,
                aim: Aim::exact(projector.grid()),
                rays: Rays::new(projector.rays(), Likelihood::Quadratic, false)?,
                penalty: coarse_penalty(projector.grid(), options.value(PROXIMAL_WEIGHT) > 0.0)?,
                image: filled(projector.grid().voxels(), 0.0)?,
                volume_projector: VolumeProjector::new(&*projector, threads)?,
                projector,
            };
            Ok((binning, problem))
        };
        let coarse: Vec<_> =
            coarse_projectors(setting).into_iter().map(problem).collect::<Result<_>>()?;
        let all =
            || [fine].into_iter().chain(coarse.iter().map(|(_, problem)| &*problem.projector));
        let size = |it: &dyn Projector| (it.grid().pixels() * it.views()) as f64;
        let grids: Vec<_> = all().map(|it| *it.grid()).collect();
        let state = State {
            icds: all()
                .map(|it| Icd::new(it, threads, options.value(SEED) as u64))
                .collect::<Result<_>>()?,
            work: all().map(|it| size(it) / size(fine)).collect(),
            projection: Floats::zeros(all().map(|it| it.rays()).fold(0, usize::max))?,
            coarse,
            is_projected: false,
            changes: Changes::default(),
            cursor: Cursor::default(),
        };
        let cycle = Cycle::new(fine.isa(), &grids, Schedule::new(options))?;
        Ok(Self { cycle, state, before: filled(fine.grid().voxels(), 0.0)?, is_remembered: false })
    }
}

impl Solver for Multigrid {
    fn advance(&mut self, fine: &mut Problem, stop: &StopToken) -> Option<Iteration> {
        if !self.is_remembered {
            self.is_remembered =
                self.state.cursor.run([self.before.len(), PIECE], stop, |voxels| {
                    self.before[voxels.clone()].copy_from_slice(&fine.image[voxels]);
                });
            self.is_remembered.then_some(())?;
        }
        let work = self.cycle.advance(&mut Levels { fine, state: &mut self.state }, stop)?;
        self.is_remembered = false;
        Some(compare(&self.before, &fine.image, work))
    }

    fn restart(&mut self, fine: &mut Problem, far: bool) {
        self.cycle.restart();
        (self.is_remembered, self.state.is_projected, self.state.cursor) = Default::default();
        let mut finer = &*fine.projector;
        for (binning, Problem { projector, .. }) in &mut self.state.coarse {
            projector.follow(finer, binning);
            finer = &**projector;
        }
        let coarse = self.state.coarse.iter_mut().map(|(_, problem)| problem);
        for (level, (problem, icd)) in
            [fine].into_iter().chain(coarse).zip(&mut self.state.icds).enumerate()
        {
            problem.volume_projector.rewind();
            // A level that starts from a coarser one's answer is not far.
            icd.rewind(&*problem.projector, far && self.cycle.relaxes_first(level));
        }
    }
}

struct Levels<'a> {
    fine: &'a mut Problem,
    state: &'a mut State,
}

fn at<'a>(
    fine: &'a mut Problem,
    coarse: &'a mut [(Binning, Problem)],
    level: usize,
) -> &'a mut Problem {
    level.checked_sub(1).map_or(fine, |index| &mut coarse[index].1)
}

impl Model for Levels<'_> {
    fn unknowns(&mut self, level: usize) -> (&mut [f32], &mut Penalty) {
        let Problem { image, penalty, .. } = at(self.fine, &mut self.state.coarse, level);
        (image, penalty)
    }

    fn relax(&mut self, level: usize, stop: &StopToken) -> bool {
        let Problem { projector, rays, penalty, image, .. } =
            at(self.fine, &mut self.state.coarse, level);
        self.state.icds[level].pass(&**projector, rays, penalty, image, stop).is_some()
    }

    fn work(&self, level: usize) -> f64 {
        self.state.work[level]
    }

    fn negative_gradient(&mut self, level: usize, out: &mut [f32], stop: &StopToken) -> bool {
        let Problem { projector, rays, volume_projector, .. } =
            at(self.fine, &mut self.state.coarse, level);
        volume_projector.back_project(&**projector, &rays.residual, out, || stop.must_stop())
    }

    fn center(&mut self, level: usize, stop: &StopToken) -> bool {
        let (finer, rest) = self.state.coarse.split_at_mut(level - 1);
        let (fine, (binning, coarse)) = (at(self.fine, finer, level - 1), &mut rest[0]);
        let layout = coarse.projector.layout();
        let slots_at_once = (PIECE / 4 / (layout.stride * LANES)).max(1);
        let runs = layout.views().div_ceil(slots_at_once);
        self.state.cursor.run([layout.bands.len() * runs, 1], stop, |piece| {
            let (band, first) = (piece.start / runs, piece.start % runs * slots_at_once);
            let slots = first..layout.views().min(first + slots_at_once);
            let fine = (fine.projector.layout(), &fine.rays);
            binning.weigh(fine, (layout, &mut coarse.rays), band, slots);
        })
    }

    fn probe(&mut self, level: usize, direction: &[f32], stop: &StopToken) -> Option<Changes> {
        let State { coarse, projection, is_projected, changes, cursor, .. } = self.state;
        let Problem { projector, rays, volume_projector, .. } = at(self.fine, coarse, level);
        let projection = &mut projection[..projector.rays()];
        if !*is_projected {
            volume_projector
                .project(&**projector, direction, projection, || stop.must_stop())
                .then_some(())?;
            (*is_projected, *changes) = (true, Changes::default());
        }
        let (isa, tasks) = (projector.isa(), projection.len().div_ceil(TASK));
        let changes_in = |task: usize| {
            let growth = &projection[task * TASK..projection.len().min((task + 1) * TASK)];
            vectorized!(isa, simd => data_changes(simd, rays, task * TASK, growth))
        };
        let add_up = |tasks| *changes = *changes + parallel::sum(tasks, &changes_in);
        cursor.run([tasks, PIECE / TASK], stop, add_up).then_some(())?;
        *is_projected = false;
        Some(*changes)
    }

    fn take_step(&mut self, level: usize, direction: &[f32], step: f32, stop: &StopToken) -> bool {
        let State { coarse, projection, cursor, .. } = self.state;
        let Problem { projector, rays, image, .. } = at(self.fine, coarse, level);
        let pixels = projector.grid().pixels();
        // Part by part, so that the rays describe the image wherever this stops.
        cursor.run([projector.independent_parts().count(), 1], stop, |parts| {
            let part = projector.independent_parts().nth(parts.start).expect("they were counted");
            let voxels = part[0].slices.start * pixels..part[part.len() - 1].slices.end * pixels;
            let moves =
                image[voxels.clone()].par_iter_mut().zip(&direction[voxels]).with_min_len(TASK);
            moves.for_each(|(value, change)| *value += step * change);
            let own = part[0].rays.clone();
            grow(projector.isa(), rays.part(own.clone()), &projection[own], step);
        })
    }
}

fn grow(isa: Isa, mut rays: RaysMut, growth: &[f32], step: f32) {
    if growth.len() <= TASK {
        return vectorized!(isa, simd => { rays.grow(simd, 0, growth, step); });
    }
    let (first, second) = growth.split_at((growth.len() / 2).next_multiple_of(LANES));
    let earlier = rays.split_off(first.len());
    parallel::join(|| grow(isa, earlier, first, step), || grow(isa, rays, second, step));
}

/// The change in the cost of the rays from `start` on, at each of [`STEPS`] times `growth`.
#[inline(always)]
fn data_changes<S: Simd>(simd: S, rays: &Rays, start: usize, growth: &[f32]) -> Changes {
    let zero = splat(simd, 0.0);
    let (mut sums, mut greatest) = ([zero; STEPS.len()], zero);
    for (at, growth) in (start..).step_by(LANES).zip(growth.chunks(LANES)) {
        let [residual, weight] =
            [load_padded(simd, &rays.residual[at..]), load_padded(simd, &rays.weight[at..])];
        let growth = weight.simd_gt(0.0).select(load_padded(simd, growth), zero);
        greatest = greatest.max(growth.abs());
        for (sum, step) in sums.iter_mut().zip(STEPS) {
            let mut state = RayState { residual, weight };
            *sum += match rays.likelihood {
                Likelihood::Quadratic => state.grow_quadratic(growth * step),
                Likelihood::Poisson if rays.background.is_empty() => {
                    state.grow_poisson(growth * step)
                }
                Likelihood::Poisson => {
                    let (counts, background) = (
                        load_padded(simd, &rays.counts[at..]),
                        load_padded(simd, &rays.background[at..]),
                    );
                    state.grow_with_background(growth * step, counts, background)
                }
            };
        }
    }
    let is_safe = |step| {
        rays.likelihood == Likelihood::Quadratic || step * greatest.reduce_max() <= MOST_GROWTH
    };
    Changes(std::array::from_fn(|index| {
        if is_safe(STEPS[index]) { total(sums[index]) } else { f64::INFINITY }
    }))
}

//! Splits, merges and moves all segments at once.
//!
//! ```text
//! take the data term's exact slope, by one back projection
//! find the flows that minimize the exact prior plus a model of the data term's curvature
//! join the voxels between which the flow is not full: these are the new segments
//! project the move to their new values, and take as much as lowers the true cost
//! ```
//!
//! This is a proximal Newton step. It vanishes only where the flows balance the true slope, which
//! is the condition for the optimum, so the model affects the speed alone.

use rayon::prelude::*;
use tomostep_base::memory::{Floats, filled};
use tomostep_base::{Result, parallel};
use tomostep_cost::{Likelihood, Prior};
use tomostep_transmission::{Projector, VolumeProjector};

use super::Mover;
use super::batch::{BATCH, LEAST_SHARE};
use super::flows::{Flows, Network};
use super::forest::{Forest, Ties};
use super::law::Law;
use super::pairs::Pairs;
use super::search::{self, DataTerms, PriorTerms};
use super::stiffness::Stiffness;
use crate::cursor::Cursor;
use crate::{Iteration, Problem, Setting};

/// What a move costs, in ICD passes.
const WORK: f64 = 2.0;

/// Over-relaxed flows cross a segment as waves, where plain ones would diffuse.
const RELAXATION: f32 = 1.8;

/// The last sweeps are not over-relaxed, so that the waves die down.
const CALM_SWEEPS: usize = 2;

/// Above exponent 1 no pair holds fast; one is taken as equal if it differs by less than this share
/// of the latest move.
const NEARLY_EQUAL: f32 = 0.05;

/// The model is stiffened after a move whose curvature took back this share of its gain.
const MOST_OVERSHOOT: f64 = 0.9;
const MOST_DAMPING: f32 = 8.0;

/// Flows settle slowly across wide segments, and until they have, their moves are refused. The
/// sweeps are doubled, up to a factor, after one that missed by more than this share of the cost.
const LEAST_MISS: f64 = 5e-6;
const MOST_EFFORT: usize = 16;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// Forgets the flows of an earlier run.
    Clear,
    Weigh,
    Slope,
    Release,
    Load,
    /// The springs on squares have their turn, after so many sweeps.
    Pull(usize),
    Relax(usize),
    Join,
    Project,
    JudgeData,
    /// Under this prior, which the caller may change meanwhile.
    JudgePrior(Prior),
}

pub(super) struct Joint {
    pairs: Pairs,
    stiffness: Stiffness,
    flows: Flows,
    forest: Forest,
    volume_projector: VolumeProjector,
    /// In turn: a back projection, where each voxel would go, and the way there.
    goal: Vec<f32>,
    /// In turn: the forest's entries, and the projection of the way.
    spare: Floats,
    /// The usual sweeps over the flows in a move, and the present multiple of that.
    sweeps: usize,
    effort: usize,
    stage: Stage,
    cursor: Cursor,
    law: Law,
    data: DataTerms,
    prior: PriorTerms,
    /// Moves since the restart.
    moves: usize,
    /// Multiplies the model's curvature, after moves that went too far.
    damping: f32,
    /// The root mean square of the latest move.
    stride: f32,
    /// The squared norm of the image that the flows were found for.
    signature: f64,
}

/// As many as take about the time of an ICD pass, which grows with the views.
fn sweeps(projector: &dyn Projector) -> usize {
    let is_lone = projector.slice_groups()[0].lanes == 1;
    let (per_view, least) = if is_lone { (0.5, 48) } else { (0.05, 16) };
    ((projector.views() as f64 * per_view) as usize).clamp(least, 128)
}

fn spare_length(projector: &dyn Projector) -> usize {
    projector.grid().voxels().max(projector.rays())
}

impl Joint {
    pub fn new(setting @ &Setting { projector, threads, .. }: &Setting) -> Result<Self> {
        let pairs = Pairs::new(setting);
        Ok(Self {
            stiffness: Stiffness::new(&pairs.grid)?,
            flows: Flows::new(&pairs, threads)?,
            forest: Forest::new(&pairs, threads)?,
            volume_projector: VolumeProjector::new(projector, threads)?,
            goal: filled(pairs.grid.voxels(), 0.0)?,
            spare: Floats::zeros(spare_length(projector))?,
            pairs,
            sweeps: sweeps(projector),
            effort: 1,
            stage: Stage::Clear,
            cursor: Cursor::default(),
            law: Law::default(),
            data: DataTerms::default(),
            prior: PriorTerms::default(),
            moves: 0,
            damping: 1.0,
            stride: 0.0,
            signature: f64::NAN,
        })
    }

    pub fn bytes(setting @ &Setting { projector, threads, .. }: &Setting) -> usize {
        let pairs = Pairs::new(setting);
        Stiffness::bytes(&pairs.grid)
            + Flows::bytes(&pairs, threads)
            + Forest::bytes(&pairs, threads)
            + VolumeProjector::bytes(projector, threads)
            + (pairs.grid.voxels() + spare_length(projector)) * size_of::<f32>()
    }

    /// Does a part of the present stage. Returns the stage to go on with, or `None` at the end.
    fn step(&mut self, problem: &mut Problem) -> Option<Stage> {
        let Problem { projector, rays, penalty, image, .. } = &*problem;
        let Self { pairs, stiffness, flows, forest, volume_projector, goal, spare, cursor, .. } =
            self;
        let (isa, floor, batch) =
            (projector.isa(), penalty.floor, BATCH * rayon::current_num_threads());
        let (lines, all_lines) = (pairs.lines_for(batch), pairs.lines());
        let network = Network { isa, pairs, stiffness, law: self.law, floor };
        let next = match self.stage {
            Stage::Clear => {
                flows.clear(pairs, cursor.take(lines, all_lines));
                Stage::Weigh
            }
            Stage::Weigh
                if !volume_projector.back_project(&**projector, &rays.weight, goal, || true) =>
            {
                Stage::Weigh
            }
            Stage::Weigh => {
                stiffness.weigh(pairs, goal);
                Stage::Slope
            }
            Stage::Slope
                if !volume_projector.back_project(&**projector, &rays.residual, goal, || true) =>
            {
                Stage::Slope
            }
            Stage::Slope => Stage::Release,
            Stage::Release => {
                self.law = Law::new(&penalty.prior, range(image));
                if !stiffness.release(self.damping, penalty.proximal_weight)
                    || penalty.prior.beta == 0.0
                {
                    return None;
                }
                Stage::Load
            }
            Stage::Load => {
                flows.load(network, cursor.take(lines, all_lines), penalty, image, goal);
                Stage::Pull(0)
            }
            Stage::Pull(done) => {
                let count =
                    (4 * BATCH).div_ceil(pairs.grid.pixels()) * rayon::current_num_threads();
                stiffness.pull(
                    isa,
                    pairs,
                    cursor.take(count, pairs.grid.slices),
                    floor,
                    image,
                    goal,
                );
                if done < self.sweeps * self.effort { Stage::Relax(done) } else { Stage::Join }
            }
            Stage::Relax(done) => {
                let left = self.sweeps * self.effort - done - 1;
                flows.relax(
                    network,
                    cursor,
                    if left < CALM_SWEEPS { 1.0 } else { RELAXATION },
                    goal,
                );
                if left.is_multiple_of(2) { Stage::Pull(done + 1) } else { Stage::Relax(done + 1) }
            }
            Stage::Join => {
                let ties = Ties {
                    flows: &flows.values,
                    parting: self.law.parting(NEARLY_EQUAL * self.stride),
                };
                let is_done = forest.work(network, ties, image, goal, &mut spare[..image.len()]);
                if is_done { Stage::Project } else { Stage::Join }
            }
            Stage::Project if !volume_projector.project(&**projector, goal, spare, || true) => {
                Stage::Project
            }
            Stage::Project => {
                (self.data, self.prior) = Default::default();
                Stage::JudgeData
            }
            Stage::JudgeData => {
                let part = cursor.take(8 * batch, projector.rays());
                self.data = self.data + DataTerms::of(isa, rays, part, spare);
                Stage::JudgePrior(penalty.prior)
            }
            Stage::JudgePrior(prior) if prior != penalty.prior => {
                (*cursor, self.prior) = Default::default();
                Stage::JudgePrior(penalty.prior)
            }
            Stage::JudgePrior(prior) => {
                let lines = cursor.take(lines, all_lines);
                self.prior = self.prior + PriorTerms::of(isa, pairs, lines, &prior, image, goal);
                if cursor.is_at_start() {
                    self.take(problem);
                    return None;
                }
                self.stage
            }
        };
        Some(if self.cursor.is_at_start() { next } else { self.stage })
    }

    fn take(&mut self, problem: &mut Problem) {
        let projection = &self.spare[..problem.projector.rays()];
        let step = search::take(problem, &self.goal, projection, self.data, self.prior);
        let miss = self.data.outcome(&self.prior);
        let is_stalled = step < 0.1 && miss > LEAST_MISS * problem.whole_cost();
        self.effort =
            if is_stalled { 2 * self.effort } else { self.effort / 2 }.clamp(1, MOST_EFFORT);
        let factor = if self.data.overshoot(&self.prior) > MOST_OVERSHOOT { 1.5 } else { 0.85 };
        self.damping = (self.damping * factor).clamp(1.0, MOST_DAMPING);
        self.stride = (self.prior.squared_norm / self.goal.len() as f64).sqrt() as f32;
    }
}

/// A bound on the differences in an image, which seldom changes.
fn range(image: &[f32]) -> f32 {
    let greatest =
        |piece: &[f32]| piece.iter().fold(0, |most, value| value.abs().to_bits().max(most));
    let greatest = f32::from_bits(image.par_chunks(LEAST_SHARE).map(greatest).max().unwrap_or(0));
    (2.0 * greatest.max(1e-20)).log2().ceil().exp2()
}

impl Mover for Joint {
    fn work(&mut self, problem: &mut Problem) -> Option<Iteration> {
        if let Some(stage) = self.step(problem) {
            self.stage = stage;
            return None;
        }
        self.moves += 1;
        // Poisson weights follow the image, ever more slowly.
        let is_stale =
            problem.rays.likelihood == Likelihood::Poisson && self.moves.is_power_of_two();
        self.stage = if is_stale { Stage::Weigh } else { Stage::Slope };
        self.signature = parallel::dot(&problem.image, &problem.image);
        // The whole move says how far off the optimum is, however much of it was taken.
        let squared_change = std::mem::take(&mut self.prior).squared_norm;
        let change =
            (squared_change / self.signature.max(squared_change).max(f64::MIN_POSITIVE)).sqrt();
        Some(Iteration { change, work: WORK, settled: false })
    }

    fn restart(&mut self, problem: &Problem) {
        self.volume_projector.rewind();
        self.forest.rewind();
        (self.cursor, self.prior) = Default::default();
        // Where only the rays have changed, the flows are still a good start.
        if self.signature == parallel::dot(&problem.image, &problem.image) {
            self.stage = Stage::Weigh;
        } else {
            (self.stage, self.moves, self.damping, self.stride) = (Stage::Clear, 0, 1.0, 0.0);
            (self.effort, self.signature) = (1, f64::NAN);
        }
    }
}

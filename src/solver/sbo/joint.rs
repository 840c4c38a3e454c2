//! Splits, merges and moves all segments at once.
//!
//! ```text
//! take the data term's exact gradient, by one back projection
//! find the flows that minimize the exact prior plus a model of the data term's curvature
//! join the voxels between which the flow is not saturated: these are the new segments
//! project the move to their new values, and take as much as lowers the true cost
//! ```
//!
//! This is a proximal Newton step. It vanishes only where the flows balance the true gradient,
//! which is the condition for the optimum, so the model affects the speed alone.

use rayon::prelude::*;
use tomostep_base::memory::{Floats, filled};
use tomostep_base::{Result, parallel};
use tomostep_cost::{Likelihood, Prior};
use tomostep_transmission::{Projector, VolumeProjector};

use super::SegmentUpdate;
use super::batch::{BATCH, LEAST_SHARE};
use super::dual_update::Influence;
use super::flows::{DualProblem, Flows};
use super::hessian::HessianModel;
use super::pairs::Pairs;
use super::search::{self, DataTerms, PriorTerms};
use super::union_find::{Cut, SegmentFinder};
use crate::cursor::Cursor;
use crate::{Iteration, Problem, Setting};

/// What a move costs, in ICD passes.
const WORK: f64 = 2.0;

/// Sweeps for each view, and their least number. A pass of ICD costs more for each voxel where
/// slices do not share their projections.
const LONE_SLICE_SWEEPS: (f64, usize) = (0.5, 48);
const VOLUME_SWEEPS: (f64, usize) = (0.05, 16);
const MOST_SWEEPS: usize = 128;

/// No image's range is taken as smaller than twice this.
const LEAST_VALUE: f32 = 1e-20;

/// Over-relaxed flows cross a segment as waves, where plain ones would diffuse.
const RELAXATION: f32 = 1.8;

/// The last sweeps are not over-relaxed, so that the waves die down.
const PLAIN_SWEEPS: usize = 2;

/// Above exponent 1 no pair is exactly equal; one is taken as equal if it differs by less than this
/// share of the latest move.
const NEARLY_EQUAL: f32 = 0.05;

/// The damping rises after a move whose curvature took back this share of its gain, and else falls.
const MOST_OVERSHOOT: f64 = 0.9;
const DAMPING_RISE: f32 = 1.5;
const DAMPING_FALL: f32 = 0.85;
const MOST_DAMPING: f32 = 8.0;

/// Flows converge slowly across wide segments, and until they have, their moves are refused. The
/// sweeps are doubled, up to a factor, after a move that was cut to less than this step length, and
/// would have raised the cost by more than this share.
const STALLED_STEP: f32 = 0.1;
const LEAST_RISE: f64 = 5e-6;
const MOST_SWEEP_FACTOR: usize = 16;

#[derive(Clone, Copy, PartialEq)]
enum MovePhase {
    /// Forgets the flows of an earlier run.
    ClearFlows,
    /// Back projects the weights, which scale the Hessian model.
    ScaleHessian,
    /// Back projects the weighted residual: the data term's negative gradient.
    Gradient,
    /// Applies the damping to the Hessian model.
    DampHessian,
    /// Turns the gradient and the flows into the primal image.
    StartPrimal,
    /// Updates the Hessian model's multipliers, after so many sweeps.
    UpdateSquares(usize),
    /// Sweeps over the flows, after so many sweeps.
    SweepFlows(usize),
    /// Turns the primal image into the search direction.
    FindSegments,
    Project,
    /// The line search's sums for the data term.
    SumData,
    /// The same for this prior, which the caller may change meanwhile.
    SumPrior(Prior),
}

pub(super) struct Joint {
    pairs: Pairs,
    hessian: HessianModel,
    flows: Flows,
    segment_finder: SegmentFinder,
    volume_projector: VolumeProjector,
    /// In turn: a back projection, the primal image, and the search direction.
    volume: Vec<f32>,
    /// In turn: the entries of the union-find, and the projection of the search direction.
    spare: Floats,
    /// The usual sweeps over the flows in a move, and the present multiple of that.
    sweeps: usize,
    sweep_factor: usize,
    phase: MovePhase,
    cursor: Cursor,
    influence: Influence,
    data: DataTerms,
    prior: PriorTerms,
    /// Moves since the restart.
    moves: usize,
    /// Multiplies the model's curvature, after moves that went too far.
    damping: f32,
    /// The root mean square of the latest move.
    rms_move: f32,
    /// The squared norm of the image that the flows were found for.
    image_squared_norm: f64,
}

/// As many as take about the time of an ICD pass, which grows with the views.
fn sweeps(projector: &dyn Projector) -> usize {
    let is_lone = projector.slice_groups()[0].lanes == 1;
    let (per_view, least) = if is_lone { LONE_SLICE_SWEEPS } else { VOLUME_SWEEPS };
    ((projector.views() as f64 * per_view) as usize).clamp(least, MOST_SWEEPS)
}

fn spare_length(projector: &dyn Projector) -> usize {
    projector.grid().voxels().max(projector.rays())
}

impl Joint {
    pub fn new(setting @ &Setting { projector, threads, .. }: &Setting) -> Result<Self> {
        let pairs = Pairs::new(setting);
        Ok(Self {
            hessian: HessianModel::new(&pairs.grid)?,
            flows: Flows::new(&pairs, threads)?,
            segment_finder: SegmentFinder::new(&pairs, threads)?,
            volume_projector: VolumeProjector::new(projector, threads)?,
            volume: filled(pairs.grid.voxels(), 0.0)?,
            spare: Floats::zeros(spare_length(projector))?,
            pairs,
            sweeps: sweeps(projector),
            sweep_factor: 1,
            phase: MovePhase::ClearFlows,
            cursor: Cursor::default(),
            influence: Influence::default(),
            data: DataTerms::default(),
            prior: PriorTerms::default(),
            moves: 0,
            damping: 1.0,
            rms_move: 0.0,
            image_squared_norm: f64::NAN,
        })
    }

    pub fn bytes(setting @ &Setting { projector, threads, .. }: &Setting) -> usize {
        let pairs = Pairs::new(setting);
        HessianModel::bytes(&pairs.grid)
            + Flows::bytes(&pairs, threads)
            + SegmentFinder::bytes(&pairs, threads)
            + VolumeProjector::bytes(projector, threads)
            + (pairs.grid.voxels() + spare_length(projector)) * size_of::<f32>()
    }

    /// Does a part of the present phase. Returns the phase to go on with, or `None` at the end.
    fn step(&mut self, problem: &mut Problem) -> Option<MovePhase> {
        let Problem { projector, rays, penalty, image, .. } = &*problem;
        let Self { pairs, hessian, flows, segment_finder, volume_projector, .. } = self;
        let (volume, spare, cursor) = (&mut self.volume, &mut self.spare, &mut self.cursor);
        let projector = &**projector;
        let (isa, floor, batch) =
            (projector.isa(), penalty.floor, BATCH * rayon::current_num_threads());
        let (lines, all_lines) = (pairs.lines_for(batch), pairs.lines());
        let dual = DualProblem { isa, pairs, hessian, influence: self.influence, floor };
        let next = match self.phase {
            MovePhase::ClearFlows => {
                flows.clear(pairs, cursor.take(lines, all_lines));
                MovePhase::ScaleHessian
            }
            MovePhase::ScaleHessian => {
                let is_done =
                    volume_projector.back_project(projector, &rays.weight, volume, || true);
                if !is_done {
                    return Some(self.phase);
                }
                hessian.set_scales(pairs, volume);
                MovePhase::Gradient
            }
            MovePhase::Gradient => {
                let is_done =
                    volume_projector.back_project(projector, &rays.residual, volume, || true);
                if is_done { MovePhase::DampHessian } else { MovePhase::Gradient }
            }
            MovePhase::DampHessian => {
                self.influence = Influence::new(&penalty.prior, range(image));
                let has_curvature = hessian.reset(self.damping, penalty.proximal_weight);
                if !has_curvature || penalty.prior.beta == 0.0 {
                    return None;
                }
                MovePhase::StartPrimal
            }
            MovePhase::StartPrimal => {
                flows.start_primal(dual, cursor.take(lines, all_lines), penalty, image, volume);
                MovePhase::UpdateSquares(0)
            }
            MovePhase::UpdateSquares(done) => {
                let count =
                    (4 * BATCH).div_ceil(pairs.grid.pixels()) * rayon::current_num_threads();
                let slices = cursor.take(count, pairs.grid.slices);
                hessian.update_squares(isa, pairs, slices, floor, image, volume);
                if done < self.sweeps * self.sweep_factor {
                    MovePhase::SweepFlows(done)
                } else {
                    MovePhase::FindSegments
                }
            }
            MovePhase::SweepFlows(done) => {
                let left = self.sweeps * self.sweep_factor - done - 1;
                let relaxation = if left < PLAIN_SWEEPS { 1.0 } else { RELAXATION };
                flows.relax(dual, cursor, relaxation, volume);
                if left.is_multiple_of(2) {
                    MovePhase::UpdateSquares(done + 1)
                } else {
                    MovePhase::SweepFlows(done + 1)
                }
            }
            MovePhase::FindSegments => {
                let least_flow = self.influence.flow_at(NEARLY_EQUAL * self.rms_move);
                let cut = Cut { flows: &flows.values, least_flow };
                let is_done =
                    segment_finder.work(dual, cut, image, volume, &mut spare[..image.len()]);
                if is_done { MovePhase::Project } else { MovePhase::FindSegments }
            }
            MovePhase::Project => {
                let is_done = volume_projector.project(projector, volume, spare, || true);
                if !is_done {
                    return Some(self.phase);
                }
                (self.data, self.prior) = Default::default();
                MovePhase::SumData
            }
            MovePhase::SumData => {
                let part = cursor.take(8 * batch, projector.rays());
                self.data = self.data + DataTerms::of(isa, rays, part, spare);
                MovePhase::SumPrior(penalty.prior)
            }
            MovePhase::SumPrior(prior) if prior != penalty.prior => {
                (*cursor, self.prior) = Default::default();
                MovePhase::SumPrior(penalty.prior)
            }
            MovePhase::SumPrior(prior) => {
                let lines = cursor.take(lines, all_lines);
                self.prior = self.prior + PriorTerms::of(isa, pairs, lines, &prior, image, volume);
                if cursor.is_at_start() {
                    self.take_step(problem);
                    return None;
                }
                self.phase
            }
        };
        // A phase that takes its work from the cursor goes on until that has come round.
        Some(if self.cursor.is_at_start() { next } else { self.phase })
    }

    /// Makes the line search, and adapts the sweeps and the damping to how it went.
    fn take_step(&mut self, problem: &mut Problem) {
        let projection = &self.spare[..problem.projector.rays()];
        let step = search::take_step(problem, &self.volume, projection, self.data, self.prior);
        let rise = self.data.cost_change(&self.prior);
        let is_stalled = step < STALLED_STEP && rise > LEAST_RISE * problem.whole_cost();
        let sweep_factor = if is_stalled { 2 * self.sweep_factor } else { self.sweep_factor / 2 };
        self.sweep_factor = sweep_factor.clamp(1, MOST_SWEEP_FACTOR);
        let overshoots = self.data.overshoot(&self.prior) > MOST_OVERSHOOT;
        let factor = if overshoots { DAMPING_RISE } else { DAMPING_FALL };
        self.damping = (self.damping * factor).clamp(1.0, MOST_DAMPING);
        self.rms_move = (self.prior.squared_norm / self.volume.len() as f64).sqrt() as f32;
    }
}

/// A bound on the differences in an image. It is a power of 2, so that it seldom changes.
fn range(image: &[f32]) -> f32 {
    let greatest =
        |piece: &[f32]| piece.iter().fold(0, |most, value| value.abs().to_bits().max(most));
    let greatest = f32::from_bits(image.par_chunks(LEAST_SHARE).map(greatest).max().unwrap_or(0));
    (2.0 * greatest.max(LEAST_VALUE)).log2().ceil().exp2()
}

impl SegmentUpdate for Joint {
    fn work(&mut self, problem: &mut Problem) -> Option<Iteration> {
        if let Some(phase) = self.step(problem) {
            self.phase = phase;
            return None;
        }
        self.moves += 1;
        // Poisson weights follow the image, ever more slowly.
        let is_stale =
            problem.rays.likelihood == Likelihood::Poisson && self.moves.is_power_of_two();
        self.phase = if is_stale { MovePhase::ScaleHessian } else { MovePhase::Gradient };
        self.image_squared_norm = parallel::dot(&problem.image, &problem.image);
        // The whole move says how far off the optimum is, however much of it was taken.
        let squared_change = std::mem::take(&mut self.prior).squared_norm;
        let squared_norm = self.image_squared_norm.max(squared_change).max(f64::MIN_POSITIVE);
        let change = (squared_change / squared_norm).sqrt();
        Some(Iteration { change, work: WORK, settled: false })
    }

    fn idle_memory(&mut self) -> Option<&mut [u32]> {
        use MovePhase::*;
        let is_in_use = matches!(self.phase, FindSegments | Project | SumData | SumPrior(_));
        (!is_in_use).then(|| bytemuck::cast_slice_mut(&mut self.spare))
    }

    fn restart(&mut self, problem: &Problem) {
        self.volume_projector.rewind();
        self.segment_finder.rewind();
        (self.cursor, self.prior) = Default::default();
        // Where only the rays have changed, the flows are still a good start.
        if self.image_squared_norm == parallel::dot(&problem.image, &problem.image) {
            self.phase = MovePhase::ScaleHessian;
        } else {
            (self.phase, self.moves, self.damping, self.rms_move) =
                (MovePhase::ClearFlows, 0, 1.0, 0.0);
            (self.sweep_factor, self.image_squared_norm) = (1, f64::NAN);
        }
    }
}

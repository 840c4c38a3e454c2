//! Iterative coordinate descent (Sauer and Bouman 1993), for any likelihood and convex prior.
//!
//! ```text
//! for each pixel:
//!     theta1, theta2 = the slope and curvature of the data term in that pixel
//!     move the pixel to the minimum of that parabola plus the prior
//!     update the rays that see it
//! ```
//!
//! [`raster`] does just that. The default order does it for 16 x 16 pixels between two visits to
//! the rays: it takes their exact slopes, sweeps over them several times while a model of the
//! Hessian tracks how they interact, and then checks the move against the true cost.

mod descent;
mod job;
mod leap;
mod momentum;
mod patch;
mod raster;
mod region;
mod schedule;

use job::{Job, Round};
use leap::Leap;
use momentum::Momentum;
use raster::Raster;
pub use region::Region;
use schedule::Schedule;
use tomostep_base::Result;
use tomostep_base::memory::{Floats, filled};
use tomostep_base::parallel::PerThread;
use tomostep_base::simd::{LANES, Lanes};
use tomostep_cost::{Penalty, Prior};
use tomostep_options::table::{MOMENTUM, SEED};
use tomostep_options::{Options, choices};
use tomostep_transmission::{Projector, Rays, TILE};

use super::{Aim, Iteration, Method, Priors, Problem, ScanStatistics, Setting, Solver, StopToken};

pub(super) const METHOD: Method = Method {
    solver: choices::Solver::Icd,
    priors: Priors::Convex,
    is_direct: false,
    settle,
    needs_columns: is_raster,
    labels: None,
    bytes: |&Setting { projector, options, threads, .. }| match is_raster(options) {
        true => Raster::bytes(projector),
        false if momentum(options) > 0.0 => {
            Icd::bytes(projector, threads) + Leap::bytes(projector, threads)
        }
        false => Icd::bytes(projector, threads),
    },
    build,
};

const USUAL_MOMENTUM: f64 = 0.9;

/// An ordinary scan is done in a few passes, and is spared momentum's memory.
fn settle(options: &mut Options, statistics: &ScanStatistics) -> Result<()> {
    let is_wanted = (statistics.lacks_wedge || statistics.lacks_directions) && !is_raster(options);
    let usual = if is_wanted { USUAL_MOMENTUM } else { 0.0 };
    options.set_number(MOMENTUM, options.number(MOMENTUM).unwrap_or(usual))
}

fn build(&Setting { projector, options, threads }: &Setting) -> Result<Box<dyn Solver>> {
    if is_raster(options) {
        return Ok(Box::new(Raster::new(projector)?));
    }
    let icd = Icd::new(projector, threads, options.value(SEED) as u64)?;
    Ok(match momentum(options) {
        0.0 => Box::new(icd),
        most => Box::new(Momentum::new(icd, projector, most)?),
    })
}

fn momentum(options: &Options) -> f32 {
    options.number(MOMENTUM).unwrap_or(0.0) as f32
}

fn is_raster(options: &Options) -> bool {
    options.is(choices::Order::Raster)
}

/// Each pass cuts the damping by this factor.
const DAMPING_DECAY: f32 = 4.0;

/// A block that is not kept counts for this share of its squared change, so it settles sooner.
const SURROUND_SHARE: f64 = 0.005;

/// A block is settled if it moves by less than this share of what the tolerance allows it, squared.
const SETTLED_SHARE: f64 = 0.3;

/// ICD over tiles in random order, on one grid.
pub struct Icd {
    schedule: Schedule,
    /// One for each thread.
    jobs: Vec<Job>,
    scratch: PerThread<Floats>,
    /// Multiplies the model of the Hessian. Far from the optimum, the first tiles would otherwise soak up the
    /// whole residual of their rays, which takes many passes to undo.
    damping: f32,
    pub(crate) most_sweeps: usize,
    squared_change: f64,
    /// The kept image's squared norm after the latest pass, and the prior and proximal weight then.
    squared_norm: f64,
    cost: Option<(Prior, f32)>,
}

impl Icd {
    pub fn new(projector: &dyn Projector, threads: usize, seed: u64) -> Result<Self> {
        let jobs = filled(threads, Job::new())?;
        let scratch =
            PerThread::new(threads, || Floats::zeros(projector.scratch_vectors() * LANES))?;
        Ok(Self {
            schedule: Schedule::new(projector, seed)?,
            jobs,
            scratch,
            damping: 1.0,
            most_sweeps: descent::MOST_SWEEPS,
            squared_change: 0.0,
            squared_norm: 0.0,
            cost: None,
        })
    }

    /// Visits so many tiles at once, so that the image does not depend on the threads.
    pub fn with_jobs(self, count: usize) -> Result<Self> {
        Ok(Self { jobs: filled(count, Job::new())?, ..self })
    }

    /// Where it works: at first, everywhere.
    pub fn region(&mut self) -> &mut Region {
        &mut self.schedule.region
    }

    pub fn bytes(projector: &dyn Projector, threads: usize) -> usize {
        Schedule::bytes(projector)
            + threads * (size_of::<Job>() + projector.scratch_vectors() * size_of::<Lanes>())
    }

    /// Gives up the present pass, and starts the random order again.
    pub fn rewind(&mut self, projector: &dyn Projector, far: bool) {
        let tiles_across = projector.grid().rows.max(projector.grid().columns) as f32 / TILE as f32;
        self.damping = if far { tiles_across.max(1.0) } else { 1.0 };

        self.squared_change = 0.0;
        self.schedule.go_to(0);
    }

    fn is_damped(&self) -> bool {
        self.damping > 1.0
    }

    /// Returns whether the prior or the proximal weight is a new one.
    fn take_cost(&mut self, penalty: &Penalty) -> bool {
        let cost = Some((penalty.prior, penalty.proximal_weight));
        let is_new = std::mem::replace(&mut self.cost, cost) != cost;
        if is_new || penalty.has_own_terms() {
            self.schedule.forget_changes();
        }
        is_new
    }

    /// Visits every voxel, and returns the squared norm of the change; or `None` if `stop` stops it
    /// first, and the next call goes on from there. The cost never rises.
    pub fn pass(
        &mut self,
        projector: &dyn Projector,
        rays: &mut Rays,
        penalty: &Penalty,
        image: &mut [f32],
        stop: &StopToken,
    ) -> Option<f64> {
        self.pass_for(&Aim::exact(projector.grid()), (projector, penalty), rays, image, stop)
    }

    /// Returns the squared change of what the aim keeps.
    fn pass_for(
        &mut self,
        aim: &Aim,
        (projector, penalty): (&dyn Projector, &Penalty),
        rays: &mut Rays,
        image: &mut [f32],
        stop: &StopToken,
    ) -> Option<f64> {
        let round = Round {
            projector,
            penalty,
            scratch: &self.scratch,
            damping: self.damping,
            most_sweeps: self.most_sweeps,
        };
        loop {
            let visits = self.schedule.next_round(projector, self.jobs.len());
            let jobs = &mut self.jobs[..visits.len()];
            jobs.iter_mut().zip(visits).for_each(|(job, visit)| job.visit = *visit);
            round.run(jobs, rays, image);
            for job in jobs {
                let share = job.visit.share_within(projector, &aim.kept);
                self.squared_change += share * job.squared_change();
                self.schedule
                    .note_change(&job.visit, share.max(SURROUND_SHARE) * job.squared_change());
            }
            if self.schedule.is_between_passes() {
                self.damping = (self.damping / DAMPING_DECAY).max(1.0);

                return Some(std::mem::take(&mut self.squared_change));
            }
            if stop.must_stop() {
                return None;
            }
        }
    }
}

impl Solver for Icd {
    fn advance(&mut self, problem: &mut Problem, stop: &StopToken) -> Option<Iteration> {
        let Problem { projector, rays, penalty, image, aim, .. } = problem;
        self.take_cost(penalty);
        let allowed = aim.tolerance.powi(2) * self.squared_norm / self.schedule.blocks() as f64;
        let may_skip = aim.tolerance >= Aim::LEAST_LOOSE_TOLERANCE;
        self.schedule.settled = if may_skip { (SETTLED_SHARE * allowed) as f32 } else { 0.0 };
        let squared_change = self.pass_for(aim, (&**projector, penalty), rays, image, stop)?;
        let least = if may_skip { aim.typical_squared_norm } else { 0.0 };
        self.squared_norm = aim.squared_norm(projector.grid(), image).max(least);
        Some(Iteration::beside(squared_change, self.squared_norm, self.schedule.share))
    }

    fn restart(&mut self, problem: &mut Problem, far: bool) {
        self.rewind(&*problem.projector, far);
        self.schedule.go_to(problem.revision);
    }
}

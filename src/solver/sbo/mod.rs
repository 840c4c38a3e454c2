//! Segmentation-based optimization (Sauer and Bouman 1992), for `ggmrf` at and near exponent 1.
//!
//! Total variation ties neighbors of equal value together, so that no single voxel can move though
//! the cost is far from its minimum. An iteration is therefore a pass of ICD, and then a move of
//! whole segments: [`plain`] moves one at a time, as the paper does; [`joint`] also splits them,
//! which takes it to the optimum itself.

mod batch;
mod dual_update;
mod flows;
mod hessian;
mod joint;
mod labels;
mod neighbors;
mod pairs;
mod plain;
mod search;
mod union_find;

use joint::Joint;
use plain::Plain;
use tomostep_base::{Result, ensure};
use tomostep_options::table::{EXPONENT, PRIOR, SPLIT_SEGMENTS};
use tomostep_options::{Options, choices};

use super::{
    Crop, Iteration, Labels, Method, Priors, Problem, ScanStatistics, Setting, Solver, StopToken,
    icd,
};

pub(super) const METHOD: Method = Method {
    solver: choices::Solver::Sbo,
    priors: Priors::TotalVariation,
    is_direct: false,
    settle,
    needs_columns: |options| !options.flag(SPLIT_SEGMENTS) || (icd::METHOD.needs_columns)(options),
    labels: Some(Labels::Segments),
    bytes: |setting| {
        let splits = setting.options.flag(SPLIT_SEGMENTS);
        (icd::METHOD.bytes)(setting)
            + if splits { Joint::bytes(setting) } else { Plain::bytes(setting) }
    },
    build,
};

fn settle(options: &mut Options, statistics: &ScanStatistics) -> Result<()> {
    ensure!(
        options.is(choices::Prior::Ggmrf),
        Unsupported,
        "the solver sbo is for the prior ggmrf, not {}; use the solver icd, or set 'prior'",
        options.display(PRIOR)
    );
    ensure!(
        options.flag(SPLIT_SEGMENTS) || options.number(EXPONENT) == Some(1.0),
        Unsupported,
        "with 'split-segments' off, sbo is for exponent 1 alone; switch it on"
    );
    (icd::METHOD.settle)(options, statistics)
}

fn build(setting: &Setting) -> Result<Box<dyn Solver>> {
    let voxels = setting.projector.grid().voxels();
    ensure!(
        voxels <= union_find::MOST_VOXELS,
        Unsupported,
        "sbo takes up to {} voxels at a time, not {voxels}; choose fewer 'rows', or set 'memory' \
         to solve in slabs",
        union_find::MOST_VOXELS
    );
    let segments: Box<dyn SegmentUpdate> = match setting.options.flag(SPLIT_SEGMENTS) {
        true => Box::new(Joint::new(setting)?),
        false => Box::new(Plain::new(setting)?),
    };
    Ok(Box::new(Sbo { voxels: (icd::METHOD.build)(setting)?, segments, first_half: None }))
}

/// The half of an iteration that moves segments.
trait SegmentUpdate: Send + Sync {
    /// Does a few milliseconds' work, and says what the whole move did if that ends it.
    fn work(&mut self, problem: &mut Problem) -> Option<Iteration>;

    /// Gives up the present move, because the image or the rays have been replaced.
    fn restart(&mut self, problem: &Problem);

    /// A place for each voxel, that is not needed until the next call.
    fn idle_memory(&mut self) -> Option<&mut [u32]> {
        None
    }
}

struct Sbo {
    voxels: Box<dyn Solver>,
    segments: Box<dyn SegmentUpdate>,
    /// This iteration's pass of ICD, once it is done.
    first_half: Option<Iteration>,
}

impl Solver for Sbo {
    fn advance(&mut self, problem: &mut Problem, stop: &StopToken) -> Option<Iteration> {
        let first = match self.first_half {
            Some(first) => first,
            None => *self.first_half.insert(self.voxels.advance(problem, stop)?),
        };
        loop {
            if let Some(second) = self.segments.work(problem) {
                self.first_half = None;
                let (change, work) = (first.change.hypot(second.change), first.work + second.work);
                return Some(Iteration { change, work, settled: false });
            }
            if stop.must_stop() {
                return None;
            }
        }
    }

    fn restart(&mut self, problem: &mut Problem, far: bool) {
        self.voxels.restart(problem, far);
        self.segments.restart(problem);
        self.first_half = None;
    }

    fn label(&self, problem: &Problem, crop: Crop, out: &mut [u32]) {
        labels::label(&problem.image, crop, &problem.penalty.prior, out);
    }

    fn label_in_place(&mut self, problem: Option<&Problem>, crop: Crop) -> Option<&[u32]> {
        let out = &mut self.segments.idle_memory()?[..crop.shape.iter().product()];
        if let Some(problem) = problem {
            labels::label(&problem.image, crop, &problem.penalty.prior, out);
        }
        Some(out)
    }
}

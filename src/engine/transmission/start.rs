//! Making a first image and fitting the rays to it, in parts that a step can stop between.
//!
//! ```text
//! FBP; or its correction of a coarse solution, or of the present image by new views
//! make the image one that the solver admits
//! project it into the view groups whose rays are stale
//! ```

use std::ops::Range;

use tomostep_base::Result;
use tomostep_base::memory::filled;

use tomostep_solver::fbp::{Fbp, Task};
use tomostep_solver::{CoarseStart, Cursor, Problem, Setting, Solver, StopToken};
use tomostep_transmission::VIEW_GROUP;

use super::plan::TransmissionPlan;

/// The voxels that are made feasible between two looks at the clock, in whole slices.
const VOXELS_AT_ONCE: usize = 1 << 20;

/// Where a new image comes from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// There is none: only the stale rays are fitted.
    Unchanged,
    /// It is in place.
    Given,
    Fbp,
    /// The present image, and the FBP of what it leaves unexplained in the view groups that have
    /// fresh slots. That fills a wedge of directions at once, which takes ICD many passes.
    Correction,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    SolvingCoarsely,
    FittingFresh,
    Inverting,
    Constraining,

    Fitting,
    Done,
}

pub(super) struct Start {
    origin: Origin,
    stage: Stage,
    cursor: Cursor,
    /// Whether the present fit has its projection.
    is_projected: bool,
    fbp: Fbp,
    /// What takes the place of plain FBP, if the object is wider than the detector.
    coarse: Option<CoarseStart>,
    /// One view group in so many is fitted.
    pub sampling: usize,
    /// The slots that hold a view.
    pub present: Vec<bool>,
    /// The slots whose views have come since the image was last made.
    pub fresh: Vec<bool>,
    /// The view groups whose rays no longer describe the image.
    pub stale: Vec<bool>,
}

fn has_any(slots: &[bool], view_group: usize) -> bool {
    slots[view_group * VIEW_GROUP..].iter().take(VIEW_GROUP).any(|&it| it)
}

impl Start {
    pub fn new(plan: &TransmissionPlan, fbp: Fbp) -> Result<Self> {
        let Setting { projector, threads, .. } = plan.setting();
        let coarse = plan.starts_coarsely().then(|| CoarseStart::new(projector, threads));
        Ok(Self {
            coarse: coarse.transpose()?.flatten(),
            sampling: plan.cost_sampling(),
            origin: Origin::Unchanged,
            stage: Stage::Done,
            cursor: Cursor::default(),
            is_projected: false,
            fbp,
            present: filled(projector.views(), true)?,
            fresh: filled(projector.views(), false)?,
            stale: filled(projector.view_groups(), false)?,
        })
    }

    /// Gives up whatever was under way.
    pub fn begin(&mut self, origin: Origin, plan: &TransmissionPlan, problem: &mut Problem) {
        self.origin = origin;
        self.stage = match origin {
            Origin::Correction => Stage::FittingFresh,
            Origin::Fbp => Stage::Inverting,
            Origin::Given => Stage::Constraining,
            Origin::Unchanged => Stage::Fitting,
        };
        if let Some(coarse) = self.coarse.as_mut().filter(|_| origin == Origin::Fbp) {
            coarse.rewind(&*problem.projector);
            self.fresh.copy_from_slice(&self.present);
            (self.origin, self.stage) = (Origin::Correction, Stage::SolvingCoarsely);
        }
        (self.cursor, self.is_projected) = Default::default();
        problem.volume_projector.rewind();
        let layout = problem.projector.layout();
        self.fbp.take_views(&plan.scanner, layout, &|view| self.present[layout.slots[view]]);
    }

    pub fn is_done(&self) -> bool {
        self.stage == Stage::Done
    }

    /// Whether the image is made, though the rays may not describe it yet.
    pub fn has_image(&self) -> bool {
        matches!(self.stage, Stage::Fitting | Stage::Done)
    }

    /// Whether the views that were present at [`Self::begin`] leave out a wedge of directions.
    pub fn leaves_wedge(&self, plan: &TransmissionPlan) -> bool {
        self.fbp.leaves_wedge(&plan.scanner)
    }

    /// About what share of an FBP, and of the fit that follows, is done.
    pub fn fraction_done(&self, problem: &Problem) -> f64 {
        let within = problem.volume_projector.fraction_done(&*problem.projector);
        if self.has_image() { (1.0 + within) / 2.0 } else { within / 2.0 }
    }

    /// Spares the solver the view groups that hold no view.
    pub fn choose_present_views(&self, problem: &mut Problem) {
        problem.projector.choose_view_groups(&|group| has_any(&self.present, group));
    }

    pub fn make_all_stale(&mut self) {
        for (group, stale) in self.stale.iter_mut().enumerate() {
            *stale |= has_any(&self.present, group);
        }
    }

    /// Returns false if `stop` stopped it first; the next call goes on from there.
    pub fn make_image(
        &mut self,
        plan: &TransmissionPlan,
        problem: &mut Problem,
        solver: &mut dyn Solver,
        stop: &StopToken,
    ) -> bool {
        if self.stage == Stage::SolvingCoarsely
            && self.coarse.as_mut().is_some_and(|coarse| coarse.advance(problem, stop))
        {
            self.stage = Stage::FittingFresh;
        }
        if self.stage == Stage::FittingFresh && self.fit(problem, stop) {
            self.stage = Stage::Inverting;
        }
        if self.stage == Stage::Inverting && self.invert(plan, problem, stop) {
            self.stage = Stage::Constraining;
        }
        if self.stage == Stage::Constraining {
            let grid = *problem.projector.grid();
            let constrain = |slices: Range<usize>| {
                if self.origin != Origin::Given {
                    Fbp::carry_negatives(problem, slices.clone());
                }
                problem.make_feasible(slices.clone());
                solver.round(problem, slices);
            };
            if self.cursor.run([grid.slices, VOXELS_AT_ONCE / grid.pixels()], stop, constrain) {
                self.make_all_stale();
                self.fresh.fill(false);
                self.stage = Stage::Fitting;
            }
        }
        self.has_image()
    }

    /// Follows [`Self::make_image`], and stops and resumes as it does.
    pub fn fit_rays(&mut self, problem: &mut Problem, stop: &StopToken) -> bool {
        if self.stage == Stage::Fitting && self.fit(problem, stop) {
            self.stale.fill(false);
            self.choose_present_views(problem);
            self.stage = Stage::Done;
        }
        self.is_done()
    }

    fn invert(&mut self, plan: &TransmissionPlan, problem: &mut Problem, stop: &StopToken) -> bool {
        let is_fresh = |slot: usize| self.fresh[slot];
        let (slots, task) = match self.origin {
            Origin::Correction => (&self.fresh, Task::Correct { is_new: &is_fresh }),
            _ => (&self.present, Task::Replace),
        };
        self.fbp.advance(&plan.scanner, problem, &|group| has_any(slots, group), task, stop)
    }

    /// Fits the view groups that this stage needs.
    fn fit(&mut self, problem: &mut Problem, stop: &StopToken) -> bool {
        let Problem { projector, rays, image, volume_projector, .. } = problem;
        let chosen = |group: usize| match self.stage {
            Stage::FittingFresh => has_any(&self.fresh, group),
            _ => self.stale[group] && group.is_multiple_of(self.sampling),
        };
        let (projector, groups) = (&**projector, projector.view_groups());
        if !(0..groups).any(chosen) {
            return true;
        }
        self.is_projected = self.is_projected
            || volume_projector.project_view_groups(
                projector,
                image,
                &mut rays.residual,
                &chosen,
                &|| stop.must_stop(),
            );
        let fit = |some: Range<usize>| {
            for part in projector.independent_parts().filter(|_| chosen(some.start)) {
                let (all, length) = (&part[0].rays, part[0].rays_per_view_group());
                let start = all.start + some.start * length;
                rays.fit(projector.isa(), start..all.end.min(start + length));
            }
        };
        let is_done = self.is_projected && self.cursor.run([groups, 1], stop, fit);
        self.is_projected &= !is_done;
        is_done
    }
}

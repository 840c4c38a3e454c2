//! A prepared transmission problem, its first image and its solver.

use std::time::{Duration, Instant};

use tomostep_base::memory::{Floats, filled};
use tomostep_base::{Result, ensure, parallel};
use tomostep_cost::{Likelihood, Penalty};
use tomostep_options::table::{CUTOFF, POSITIVITY, PROXIMAL_WEIGHT, RINGS, TOLERANCE};
use tomostep_options::{Options, choices};
use tomostep_solver::fbp::Fbp;
use tomostep_solver::{Aim, Iteration, Problem, Solver, StopToken};
use tomostep_transmission::{FilterSettings, Merging, Rays, VolumeProjector};

use super::automatic;
use super::loading::{self, DoubtfulRays};
use super::model::half_width;
use super::plan::TransmissionPlan;
use super::rings::Rings;
use super::start::{Origin, Start};
use super::tally::Tally;
use crate::engine::{Fit, Watch};

/// An image that leaves this share of the line integrals unexplained is far from the optimum.
const FAR_MISFIT: f64 = 0.03;

/// FBP is a better start than the present image once the center has moved by this many channels.
pub(super) const RESTART_SHIFT: f64 = 0.5;

/// Between two notes of how far the first image has come.
const PROGRESS_PERIOD: Duration = Duration::from_millis(20);

pub(super) struct Reconstruction {
    pub plan: TransmissionPlan,
    pub problem: Problem,
    pub start: Start,
    pub solver: Box<dyn Solver>,
    pub rings: Option<Rings>,
    pub doubtful: DoubtfulRays,
    /// Set until a new image is ready for the solver. A live scan's stages keep track of their own.
    awaited: Option<Distance>,
    /// An iteration that is done, other than adding up its cost.
    uncosted: Option<Iteration>,
    tally: Tally,
    /// Until the caller gives one, the proximal image is the first image.
    has_proximal_image: bool,
    /// False if another scan was only partly read.
    pub is_loaded: bool,
    /// What the projector does now.
    merging: Merging,
}

/// How far a new image is from the optimum.
#[derive(Clone, Copy)]
pub(super) enum Distance {
    Near,
    Far,
    Unknown,
}

pub(super) fn likelihood(options: &Options) -> Likelihood {
    match options.choice() {
        Some(choices::Likelihood::Poisson) => Likelihood::Poisson,
        _ => Likelihood::Quadratic,
    }
}

impl Reconstruction {
    pub fn new(mut plan: TransmissionPlan, watch: &Watch) -> Result<Self> {
        let TransmissionPlan { options, scanner, .. } = &plan;
        let projector = &*plan.projector;
        let (setting, is_fbp) = (plan.setting(), plan.method.is_direct);
        let mut penalty =
            Penalty::new(automatic::prior(options), options.flag(POSITIVITY) && !is_fbp);
        if plan.has_proximal_term() {
            penalty.proximal_image = filled(projector.grid().voxels(), 0.0)?;
        }
        let (rays, image) = parallel::join(
            || Rays::new(projector.rays(), likelihood(options), plan.scan.background.is_some()),
            || filled(projector.grid().voxels(), 0.0),
        );
        let volume_projector = VolumeProjector::new(projector, setting.threads)?;
        let mut problem = Problem {
            projector: plan.model.projector(projector.specification().clone())?,
            rays: rays?,
            penalty,
            image: image?,
            volume_projector,
            revision: 0,
            aim: Aim {
                kept: plan.extent.kept(),
                tolerance: options.value(TOLERANCE),
                typical_squared_norm: plan.typical_squared_norm,
            },
        };
        let filter = FilterSettings {
            cutoff: options.value(CUTOFF),
            object_half_width: half_width(scanner, plan.survey.object_reach),
            threads: setting.threads,
        };
        let start = Start::new(&plan, Fbp::new(projector, filter)?)?;
        let solver = (plan.method.build)(&setting)?;
        let rings = options.flag(RINGS).then(|| Rings::new(projector.layout())).transpose()?;
        let doubtful = match plan.live {
            Some(_) => DoubtfulRays::default(),
            None => loading::load(&plan, projector.layout(), &mut problem.rays, watch)?,
        };
        problem.penalty.proximal_weight = options.value(PROXIMAL_WEIGHT) as f32;
        let merging = problem.projector.allow_merging(plan.merging(options.value(TOLERANCE)));
        plan.scan = plan.scan.closed();
        let mut reconstruction = Self {
            plan,
            problem,
            start,
            solver,
            rings,
            doubtful,
            awaited: None,
            uncosted: None,
            tally: Tally::default(),
            has_proximal_image: false,
            is_loaded: true,
            merging,
        };
        reconstruction.mark_views_with_weight();
        Ok(reconstruction)
    }

    /// Makes the image that has been called for, and tells how far that has come.
    pub fn await_start(&mut self, watch: &Watch) -> Result<()> {
        let soon =
            || StopToken { deadline: Some(Instant::now() + PROGRESS_PERIOD), ..Default::default() };
        while !self.finish_start(&soon()) {
            watch.go_on(Watch::STARTING, self.start.fraction_done(&self.problem))?;
        }
        Ok(())
    }

    /// Keeps the views that screening left out from taking a share of FBP's angles.
    pub fn mark_views_with_weight(&mut self) {
        let (slots, views) = (&self.problem.projector.layout().slots, &self.plan.extent.views);
        for (&slot, view) in slots.iter().zip(views.clone()) {
            self.start.present[slot] = self.plan.survey.has_view(view);
        }
    }

    pub fn is_far(&self) -> bool {
        self.problem.rays.misfit() > FAR_MISFIT
    }

    /// Gives up the work in hand for a new image, or for new rays.
    pub fn begin(&mut self, origin: Origin) {
        if self.solver.is_in_mid_move() {
            self.start.make_all_stale();
        }
        (self.awaited, self.uncosted, self.tally) = Default::default();
        self.start.begin(origin, &self.plan, &mut self.problem);
    }

    pub fn make_image(&mut self, stop: &StopToken) -> bool {
        self.start.make_image(&self.plan, &mut self.problem, &mut *self.solver, stop)
    }

    pub fn restart(&mut self, far: bool) {
        if self.has_proximal_term() && !self.has_proximal_image {
            self.problem.penalty.proximal_image.copy_from_slice(&self.problem.image);
        }
        self.solver.restart(&mut self.problem, far);
    }

    pub fn call_for(&mut self, origin: Origin, distance: Distance) {
        self.begin(origin);
        self.awaited = Some(distance);
    }

    /// Takes the options that may change between steps. Returns true if the image must be projected
    /// anew, to rid the rays of what merged views have left in them.
    pub fn retune(&mut self, options: &Options) -> bool {
        let Penalty { prior, proximal_weight, .. } = &mut self.problem.penalty;
        let new = (automatic::prior(options), options.value(PROXIMAL_WEIGHT) as f32);
        if new != (*prior, *proximal_weight) {
            self.tally = Tally::default();
        }
        (*prior, *proximal_weight) = new;
        // Offsets move every ray, so no block stays settled.
        self.problem.aim.tolerance =
            if self.rings.is_some() { 0.0 } else { options.value(TOLERANCE) };
        let merging =
            self.problem.projector.allow_merging(self.plan.merging(options.value(TOLERANCE)));
        // An image that is still being made will be projected anyway.
        let is_stale =
            std::mem::replace(&mut self.merging, merging) > merging && self.start.has_image();
        if is_stale {
            self.start.make_all_stale();
        }
        is_stale
    }

    pub fn refit(&mut self) {
        self.call_for(Origin::Unchanged, self.awaited.unwrap_or(Distance::Near));
    }

    pub fn fit(&mut self, stop: &StopToken) -> Option<Fit> {
        self.finish_start(stop).then_some(())?;
        let [cost, misfit] = self.tally.run(&self.problem, self.start.sampling, stop)?;
        Some(Fit { cost: cost + self.rings.as_ref().map_or(0.0, Rings::cost), misfit })
    }

    pub fn set_proximal_image(&mut self, image: &[f32]) {
        // Any margin is pulled toward where it is now.
        let Problem { penalty, image: present, .. } = &mut self.problem;
        penalty.proximal_image.copy_from_slice(present);
        self.plan.extent.paste(image, &mut penalty.proximal_image);
        (self.has_proximal_image, self.tally) = (true, Tally::default());
    }

    /// Does `work` with the true A, whatever the solver uses.
    pub fn exactly(&mut self, work: impl FnOnce(&Self)) {
        self.problem.projector.allow_merging(Merging::Nowhere);
        work(self);
        self.problem.projector.allow_merging(self.merging);
    }

    /// Returns false if `stop` stopped it first.
    fn finish_start(&mut self, stop: &StopToken) -> bool {
        let Some(distance) = self.awaited else { return true };
        if !(self.make_image(stop) && self.start.fit_rays(&mut self.problem, stop)) {
            return false;
        }
        self.awaited = None;
        self.restart(match distance {
            Distance::Unknown => self.is_far(),
            known => matches!(known, Distance::Far),
        });
        true
    }

    pub fn starts_from_zero(&self) -> bool {
        self.plan.options.is(choices::Init::Zero) && !self.plan.method.is_direct
    }

    pub fn call_for_fbp(&mut self) {
        // FBP is far, if the views leave out a wedge.
        let lacks_wedge = self.plan.statistics.lacks_wedge;
        self.call_for(Origin::Fbp, if lacks_wedge { Distance::Far } else { Distance::Near });
    }

    pub fn has_proximal_term(&self) -> bool {
        !self.problem.penalty.proximal_image.is_empty()
    }

    pub fn check_loaded(&self) -> Result<()> {
        ensure!(self.is_loaded, State, "the last scan could not be read; give the session another");
        Ok(())
    }

    pub fn iterate(&mut self, stop: &StopToken) -> Option<(Iteration, Fit)> {
        if self.awaited.is_some() && (!self.finish_start(stop) || stop.must_stop()) {
            return None;
        }
        if self.uncosted.is_none() {
            self.tally = Tally::default();
            self.uncosted = Some(self.solver.advance(&mut self.problem, stop)?);
            // FBP has no next iteration in which the image could follow the offsets.
            if let Some(rings) = self.rings.as_mut().filter(|_| !self.plan.method.is_direct) {
                let Problem { projector, rays, .. } = &mut self.problem;
                rings.update(projector.isa(), projector.layout(), rays);
            }
        }
        let fit = self.fit(stop)?;
        Some((self.uncosted.take()?, fit))
    }

    /// A projector of volumes that leaves the solver's own undisturbed, and room for a sinogram and an image.
    pub fn room_to_project(&self) -> Result<(VolumeProjector, Floats, Vec<f32>)> {
        let projector = &*self.problem.projector;
        let volume_projector = VolumeProjector::new(projector, self.plan.setting().threads)?;
        Ok((
            volume_projector,
            Floats::zeros(projector.rays())?,
            filled(projector.grid().voxels(), 0.0)?,
        ))
    }
}

//! A prepared transmission problem and its solver.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tomostep_base::memory::{Floats, filled};
use tomostep_base::{Result, ensure, parallel};
use tomostep_cost::{Likelihood, Penalty};
use tomostep_options::table::{CUTOFF, POSITIVITY, PROXIMAL_WEIGHT, RINGS, TOLERANCE};
use tomostep_options::{Options, choices};
use tomostep_scan::live::Inbox;
use tomostep_solver::fbp::Fbp;
use tomostep_solver::{Aim, Crop, Iteration, Problem, Solver, StopToken};
use tomostep_transmission::{FilterSettings, Merging, Rays, VIEW_GROUP, VolumeProjector};

use super::automatic;
use super::live::Live;
use super::loading::{self, DoubtfulRays};
use super::model::half_width;
use super::planning::TransmissionPlan;
use super::rings::Rings;
use super::start::{Origin, Start};
use super::tally::Tally;
use crate::engine::{Arrival, Engine, Fit, Plan, Watch};

/// An image that leaves this share of the line integrals unexplained is far from the optimum.
const FAR_MISFIT: f64 = 0.03;

/// FBP is a better start than the present image once the center has moved by this many channels.
pub(super) const RESTART_SHIFT: f64 = 0.5;

/// Between two notes of how far the first image has come.
const PROGRESS_PERIOD: Duration = Duration::from_millis(20);

pub(super) struct Transmission {
    pub plan: TransmissionPlan,
    pub problem: Problem,
    pub start: Start,
    solver: Box<dyn Solver>,
    pub rings: Option<Rings>,
    pub live: Option<Live>,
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
enum Distance {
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

impl Transmission {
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
        let (live, doubtful) = match &plan.live {
            Some(given) => (Some(Live::new(&plan, given)?), DoubtfulRays::default()),
            None => (None, loading::load(&plan, projector.layout(), &mut problem.rays, watch)?),
        };
        problem.penalty.proximal_weight = options.value(PROXIMAL_WEIGHT) as f32;
        let merging = problem.projector.allow_merging(plan.merging(options.value(TOLERANCE)));
        plan.scan = plan.scan.closed();
        let mut engine = Self {
            plan,
            problem,
            start,
            solver,
            rings,
            live,
            doubtful,
            awaited: None,
            uncosted: None,
            tally: Tally::default(),
            has_proximal_image: false,
            is_loaded: true,
            merging,
        };
        engine.mark_views_with_weight();
        engine.reset(false)?;
        let soon =
            || StopToken { deadline: Some(Instant::now() + PROGRESS_PERIOD), ..Default::default() };
        while !engine.finish_start(&soon()) {
            watch.go_on(Watch::STARTING, engine.start.fraction_done(&engine.problem))?;
        }
        Ok(engine)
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

    /// Lends out the live part, which works on the rest; `None` if there is none.
    fn with_live<T>(&mut self, work: impl FnOnce(&mut Live, &mut Self) -> T) -> Option<T> {
        let mut live = self.live.take()?;
        let outcome = work(&mut live, self);
        self.live = Some(live);
        Some(outcome)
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

    fn call_for(&mut self, origin: Origin, distance: Distance) {
        self.begin(origin);
        self.awaited = Some(distance);
    }

    /// Projects the image anew, to rid the rays of what merged views have left in them.
    fn refit(&mut self) {
        // An image that is still being made will be projected anyway.
        if self.start.has_image() {
            self.start.make_all_stale();
            match &mut self.live {
                Some(live) => live.refit(),
                None => self.call_for(Origin::Unchanged, self.awaited.unwrap_or(Distance::Near)),
            }
        }
    }

    /// Does `work` with the true A, whatever the solver uses.
    fn exactly(&mut self, work: impl FnOnce(&Self)) {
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

    fn starts_from_zero(&self) -> bool {
        self.plan.options.is(choices::Init::Zero) && !self.plan.method.is_direct
    }

    fn call_for_fbp(&mut self) {
        // FBP is far, if the views leave out a wedge.
        let lacks_wedge = self.plan.statistics.lacks_wedge;
        self.call_for(Origin::Fbp, if lacks_wedge { Distance::Far } else { Distance::Near });
    }

    fn has_proximal_term(&self) -> bool {
        !self.problem.penalty.proximal_image.is_empty()
    }

    fn check_loaded(&self) -> Result<()> {
        ensure!(self.is_loaded, State, "the last scan could not be read; give the session another");
        Ok(())
    }

    fn iterate(&mut self, stop: &StopToken) -> Option<(Iteration, Fit)> {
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
    fn room_to_project(&self) -> Result<(VolumeProjector, Floats, Vec<f32>)> {
        let projector = &*self.problem.projector;
        let volume_projector = VolumeProjector::new(projector, self.plan.setting().threads)?;
        Ok((
            volume_projector,
            Floats::zeros(projector.rays())?,
            filled(projector.grid().voxels(), 0.0)?,
        ))
    }
}

impl Engine for Transmission {
    fn advance(&mut self, stop: &StopToken) -> Result<Option<(Iteration, Fit)>> {
        self.check_loaded()?;
        ensure!(
            self.has_proximal_term() || self.problem.penalty.proximal_weight == 0.0,
            State,
            "'proximal-weight' must be above 0 at prepare, to make room for the proximal image"
        );
        let overtaker = self.live.as_ref().map(Live::overtaker);
        let overtaken = overtaker.as_ref().map(|it| it as _);
        let iteration = self.iterate(&StopToken { overtaken, ..*stop });

        if let Some(live) = &mut self.live {
            live.follow(iteration.as_ref().map(|it| &it.0));
        }
        Ok(iteration)
    }

    fn inbox(&self) -> Option<&Arc<Inbox>> {
        self.live.as_ref().map(Live::inbox)
    }

    fn take_in(&mut self, options: &mut Options, stop: &StopToken) -> Result<Option<Arrival>> {
        self.with_live(|live, engine| live.take_in(engine, options, stop)).transpose()
    }

    fn fit(&mut self, stop: &StopToken) -> Option<Fit> {
        self.finish_start(stop).then_some(())?;
        let [cost, misfit] = self.tally.run(&self.problem, self.start.sampling, stop)?;
        Some(Fit { cost: cost + self.rings.as_ref().map_or(0.0, Rings::cost), misfit })
    }

    fn conclude(&mut self, misfit: f64) {
        let TransmissionPlan { judges_fit, statistics, scanner, warnings, .. } = &self.plan;
        let doubt = super::fit::doubt(misfit, statistics.signal, scanner.channels);
        doubt.into_iter().filter(|_| *judges_fit).for_each(|doubt| warnings.report(doubt));
    }

    fn retune(&mut self, options: &Options) {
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
        if std::mem::replace(&mut self.merging, merging) > merging {
            self.refit();
        }
    }

    fn move_center(&mut self, center: f64) -> Result<()> {
        let scanner = &mut self.plan.scanner;
        ensure!(
            scanner.orbit.poses.is_empty(),
            Unsupported,
            "a geometry of vectors has no 'center'"
        );
        ensure!(
            (0.0..scanner.channels as f64).contains(&center),
            Argument,
            "after prepare, 'center' must be on the detector of {} channels, not at {center}",
            scanner.channels
        );
        let shift = center - scanner.center;
        if shift == 0.0 && self.live.is_none() {
            return Ok(());
        }
        scanner.move_axis(center, scanner.tilt);
        self.problem.projector.take_axis(scanner);
        self.start.make_all_stale();
        let is_unmade = self.plan.method.is_direct || !self.start.has_image();
        let starts_from_zero = self.starts_from_zero();
        match &mut self.live {
            Some(live) => live.move_center(shift),
            None if starts_from_zero => self.call_for(Origin::Given, Distance::Unknown),
            None if is_unmade || shift.abs() > RESTART_SHIFT => self.call_for_fbp(),
            None => self.call_for(Origin::Unchanged, Distance::Near),
        }
        Ok(())
    }

    fn reset(&mut self, keep_image: bool) -> Result<()> {
        self.check_loaded()?;
        if self.with_live(|live, engine| live.reset(engine, keep_image)).is_some() {
            self.call_for(Origin::Unchanged, Distance::Near);
        } else if keep_image {
            let origin = if self.start.has_image() { Origin::Unchanged } else { Origin::Given };
            self.call_for(origin, Distance::Near);
        } else {
            if let Some(rings) = &mut self.rings {
                rings.estimate(self.problem.projector.layout(), &mut self.problem.rays);
            }
            if self.starts_from_zero() {
                self.problem.clear_image();
                self.call_for(Origin::Given, Distance::Far);
            } else {
                self.call_for_fbp();
            }
        }
        Ok(())
    }

    fn replace_scan(&mut self, plan: &dyn Plan) -> Result<()> {
        super::next_scan::load(self, plan)
    }

    fn read_image(&self, out: &mut [f32]) {
        self.read_slices(0, out);
    }

    fn read_slices(&self, first: usize, out: &mut [f32]) {
        let extent = &self.plan.extent;
        extent.crop(&self.problem.image[first * extent.solved.pixels()..], out);
    }

    fn read_voxels(&self, first: [usize; 3], out: &mut [f32]) {
        self.plan.extent.crop_run(&self.problem.image, first, out);
    }

    fn set_image(&mut self, image: &[f32]) -> Result<()> {
        self.plan.extent.paste(image, &mut self.problem.image);
        self.call_for(Origin::Given, Distance::Unknown);
        if let Some(live) = &mut self.live {
            live.scan.keeps_image = true;
        }
        Ok(())
    }

    fn ring_offsets(&self) -> Vec<f32> {
        self.rings.iter().flat_map(Rings::parts).collect()
    }

    fn set_ring_offsets(&mut self, offsets: &[f32]) -> Result<()> {
        if let Some(rings) = &mut self.rings {
            rings.set_parts(self.problem.projector.layout(), offsets, &mut self.problem.rays);
        }
        Ok(())
    }

    fn set_proximal_image(&mut self, image: &[f32]) -> Result<()> {
        ensure!(
            self.has_proximal_term(),
            State,
            "set 'proximal-weight' above 0 before prepare, to make room for the proximal image"
        );
        // Any margin is pulled toward where it is now.
        let Problem { penalty, image: present, .. } = &mut self.problem;
        penalty.proximal_image.copy_from_slice(present);
        self.plan.extent.paste(image, &mut penalty.proximal_image);
        (self.has_proximal_image, self.tally) = (true, Tally::default());
        Ok(())
    }

    fn project(&mut self, image: &[f32], out: &mut [f32]) -> Result<()> {
        let (mut volume_projector, mut sinogram, mut solved) = self.room_to_project()?;
        self.plan.extent.paste(image, &mut solved);
        self.exactly(|it| {
            volume_projector.project(&*it.problem.projector, &solved, &mut sinogram, || false);
        });
        let projector = &*self.problem.projector;
        out.fill(0.0);
        let frames = out.chunks_exact_mut(self.plan.frame_length());
        for (view, frame) in
            frames.skip(self.plan.extent.views.start).take(projector.views()).enumerate()
        {
            projector.layout().get_frame(view, &sinogram, frame);
        }
        Ok(())
    }

    fn back_project(&mut self, measurements: &[f32], out: &mut [f32]) -> Result<()> {
        let (mut volume_projector, mut sinogram, mut solved) = self.room_to_project()?;
        self.problem.projector.choose_view_groups(&|_| true);
        let projector = &*self.problem.projector;
        let frames = measurements.chunks_exact(self.plan.frame_length());
        for (view, frame) in
            frames.skip(self.plan.extent.views.start).take(projector.views()).enumerate()
        {
            projector.layout().put_frame(view, frame, &mut sinogram);
        }
        self.exactly(|it| {
            volume_projector.back_project(&*it.problem.projector, &sinogram, &mut solved, || false);
        });
        self.start.choose_present_views(&mut self.problem);
        self.plan.extent.crop(&solved, out);
        Ok(())
    }

    fn has_labels(&self) -> bool {
        self.plan.method.labels.is_some()
    }

    fn read_labels(&mut self, out: &mut [u32]) {
        let extent = &self.plan.extent;
        let crop = Crop { shape: extent.visible.shape(), start_of: &|line| extent.start_of(line) };
        self.solver.label(&self.problem, crop, out);
    }

    fn lend_labels(&mut self, is_first: bool) -> Option<&[u32]> {
        let extent = &self.plan.extent;
        let crop = Crop { shape: extent.visible.shape(), start_of: &|line| extent.start_of(line) };
        self.solver.label_in_place(is_first.then_some(&self.problem), crop)
    }

    fn residual_sinogram(&self) -> Option<Vec<f32>> {
        let (layout, rays) = (self.problem.projector.layout(), &self.problem.rays);
        let row = layout.rows() / 2;
        let band = layout.band_of(row);
        let of_view = |&slot: &usize| {
            layout.measured_part(band, slot).skip(row - band.rows.start).step_by(band.lanes)
        };
        let is_fitted = |ray: usize| {
            ((ray - band.start) / band.pitch / VIEW_GROUP).is_multiple_of(self.start.sampling)
        };
        let deviation = |ray: usize| match rays.weight[ray] > 0.0 && is_fitted(ray) {
            true => rays.residual[ray] / rays.weight[ray].sqrt(),
            false => f32::NAN,
        };
        Some(layout.slots.iter().flat_map(of_view).map(deviation).collect())
    }

    fn doubtful_rays(&self) -> (u64, u64) {
        (self.doubtful.zero, self.doubtful.unusable)
    }
}

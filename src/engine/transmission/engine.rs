//! A prepared transmission problem and its solver.

use std::sync::Arc;

use tomostep_base::memory::{Floats, filled};
use tomostep_base::{Result, ensure, parallel};
use tomostep_cost::{Likelihood, Penalty};
use tomostep_options::table::{CUTOFF, POSITIVITY, PROXIMAL_WEIGHT, RINGS};
use tomostep_options::{Options, choices};
use tomostep_scan::live::Inbox;
use tomostep_solver::fbp::Fbp;
use tomostep_solver::{CostSum, Crop, Iteration, Problem, Solver, StopToken};
use tomostep_transmission::{FilterSettings, Rays, VolumeProjector};

use super::automatic;
use super::live::{Live, LiveStage};
use super::loading::{self, DoubtfulRays};
use super::planning::{TransmissionPlan, half_width};
use super::rings::Rings;
use crate::engine::{Arrival, Engine};

/// An image that leaves this share of the line integrals unexplained is far from the optimum.
const FAR_MISFIT: f64 = 0.03;

pub(super) struct Transmission {
    pub plan: TransmissionPlan,
    pub problem: Problem,
    pub fbp: Fbp,
    solver: Box<dyn Solver>,
    pub rings: Option<Rings>,
    live: Option<Live>,
    pub doubtful: DoubtfulRays,
    /// An iteration that is done, other than adding up its cost; and then that cost.
    uncosted: Option<(Iteration, CostSum)>,
    summed_cost: Option<f64>,
    /// Until the caller gives one, the proximal image is the first image.
    has_proximal_image: bool,
}

pub(super) fn likelihood(options: &Options) -> Likelihood {
    match options.choice() {
        Some(choices::Likelihood::Poisson) => Likelihood::Poisson,
        _ => Likelihood::Quadratic,
    }
}

impl Transmission {
    pub fn new(plan: TransmissionPlan) -> Result<Self> {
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
        };
        let filter = FilterSettings {
            cutoff: options.value(CUTOFF),
            object_half_width: half_width(scanner, plan.survey.object_reach),
            threads: setting.threads,
        };
        let fbp = Fbp::new(projector, filter)?;
        let solver = (plan.method.build)(&setting)?;
        let rings = options.flag(RINGS).then(|| Rings::new(projector.layout())).transpose()?;
        let (live, doubtful) = match &plan.live {
            Some(given) => (Some(Live::new(&plan, given)?), DoubtfulRays::default()),
            None => (None, loading::load(&plan, projector.layout(), &mut problem.rays)?),
        };
        problem.penalty.proximal_weight = options.value(PROXIMAL_WEIGHT) as f32;
        let mut engine = Self {
            plan,
            problem,
            fbp,
            solver,
            rings,
            live,
            doubtful,
            uncosted: None,
            summed_cost: None,
            has_proximal_image: false,
        };
        engine.reset(false)?;
        Ok(engine)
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

    pub fn restart(&mut self, far: bool) {
        if self.plan.has_proximal_term() && !self.has_proximal_image {
            self.problem.penalty.proximal_image.copy_from_slice(&self.problem.image);
        }
        self.uncosted = None;
        self.solver.restart(&mut self.problem, far);
    }

    fn iterate(&mut self, stop: &StopToken) -> Option<Iteration> {
        if self.uncosted.is_none() {
            self.uncosted =
                Some((self.solver.advance(&mut self.problem, stop)?, CostSum::default()));
            // FBP has no next iteration in which the image could follow the offsets.
            if let Some(rings) = self.rings.as_mut().filter(|_| !self.plan.method.is_direct) {
                let Problem { projector, rays, .. } = &mut self.problem;
                rings.update(projector.isa(), projector.layout(), rays);
            }
        }
        self.summed_cost = Some(self.problem.cost(&mut self.uncosted.as_mut()?.1, stop)?);
        self.uncosted.take().map(|(iteration, _)| iteration)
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
    fn advance(&mut self, stop: &StopToken) -> Result<Option<Iteration>> {
        ensure!(
            self.plan.has_proximal_term() || self.problem.penalty.proximal_weight == 0.0,
            State,
            "'proximal-weight' must be above 0 at prepare, to make room for the proximal image"
        );
        let inbox = self.inbox().cloned();
        let overtaken = inbox.as_ref().map(|inbox| &inbox.has_last_views);
        let iteration = self.iterate(&StopToken { overtaken, ..*stop });
        if let Some(live) = &mut self.live {
            live.scan.stage =
                if iteration.is_some() { LiveStage::Collecting } else { LiveStage::Iterating };
        }
        Ok(iteration)
    }

    fn inbox(&self) -> Option<&Arc<Inbox>> {
        self.live.as_ref().map(Live::inbox)
    }

    fn take_in(&mut self, options: &mut Options, stop: &StopToken) -> Result<Option<Arrival>> {
        self.with_live(|live, engine| live.take_in(engine, options, stop)).transpose()
    }

    fn cost(&mut self) -> f64 {
        let cost = self.summed_cost.take().unwrap_or_else(|| self.problem.whole_cost());
        cost + self.rings.as_ref().map_or(0.0, Rings::cost)
    }

    fn retune(&mut self, options: &Options) {
        let Penalty { prior, proximal_weight, .. } = &mut self.problem.penalty;
        let new = (automatic::prior(options), options.value(PROXIMAL_WEIGHT) as f32);
        if let Some((_, so_far)) =
            self.uncosted.as_mut().filter(|_| new != (*prior, *proximal_weight))
        {
            *so_far = CostSum::default();
        }
        (*prior, *proximal_weight) = new;
    }

    fn reset(&mut self, keep_image: bool) -> Result<()> {
        if self.with_live(|live, engine| live.reset(engine, keep_image)).is_some() {
            self.restart(false);
            return Ok(());
        }
        let from_zero = self.plan.options.is(choices::Init::Zero) && !self.plan.method.is_direct;
        if !keep_image {
            if let Some(rings) = &mut self.rings {
                rings.estimate(self.problem.projector.layout(), &mut self.problem.rays);
            }
            match from_zero {
                true => self.problem.image.fill(0.0),
                false => self.fbp.run(&self.plan.scanner, &mut self.problem, &|view| {
                    self.plan.survey.has_view(view)
                }),
            }
            self.problem.adopt_image();
        }
        // FBP is far too, if the views leave out a wedge.
        self.restart(!keep_image && (from_zero || self.plan.statistics.lacks_wedge));
        Ok(())
    }

    fn read_image(&self, out: &mut [f32]) {
        self.read_slices(0, out);
    }

    fn read_slices(&self, first: usize, out: &mut [f32]) {
        let extent = &self.plan.extent;
        extent.crop(&self.problem.image[first * extent.solved.pixels()..], out);
    }

    fn set_image(&mut self, image: &[f32]) -> Result<()> {
        self.plan.extent.paste(image, &mut self.problem.image);
        self.problem.adopt_image();
        self.restart(self.is_far());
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
            self.plan.has_proximal_term(),
            State,
            "set 'proximal-weight' above 0 before prepare, to make room for the proximal image"
        );
        // Any margin is pulled toward where it is now.
        let Problem { penalty, image: present, .. } = &mut self.problem;
        penalty.proximal_image.copy_from_slice(present);
        self.plan.extent.paste(image, &mut penalty.proximal_image);
        self.has_proximal_image = true;
        Ok(())
    }

    fn project(&mut self, image: &[f32], out: &mut [f32]) -> Result<()> {
        let (mut volume_projector, mut sinogram, mut solved) = self.room_to_project()?;
        let projector = &*self.problem.projector;
        self.plan.extent.paste(image, &mut solved);
        volume_projector.project(projector, &solved, &mut sinogram, || false);
        for (view, frame) in out.chunks_exact_mut(out.len() / projector.views()).enumerate() {
            projector.layout().get_frame(view, &sinogram, frame);
        }
        Ok(())
    }

    fn back_project(&mut self, measurements: &[f32], out: &mut [f32]) -> Result<()> {
        let (mut volume_projector, mut sinogram, mut solved) = self.room_to_project()?;
        let projector = &*self.problem.projector;
        for (view, frame) in
            measurements.chunks_exact(measurements.len() / projector.views()).enumerate()
        {
            projector.layout().put_frame(view, frame, &mut sinogram);
        }
        volume_projector.back_project(projector, &sinogram, &mut solved, || false);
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

    fn residual_sinogram(&self) -> Option<Vec<f32>> {
        let (layout, rays) = (self.problem.projector.layout(), &self.problem.rays);
        let row = layout.rows() / 2;
        let band = layout.band_of(row);
        let of_view = |&slot: &usize| {
            layout.measured_part(band, slot).skip(row - band.rows.start).step_by(band.lanes)
        };
        let deviation = |ray: usize| match rays.weight[ray] > 0.0 {
            true => rays.residual[ray] / rays.weight[ray].sqrt(),
            false => f32::NAN,
        };
        Some(layout.slots.iter().flat_map(of_view).map(deviation).collect())
    }

    fn doubtful_rays(&self) -> (u64, u64) {
        (self.doubtful.zero, self.doubtful.unusable)
    }
}

//! What a session asks of a transmission scan, whole or live.

use std::sync::Arc;

use tomostep_base::{Result, ensure};
use tomostep_options::Options;
use tomostep_scan::live::Inbox;
use tomostep_solver::{Crop, Iteration, StopToken};
use tomostep_transmission::VIEW_GROUP;

use super::live::Live;
use super::plan::TransmissionPlan;
use super::reconstruction::{Distance, RESTART_SHIFT, Reconstruction};
use super::rings::Rings;
use super::start::Origin;
use crate::engine::{Arrival, Engine, Fit, Plan, Watch};

pub(super) struct Transmission {
    running: Reconstruction,
    live: Option<Live>,
}

impl Transmission {
    pub fn new(plan: TransmissionPlan, watch: &Watch) -> Result<Self> {
        let live = plan.live.as_ref().map(|given| Live::new(&plan, given)).transpose()?;
        let mut engine = Self { running: Reconstruction::new(plan, watch)?, live };
        engine.reset(false)?;
        engine.running.await_start(watch)?;
        Ok(engine)
    }
}

impl Engine for Transmission {
    fn advance(&mut self, stop: &StopToken) -> Result<Option<(Iteration, Fit)>> {
        let running = &mut self.running;
        running.check_loaded()?;
        ensure!(
            running.has_proximal_term() || running.problem.penalty.proximal_weight == 0.0,
            State,
            "'proximal-weight' must be above 0 at prepare, to make room for the proximal image"
        );
        let overtaker = self.live.as_ref().map(Live::overtaker);
        let overtaken = overtaker.as_ref().map(|it| it as _);
        let iteration = running.iterate(&StopToken { overtaken, ..*stop });

        if let Some(live) = &mut self.live {
            live.follow(iteration.as_ref().map(|it| &it.0));
        }
        Ok(iteration)
    }

    fn inbox(&self) -> Option<&Arc<Inbox>> {
        self.live.as_ref().map(Live::inbox)
    }

    fn take_in(&mut self, options: &mut Options, stop: &StopToken) -> Result<Option<Arrival>> {
        self.live.as_mut().map(|live| live.take_in(&mut self.running, options, stop)).transpose()
    }

    fn fit(&mut self, stop: &StopToken) -> Option<Fit> {
        self.running.fit(stop)
    }

    fn conclude(&mut self, misfit: f64) {
        let TransmissionPlan { judges_fit, statistics, scanner, warnings, .. } = &self.running.plan;
        let doubt = super::fit::doubt(misfit, statistics.signal, scanner.channels);
        doubt.into_iter().filter(|_| *judges_fit).for_each(|doubt| warnings.report(doubt));
    }

    fn retune(&mut self, options: &Options) {
        if self.running.retune(options) {
            match &mut self.live {
                Some(live) => live.refit(),
                None => self.running.refit(),
            }
        }
    }

    fn move_center(&mut self, center: f64) -> Result<()> {
        let running = &mut self.running;
        let scanner = &mut running.plan.scanner;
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
        running.problem.projector.take_axis(scanner);
        running.start.make_all_stale();
        let is_unmade = running.plan.method.is_direct || !running.start.has_image();
        let starts_from_zero = running.starts_from_zero();
        match &mut self.live {
            Some(live) => live.move_center(shift),
            None if starts_from_zero => running.call_for(Origin::Given, Distance::Unknown),
            None if is_unmade || shift.abs() > RESTART_SHIFT => running.call_for_fbp(),
            None => running.call_for(Origin::Unchanged, Distance::Near),
        }
        Ok(())
    }

    fn reset(&mut self, keep_image: bool) -> Result<()> {
        let running = &mut self.running;
        running.check_loaded()?;
        if let Some(live) = &mut self.live {
            live.reset(running, keep_image);
            running.call_for(Origin::Unchanged, Distance::Near);
        } else if keep_image {
            let origin = if running.start.has_image() { Origin::Unchanged } else { Origin::Given };
            running.call_for(origin, Distance::Near);
        } else {
            if let Some(rings) = &mut running.rings {
                rings.estimate(running.problem.projector.layout(), &mut running.problem.rays);
            }
            if running.starts_from_zero() {
                running.problem.clear_image();
                running.call_for(Origin::Given, Distance::Far);
            } else {
                running.call_for_fbp();
            }
        }
        Ok(())
    }

    fn replace_scan(&mut self, plan: &dyn Plan) -> Result<()> {
        ensure!(
            self.live.is_none(),
            State,
            "a live session takes its next scan by reset and pushes"
        );
        super::next_scan::load(&mut self.running, plan)
    }

    fn read_image(&self, out: &mut [f32]) {
        self.read_slices(0, out);
    }

    fn read_slices(&self, first: usize, out: &mut [f32]) {
        let extent = &self.running.plan.extent;
        extent.crop(&self.running.problem.image[first * extent.solved.pixels()..], out);
    }

    fn read_voxels(&self, first: [usize; 3], out: &mut [f32]) {
        self.running.plan.extent.crop_run(&self.running.problem.image, first, out);
    }

    fn set_image(&mut self, image: &[f32]) -> Result<()> {
        let running = &mut self.running;
        running.plan.extent.paste(image, &mut running.problem.image);
        running.call_for(Origin::Given, Distance::Unknown);
        if let Some(live) = &mut self.live {
            live.scan.keeps_image = true;
        }
        Ok(())
    }

    fn ring_offsets(&self) -> Vec<f32> {
        self.running.rings.iter().flat_map(Rings::parts).collect()
    }

    fn set_ring_offsets(&mut self, offsets: &[f32]) -> Result<()> {
        let running = &mut self.running;
        if let Some(rings) = &mut running.rings {
            rings.set_parts(running.problem.projector.layout(), offsets, &mut running.problem.rays);
        }
        Ok(())
    }

    fn set_proximal_image(&mut self, image: &[f32]) -> Result<()> {
        ensure!(
            self.running.has_proximal_term(),
            State,
            "set 'proximal-weight' above 0 before prepare, to make room for the proximal image"
        );
        self.running.set_proximal_image(image);
        Ok(())
    }

    fn project(&mut self, image: &[f32], out: &mut [f32]) -> Result<()> {
        let running = &mut self.running;
        let (mut volume_projector, mut sinogram, mut solved) = running.room_to_project()?;
        running.plan.extent.paste(image, &mut solved);
        running.exactly(|it| {
            volume_projector.project(&*it.problem.projector, &solved, &mut sinogram, || false);
        });
        let projector = &*running.problem.projector;
        out.fill(0.0);
        let frames = out.chunks_exact_mut(running.plan.frame_length());
        for (view, frame) in
            frames.skip(running.plan.extent.views.start).take(projector.views()).enumerate()
        {
            projector.layout().get_frame(view, &sinogram, frame);
        }
        Ok(())
    }

    fn back_project(&mut self, measurements: &[f32], out: &mut [f32]) -> Result<()> {
        let running = &mut self.running;
        let (mut volume_projector, mut sinogram, mut solved) = running.room_to_project()?;
        running.problem.projector.choose_view_groups(&|_| true);
        let projector = &*running.problem.projector;
        let frames = measurements.chunks_exact(running.plan.frame_length());
        for (view, frame) in
            frames.skip(running.plan.extent.views.start).take(projector.views()).enumerate()
        {
            projector.layout().put_frame(view, frame, &mut sinogram);
        }
        running.exactly(|it| {
            volume_projector.back_project(&*it.problem.projector, &sinogram, &mut solved, || false);
        });
        running.start.choose_present_views(&mut running.problem);
        running.plan.extent.crop(&solved, out);
        Ok(())
    }

    fn has_labels(&self) -> bool {
        self.running.plan.method.labels.is_some()
    }

    fn read_labels(&mut self, out: &mut [u32]) {
        let running = &mut self.running;
        let extent = &running.plan.extent;
        let crop = Crop { shape: extent.visible.shape(), start_of: &|line| extent.start_of(line) };
        running.solver.label(&running.problem, crop, out);
    }

    fn lend_labels(&mut self, is_first: bool) -> Option<&[u32]> {
        let running = &mut self.running;
        let extent = &running.plan.extent;
        let crop = Crop { shape: extent.visible.shape(), start_of: &|line| extent.start_of(line) };
        running.solver.label_in_place(is_first.then_some(&running.problem), crop)
    }

    fn residual_sinogram(&self) -> Option<Vec<f32>> {
        let running = &self.running;
        let (layout, rays) = (running.problem.projector.layout(), &running.problem.rays);
        let row = layout.rows() / 2;
        let band = layout.band_of(row);
        let of_view = |&slot: &usize| {
            layout.measured_part(band, slot).skip(row - band.rows.start).step_by(band.lanes)
        };
        let is_fitted = |ray: usize| {
            ((ray - band.start) / band.pitch / VIEW_GROUP).is_multiple_of(running.start.sampling)
        };
        let deviation = |ray: usize| match rays.weight[ray] > 0.0 && is_fitted(ray) {
            true => rays.residual[ray] / rays.weight[ray].sqrt(),
            false => f32::NAN,
        };
        Some(layout.slots.iter().flat_map(of_view).map(deviation).collect())
    }

    fn doubtful_rays(&self) -> (u64, u64) {
        (self.running.doubtful.zero, self.running.doubtful.unusable)
    }
}

//! Taking pushed views into a running problem.
//!
//! A view that has not arrived is a set of rays without weight. Taking one in means calibrating
//! it and projecting the present image into it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tomostep_base::memory::filled;
use tomostep_base::photons::UNUSABLE;
use tomostep_base::{Result, ensure};
use tomostep_options::table::{BETA, CENTER, CENTER_UNCERTAINTY, GAIN, LIKELIHOOD, SCALE};
use tomostep_options::{Options, choices};
use tomostep_scan::Piece;
use tomostep_scan::live::{Arrivals, Inbox, Intake};
use tomostep_solver::{Problem, StopToken};
use tomostep_transmission::VIEW_GROUP;

use super::automatic;
use super::engine::{Transmission, likelihood};
use super::loading::{self, DoubtfulRays};
use super::planning::TransmissionPlan;
use crate::engine::{Arrival, Engine};

/// Automatic options are chosen again whenever the views have grown by this factor.
const REVIEW_GROWTH: f64 = 1.5;

/// FBP is a better start than the present image once the views have grown by this factor, or the
/// center has moved by this many channels.
const RESTART_GROWTH: usize = 2;
const RESTART_SHIFT: f64 = 0.5;

pub(super) struct Live {
    intake: Intake,
    /// Whether the likelihood and the scale were left to the data.
    chooses_likelihood: bool,
    chooses_scale: bool,
    /// The latest automatic beta. Any other value is the caller's, and stands.
    chosen_beta: Option<f64>,
    frame: Piece,
    doubtful: Vec<DoubtfulRays>,
    /// The view groups whose rays no longer describe the image.
    stale: Vec<bool>,
    /// The slots whose views have come since the image was last worked on.
    fresh: Vec<bool>,
    pub scan: ScanState,
}

/// What a reset forgets.
#[derive(Default)]
pub(super) struct ScanState {
    pub stage: LiveStage,
    /// The caller's image is never replaced by FBP.
    pub keeps_image: bool,
    views: usize,
    finished: bool,
    /// The views at the latest review, and whether anything has come since.
    reviewed_views: usize,
    has_unreviewed: bool,
    /// The views at the latest FBP, or correction by FBP; 0 calls for another.
    started_views: usize,
    /// Whether the views that the image was made from leave out a wedge of directions.
    leaves_wedge: bool,
}

/// Where a step that was stopped goes on.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum LiveStage {
    #[default]
    Collecting,
    Calibrating {
        is_reviewed: bool,
    },
    Correcting,
    Projecting,
    /// New views wait for the end of an iteration, which might otherwise never end. Only the
    /// last ones do not.
    Iterating,
}

impl Live {
    /// `given` are the options as the caller left them.
    pub fn new(plan: &TransmissionPlan, given: &Options) -> Result<Self> {
        let TransmissionPlan { scan, scanner, options, method, statistics, .. } = plan;
        let rows = &plan.extent.rows;
        let mut frame = Piece::default();
        frame.resize([1, rows.len(), scanner.channels], scan.background.is_some())?;
        ensure!(
            given.is_set(BETA)
                || options.number(BETA) == Some(automatic::beta(statistics, options)),
            Unsupported,
            "the solver {} chooses its beta from a whole scan; set 'beta' to use it live",
            method.solver
        );
        let mut poisson = options.clone();
        poisson.choose(choices::Likelihood::Poisson);
        Ok(Self {
            intake: Intake::new(scan, scanner, rows.clone(), given)?,
            chooses_likelihood: !given.is_set(LIKELIHOOD)
                && (method.settle)(&mut poisson, statistics).is_ok(),
            chooses_scale: !given.is_set(SCALE) && options.is_set(SCALE),
            chosen_beta: options.number(BETA).filter(|_| !given.is_set(BETA)),
            frame,
            doubtful: filled(scanner.views(), DoubtfulRays::default())?,
            stale: filled(plan.projector.view_groups(), false)?,
            fresh: filled(scanner.views(), false)?,
            scan: ScanState::default(),
        })
    }

    pub fn inbox(&self) -> &Arc<Inbox> {
        self.intake.inbox()
    }

    /// Takes in what has been pushed, as far as `stop` allows.
    pub fn take_in(
        &mut self,
        engine: &mut Transmission,
        options: &mut Options,
        stop: &StopToken,
    ) -> Result<Arrival> {
        let is_overtaken = self.inbox().has_last_views.load(Ordering::Relaxed);
        if self.scan.stage == LiveStage::Iterating && is_overtaken {
            self.scan.stage = LiveStage::Collecting;
        }
        if self.scan.stage == LiveStage::Collecting {
            self.collect(engine, options)?;
        }
        let has_news = !matches!(self.scan.stage, LiveStage::Collecting | LiveStage::Iterating);
        if let LiveStage::Calibrating { is_reviewed } = self.scan.stage
            && self.calibrate(engine, stop)
        {
            self.scan.stage = self.prepare_image(engine, is_reviewed);
        }
        if self.scan.stage == LiveStage::Correcting && self.correct(engine, stop) {
            self.scan.stage = LiveStage::Projecting;
        }
        if self.scan.stage == LiveStage::Projecting
            && fit(&mut engine.problem, |group| self.stale[group], stop)
        {
            self.restart(engine);
            self.scan.stage = LiveStage::Collecting;
        }
        Ok(Arrival {
            views: self.scan.views as u64,
            has_news,
            is_taken_in: matches!(self.scan.stage, LiveStage::Collecting | LiveStage::Iterating),
            is_last: self.scan.finished,
        })
    }

    /// Forgets the scan's views.
    pub fn reset(&mut self, engine: &mut Transmission, keep_image: bool) {
        self.intake.reset();
        self.doubtful.fill(DoubtfulRays::default());
        self.stale.fill(false);
        self.fresh.fill(false);
        self.scan = ScanState { keeps_image: keep_image, ..ScanState::default() };
        engine.doubtful = DoubtfulRays::default();
        let Problem { rays, image, volume_projector, revision, .. } = &mut engine.problem;
        *revision = 0;
        volume_projector.rewind();
        rays.counts.fill(UNUSABLE);
        [&mut rays.residual, &mut rays.weight].into_iter().for_each(|sinogram| sinogram.fill(0.0));
        if !keep_image {
            image.fill(0.0);
        }
    }

    fn collect(&mut self, engine: &mut Transmission, options: &mut Options) -> Result<()> {
        let Arrivals { views, has_views, has_fields, finished } = self
            .intake
            .collect(|view| self.fresh[engine.problem.projector.layout().slots[view]] = true);
        ensure!(views > 0 || !finished, Data, "the scan was finished with no views pushed");
        if views == 0 {
            return Ok(());
        }
        let scan = &mut self.scan;
        scan.has_unreviewed |= has_views || has_fields;
        // A review as soon as the scan is whole leaves nothing to do when it is finished.
        let is_whole = views == engine.plan.scanner.views() && scan.views < views;
        let has_grown = views as f64 >= REVIEW_GROWTH * scan.reviewed_views as f64;
        let is_reviewed = scan.has_unreviewed && (has_fields || has_grown || is_whole || finished);
        let just_finished = finished && !scan.finished;
        (scan.views, scan.finished) = (views, finished);
        if has_views || is_reviewed {
            scan.stage = LiveStage::Calibrating { is_reviewed };
        }
        if is_reviewed {
            (scan.reviewed_views, scan.has_unreviewed) = (views, false);
            self.review(engine, options)?;
        }
        if just_finished {
            self.intake.warn(&engine.plan.warnings);
        }
        Ok(())
    }

    /// Chooses the automatic options again, by the rules for a whole scan.
    fn review(&mut self, engine: &mut Transmission, options: &mut Options) -> Result<()> {
        let (TransmissionPlan { scanner, .. }, problem) = (&mut engine.plan, &mut engine.problem);
        let center = scanner.center;
        self.intake.review(scanner);
        if scanner.center != center {
            problem.projector.take_axis(scanner);
            self.stale.fill(true);
        }
        if (scanner.center - center).abs() > RESTART_SHIFT {
            self.scan.started_views = 0;
        }
        options.set_number(CENTER, scanner.center)?;
        options.set_number(CENTER_UNCERTAINTY, self.intake.center_uncertainty())?;
        options.set_number(GAIN, self.intake.gain())?;

        let (has_view, grid) = (|view| self.intake.has_view(view), problem.projector.grid());
        let statistics = automatic::measure(self.intake.sample(), has_view, scanner, grid);
        if self.chooses_likelihood {
            options.choose(automatic::likelihood(statistics.is_starved));
            if std::mem::replace(&mut problem.rays.likelihood, likelihood(options))
                != likelihood(options)
            {
                self.stale.fill(true);
            }
        }
        if self.chooses_scale {
            options.set_number(SCALE, automatic::scale(&statistics))?;
        }
        self.chosen_beta = self.chosen_beta.filter(|&beta| options.number(BETA) == Some(beta));
        if let Some(beta) = &mut self.chosen_beta {
            *beta = automatic::beta(&statistics, options);
            options.set_number(BETA, *beta)?;
        }
        engine.retune(options);
        Ok(())
    }

    /// Puts the views that are due into the rays. Returns false if `stop` stopped it first.
    fn calibrate(&mut self, engine: &mut Transmission, stop: &StopToken) -> bool {
        let Problem { projector, rays, .. } = &mut engine.problem;
        for (view, doubtful) in self.doubtful.iter_mut().enumerate() {
            let Some(angle) = self.intake.take(view, &mut self.frame) else { continue };
            engine.plan.scanner.angles[view] = angle;
            projector.take_view(&engine.plan.scanner, view);
            *doubtful = loading::put(projector.layout(), view, &self.frame, rays);
            if let Some(rings) = &engine.rings {
                rings.correct_view(projector.layout(), view, &mut rays.measured);
            }
            self.stale[projector.layout().slots[view] / VIEW_GROUP] = true;
            if stop.must_stop() {
                return false;
            }
        }
        engine.doubtful =
            self.doubtful.iter().copied().fold(DoubtfulRays::default(), DoubtfulRays::add);
        true
    }

    /// Starts again from FBP, and from new ring offsets, where those are the better start.
    fn prepare_image(&mut self, engine: &mut Transmission, is_reviewed: bool) -> LiveStage {
        let Transmission { plan, problem, fbp, rings, .. } = engine;
        if let Some(rings) = rings.as_mut().filter(|_| is_reviewed) {
            rings.estimate(problem.projector.layout(), &mut problem.rays);
            self.stale.fill(true);
        }
        let may_restart = !self.scan.keeps_image && !plan.options.is(choices::Init::Zero);
        let has_grown = self.scan.views >= RESTART_GROWTH * self.scan.started_views;
        problem.volume_projector.rewind();
        if plan.method.is_direct || may_restart && has_grown {
            self.scan.started_views = self.scan.views;
            fbp.run(&plan.scanner, problem, &|view| self.intake.has_view(view));
            problem.make_feasible();
            self.stale.fill(true);
        } else if may_restart && self.scan.leaves_wedge && self.fresh.contains(&true) {
            self.scan.started_views = self.scan.views;
            return LiveStage::Correcting;
        }
        LiveStage::Projecting
    }

    /// Fills the wedge that new views have seen. Returns false if `stop` stopped it first.
    fn correct(&mut self, engine: &mut Transmission, stop: &StopToken) -> bool {
        let Transmission { plan, problem, fbp, .. } = engine;
        // The other rays may be stale too, but by far less than the wedge matters.
        let has_fresh =
            |group: usize| self.fresh[group * VIEW_GROUP..].iter().take(VIEW_GROUP).any(|it| *it);
        if !fit(problem, has_fresh, stop) {
            return false;
        }
        fbp.correct(&plan.scanner, problem, &|view| self.intake.has_view(view), &|slot| {
            self.fresh[slot]
        });
        problem.make_feasible();
        self.stale.fill(true);
        true
    }

    /// Starts the solver again, now that the rays describe the image.
    fn restart(&mut self, engine: &mut Transmission) {
        let Transmission { plan, problem, fbp, .. } = engine;
        self.stale.fill(false);
        self.fresh.fill(false);
        problem.revision += 1;
        let has_view = |view| self.intake.has_view(view);
        self.scan.leaves_wedge = fbp.leaves_wedge(&plan.scanner, problem, &has_view);
        let is_from_fbp = self.scan.started_views > 0 && !self.scan.keeps_image;
        engine.restart((self.scan.leaves_wedge || !is_from_fbp) && engine.is_far());
    }
}

/// Fits the chosen view groups to the image. Returns false if `stop` stopped it first.
fn fit(problem: &mut Problem, chosen: impl Fn(usize) -> bool + Sync, stop: &StopToken) -> bool {
    let Problem { projector, rays, image, volume_projector, .. } = problem;
    let (projector, must_stop) = (&**projector, || stop.must_stop());
    if !volume_projector.project_view_groups(
        projector,
        image,
        &mut rays.residual,
        &chosen,
        &must_stop,
    ) {
        return false;
    }
    for part in projector.independent_parts() {
        let (all, length) = (&part[0].rays, part[0].rays_per_view_group());
        for group in (0..projector.view_groups()).filter(|&group| chosen(group)) {
            let start = all.start + group * length;
            rays.fit(projector.isa(), start..all.end.min(start + length));
        }
    }
    true
}

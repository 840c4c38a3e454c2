//! Taking pushed views into a running problem.
//!
//! A view that has not arrived is a set of rays without weight. Taking one in means calibrating
//! it and projecting the present image into it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use tomostep_base::memory::filled;
use tomostep_base::photons::UNUSABLE;
use tomostep_base::{Result, ensure, parallel};
use tomostep_geometry::Scanner;
use tomostep_options::table::ITERATIONS;
use tomostep_options::{Options, choices};
use tomostep_scan::Piece;
use tomostep_scan::live::{Arrivals, Inbox, Intake, Position};
use tomostep_solver::{Iteration, Problem, StopToken};
use tomostep_transmission::VIEW_GROUP;

use super::loading::{self, DoubtfulRays};
use super::plan::TransmissionPlan;
use super::reconstruction::{RESTART_SHIFT, Reconstruction};
use super::review::{self, Automatic};
use super::start::Origin;
use super::trial::TrialTurns;
use crate::engine::Arrival;

/// Automatic options are chosen again whenever the views have grown by this factor.
const REVIEW_GROWTH: f64 = 1.5;

/// FBP is a better start than the present image once the views have grown by this factor.
const RESTART_GROWTH: usize = 2;
const EARLY_VIEWS: usize = 2 * VIEW_GROUP;

/// After views are taken in, the solver has this long before a group of newer ones cuts it short.
const SOLVERS_TURN: Duration = Duration::from_millis(150);

/// Rays that one thread clears at a time.
const PIECE: usize = 1 << 16;

pub(super) struct Live {
    intake: Intake,
    automatic: Automatic,
    /// As it was before any view was measured.
    planned: Scanner,
    frame: Piece,
    doubtful: Vec<DoubtfulRays>,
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
    /// The views that the image is made from, and since when.
    views_taken_in: usize,
    taken_in_at: Option<Instant>,
    /// The views at the latest review, and whether anything has come since.
    reviewed_views: usize,
    has_unreviewed: bool,
    doubts_angles: bool,
    /// The views at the latest FBP, or correction by FBP; 0 calls for another.
    started_views: usize,
    /// Whether the views that the image was made from leave out a wedge of directions.
    leaves_wedge: bool,
    /// Whether new views came before the rays were fitted to the latest image.
    is_behind: bool,
    trial: TrialTurns,
}

/// Where a step that was stopped goes on.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum LiveStage {
    #[default]
    Collecting,
    Reviewing,
    /// The sharpness, of a scan that came all at once.
    Trying,
    /// The sharpness, while there is an image to show. Newer views may overtake this.
    TryingAside,
    Calibrating {
        is_reviewed: bool,
    },
    /// Bringing the new views into the image, or else into the rays.
    TakingIn(Origin),
    /// Fitting the rays to an image that already shows the new views. Newer ones may overtake this.
    Fitting,
    /// They may overtake this too.
    Iterating,
}

impl Live {
    /// `given` are the options as the caller left them.
    pub fn new(plan: &TransmissionPlan, given: &Options) -> Result<Self> {
        let TransmissionPlan { scan, scanner, warnings, .. } = plan;
        let rows = &plan.extent.rows;
        let mut frame = Piece::default();
        frame.resize([1, rows.len(), scanner.channels], scan.background.is_some())?;
        Ok(Self {
            automatic: Automatic::new(plan, given)?,
            intake: Intake::new(scan, scanner, rows.clone(), given, warnings)?,
            planned: scanner.clone(),
            frame,
            doubtful: filled(scanner.views(), DoubtfulRays::default())?,
            scan: ScanState::default(),
        })
    }

    pub fn inbox(&self) -> &Arc<Inbox> {
        self.intake.inbox()
    }

    /// Tells whether the work in hand should give way to frames that have come since.
    pub fn overtaker(&self) -> impl Fn() -> bool + Sync + use<> {
        let (inbox, since) =
            (Arc::clone(self.inbox()), self.scan.taken_in_at.filter(|_| !self.scan.is_behind));
        move || {
            inbox.has_last_views()
                || inbox.unseen_views() >= VIEW_GROUP
                    && since.is_none_or(|since| since.elapsed() >= SOLVERS_TURN)
        }
    }

    /// Takes in what has been pushed, as far as `stop` allows.
    pub fn take_in(
        &mut self,
        running: &mut Reconstruction,
        options: &mut Options,
        stop: &StopToken,
    ) -> Result<Arrival> {
        use LiveStage::*;
        if self.scan.stage == Collecting
            || matches!(self.scan.stage, Fitting | Iterating | TryingAside) && self.overtaker()()
        {
            if self.scan.stage == Fitting {
                self.scan.is_behind = true;
            }
            self.collect(running)?;
        }
        if self.scan.stage == Collecting
            && self.scan.trial.has_waited(options.value(ITERATIONS) as usize)
        {
            self.scan.stage = TryingAside;
        }
        let has_news = !matches!(self.scan.stage, Collecting | Iterating);
        // Every step does some part, however short its budget.
        while self.work(running, options, stop)? && !stop.must_stop() {}
        Ok(Arrival {
            views: self.scan.views_taken_in as u64,
            has_news,
            is_taken_in: matches!(self.scan.stage, Collecting | Iterating),
            is_last: self.scan.finished,
            is_provisional: self.scan.trial.is_pending,
        })
    }

    /// Notes how a call to the solver has ended.
    pub fn follow(&mut self, iteration: Option<&Iteration>) {
        let scan = &mut self.scan;
        scan.stage = if iteration.is_some() { LiveStage::Collecting } else { LiveStage::Iterating };
        if let Some(iteration) = iteration {
            scan.trial.count(iteration);
        }
    }

    /// Follows a center that the caller has set.
    pub fn move_center(&mut self, shift: f64) {
        self.intake.keep_center();
        if shift.abs() > RESTART_SHIFT || matches!(self.scan.stage, LiveStage::TakingIn(_)) {
            self.scan.started_views = 0;
        }
        self.refit();
    }

    /// Goes back to fit the rays that have become stale.
    pub fn refit(&mut self) {
        let is_early = matches!(
            self.scan.stage,
            LiveStage::Reviewing | LiveStage::Trying | LiveStage::Calibrating { .. }
        );
        if self.scan.views > 0 && !is_early {
            self.scan.stage = LiveStage::Calibrating { is_reviewed: false };
        }
    }

    /// Forgets the scan's views.
    pub fn reset(&mut self, running: &mut Reconstruction, keep_image: bool) {
        self.intake.reset();
        self.automatic.forget_sharpness();
        self.doubtful.fill(DoubtfulRays::default());
        self.scan = ScanState { keeps_image: keep_image, ..ScanState::default() };
        running.doubtful = DoubtfulRays::default();
        let Reconstruction { problem, start, .. } = running;
        for flags in [&mut start.present, &mut start.fresh, &mut start.stale] {
            flags.fill(false);
        }
        let Problem { rays, revision, .. } = problem;
        *revision = 0;
        for (sinogram, value) in
            [(&mut rays.counts, UNUSABLE), (&mut rays.residual, 0.0), (&mut rays.weight, 0.0)]
        {
            parallel::each(sinogram.par_chunks_mut(PIECE), |piece| piece.fill(value));
        }
        if !keep_image {
            problem.clear_image();
        }
    }

    fn is_complete(&self) -> bool {
        self.scan.finished || self.scan.views == self.planned.views()
    }

    fn is_due_early_trial(&self, views: usize) -> bool {
        self.automatic.has_trial() && self.scan.trial.is_first_due(views, self.planned.views())
    }

    fn collect(&mut self, running: &mut Reconstruction) -> Result<()> {
        let (slots, fresh) = (&running.problem.projector.layout().slots, &mut running.start.fresh);
        let Arrivals { views, has_views, has_withdrawals, has_fields, finished } =
            self.intake.collect(|view| fresh[slots[view]] = true);
        ensure!(views > 0 || !finished, Data, "the scan was finished with no views pushed");
        let (is_nearly_whole, scan) = (self.is_due_early_trial(views), &mut self.scan);
        scan.has_unreviewed |= has_views || has_withdrawals || has_fields;
        // A review as soon as the scan is whole leaves nothing to do when it is finished.
        let is_whole = views == running.plan.scanner.views() && scan.views < views;
        let has_grown = views as f64 >= REVIEW_GROWTH * scan.reviewed_views as f64;
        let is_due = has_fields || has_grown || is_nearly_whole || is_whole || finished;
        let just_finished = finished && !scan.finished;
        (scan.views, scan.finished) = (views, finished);
        if has_withdrawals {
            // The image may hold the streaks of a view that was bad.
            scan.started_views = 0;
        }
        // Reviews before the end leave small changes out.
        scan.has_unreviewed |= just_finished && views < self.planned.views();
        if views > 0 && scan.has_unreviewed && is_due {
            (scan.reviewed_views, scan.has_unreviewed) = (views, false);
            scan.stage = LiveStage::Reviewing;

            return Ok(());
        } else if has_views || has_withdrawals {
            scan.stage = LiveStage::Calibrating { is_reviewed: false };
        }
        if just_finished {
            self.intake.warn(&running.plan.warnings);
        }
        Ok(())
    }

    /// Works on the present stage. Returns whether it got to the end of a part.
    fn work(
        &mut self,
        running: &mut Reconstruction,
        options: &mut Options,
        stop: &StopToken,
    ) -> Result<bool> {
        let stage = self.scan.stage;
        self.scan.stage = match stage {
            LiveStage::Reviewing => self.review(running, options)?,
            LiveStage::Trying if self.automatic.finish_trial(running, options, stop)? => {
                LiveStage::Calibrating { is_reviewed: true }
            }
            LiveStage::TryingAside
                if self.automatic.finish_trial(
                    running,
                    options,
                    &StopToken { overtaken: Some(&self.overtaker()), ..*stop },
                )? =>
            {
                self.scan.trial.is_pending = false;
                if running.start.is_done() { LiveStage::Collecting } else { LiveStage::Fitting }
            }
            LiveStage::Calibrating { is_reviewed } if self.calibrate(running, stop) => {
                let origin = self.choose_origin(running, is_reviewed);
                running.begin(origin);
                LiveStage::TakingIn(origin)
            }
            LiveStage::TakingIn(origin)
                if running.make_image(stop)
                    && (origin != Origin::Unchanged
                        || running.start.fit_rays(&mut running.problem, stop)) =>
            {
                self.intake.mark_taken_in();
                self.scan.leaves_wedge = running.start.leaves_wedge(&running.plan);
                self.scan.views_taken_in = self.scan.views;
                self.scan.taken_in_at = Some(Instant::now());
                if self.scan.trial.is_pending && !self.is_complete() {
                    LiveStage::TryingAside
                } else {
                    LiveStage::Fitting
                }
            }
            LiveStage::Fitting
                if running.start.fit_rays(
                    &mut running.problem,
                    &StopToken { overtaken: Some(&self.overtaker()), ..*stop },
                ) =>
            {
                running.problem.revision += 1;
                self.scan.is_behind = false;
                let is_from_fbp = self.scan.started_views > 0 && !self.scan.keeps_image;
                running.restart((self.scan.leaves_wedge || !is_from_fbp) && running.is_far());
                LiveStage::Collecting
            }
            _ => return Ok(false),
        };

        Ok(true)
    }

    /// Does a part of a review.
    fn review(&mut self, running: &mut Reconstruction, options: &mut Options) -> Result<LiveStage> {
        let TransmissionPlan { scanner, warnings, .. } = &mut running.plan;
        let center = scanner.center;
        let is_done = self.intake.review(scanner, self.is_complete());
        if scanner.center != center {
            running.problem.projector.take_axis(scanner);
            running.start.make_all_stale();
        }
        if (scanner.center - center).abs() > RESTART_SHIFT {
            self.scan.started_views = 0;
        }
        if !is_done {
            return Ok(LiveStage::Reviewing);
        }
        let doubt = review::doubt_angles(&self.intake, &scanner.angles, &self.planned.angles);
        if let Some(doubt) = doubt.filter(|_| !self.scan.doubts_angles) {
            self.scan.doubts_angles = true;
            warnings.report(doubt);
        }
        if self.scan.finished {
            self.intake.warn(warnings);
        }
        self.automatic.choose(&self.intake, running, options)?;
        if self.is_complete() || self.is_due_early_trial(self.scan.views) {
            let is_begun = self.automatic.begin_trial(&self.intake, &running.plan.scanner);
            let is_first = self.scan.views_taken_in == 0 && self.is_complete();
            self.scan.trial = TrialTurns::begun(is_begun && !is_first);
            if is_begun && is_first {
                return Ok(LiveStage::Trying);
            }
        }
        Ok(LiveStage::Calibrating { is_reviewed: true })
    }

    /// Puts the views that are due into the rays. Returns false if `stop` stopped it first.
    fn calibrate(&mut self, running: &mut Reconstruction, stop: &StopToken) -> bool {
        let Reconstruction { plan, problem: Problem { projector, rays, .. }, start, .. } = running;
        for (view, doubtful) in self.doubtful.iter_mut().enumerate() {
            if !self.intake.is_due(view) {
                continue;
            }
            let position = self.intake.take(view, &mut self.frame);
            match (position, self.planned.orbit.poses.get(view)) {
                (Some(Position::Pose(pose)), _) | (_, Some(&pose)) => {
                    plan.scanner.set_pose(view, pose);
                }
                (Some(Position::Angle(angle)), None) => plan.scanner.angles[view] = angle,
                (None, None) => {}
            }
            projector.take_view(&plan.scanner, view);
            let counted = loading::put(projector.layout(), view, &self.frame, rays);
            *doubtful = position.map_or_else(DoubtfulRays::default, |_| counted);
            if let Some(rings) = &running.rings {
                rings.correct_view(projector.layout(), view, &mut rays.measured);
            }
            let slot = projector.layout().slots[view];
            start.present[slot] = position.is_some() && self.intake.has_weight(view);
            start.stale[slot / VIEW_GROUP] = true;
            if stop.must_stop() {
                return false;
            }
        }
        running.doubtful =
            self.doubtful.iter().copied().fold(DoubtfulRays::default(), DoubtfulRays::add);
        true
    }

    /// Starts again from FBP, and from new ring offsets, where those are the better start.
    fn choose_origin(&mut self, running: &mut Reconstruction, is_reviewed: bool) -> Origin {
        let Reconstruction { plan, problem, start, rings, .. } = running;
        if let Some(rings) = rings.as_mut().filter(|_| is_reviewed) {
            rings.estimate(problem.projector.layout(), &mut problem.rays);
            start.make_all_stale();
        }
        let may_restart = !self.scan.keeps_image && !plan.options.is(choices::Init::Zero);
        let is_hurried = self.scan.is_behind && !self.is_complete();
        // While the arc grows, or there is no time to fit all the rays for the solver, a correction
        // does as well as FBP, and holds a late preview up far less.
        let corrects = self.scan.leaves_wedge || is_hurried;
        let is_late = corrects && self.scan.started_views > EARLY_VIEWS;
        let has_grown = !is_late && self.scan.views >= RESTART_GROWTH * self.scan.started_views;

        let origin = if plan.method.is_direct || may_restart && has_grown {
            Origin::Fbp
        } else if may_restart && corrects && start.fresh.contains(&true) {
            Origin::Correction
        } else if self.scan.views_taken_in == 0 {
            return Origin::Given;
        } else {
            return Origin::Unchanged;
        };
        self.scan.started_views = self.scan.views;
        origin
    }
}

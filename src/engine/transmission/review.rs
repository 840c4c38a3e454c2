//! Choosing a live scan's automatic options again, by the rules for a whole scan.

use std::f64::consts::TAU;

use tomostep_base::{Finding, FindingKind, Result, ensure};
use tomostep_geometry::Scanner;
use tomostep_options::table::{
    BETA, CENTER, CENTER_UNCERTAINTY, GAIN, LIKELIHOOD, SCALE, SHARPNESS, TOLERANCE,
};
use tomostep_options::{Options, choices};
use tomostep_scan::live::Intake;
use tomostep_solver::{ScanStatistics, StopToken};

use super::automatic;
use super::plan::TransmissionPlan;
use super::reconstruction::{Reconstruction, likelihood};
use super::trial::SharpnessTrial;

/// Angles that spread this many times as widely as planned may be degrees, of which a radian has 57.
const DEGREES_SPREAD: f64 = 20.0;

/// What rounding may do to a beta that a change of sharpness has scaled.
const BETA_ROUNDING: f64 = 1e-9;

/// The options that were left to the data.
pub(super) struct Automatic {
    likelihood: bool,
    scale: bool,
    /// The latest automatic tolerance, if it follows the noise. Any other is the caller's.
    tolerance: Option<f64>,
    /// The latest automatic beta, at a sharpness of 0. Any other value is the caller's, and stands.
    beta: Option<f64>,
    /// As of the latest review.
    statistics: ScanStatistics,
    trial: Option<SharpnessTrial>,
}

fn beta_at_no_sharpness(options: &Options) -> Option<f64> {
    options.number(BETA).map(|beta| beta * options.value(SHARPNESS).exp2())
}

impl Automatic {
    /// `given` are the options as the caller left them.
    pub fn new(plan: &TransmissionPlan, given: &Options) -> Result<Self> {
        let TransmissionPlan { options, method, statistics, .. } = plan;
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
            likelihood: !given.is_set(LIKELIHOOD)
                && (method.settle)(&mut poisson, statistics).is_ok(),
            scale: !given.is_set(SCALE) && options.is_set(SCALE),
            beta: beta_at_no_sharpness(options).filter(|_| !given.is_set(BETA)),
            tolerance: options
                .number(TOLERANCE)
                .filter(|_| !given.is_set(TOLERANCE) && automatic::chooses_beta(given)),
            statistics: *statistics,
            trial: plan
                .live_trial
                .as_ref()
                .map(|it| SharpnessTrial::new(it, options))
                .transpose()?,
        })
    }

    /// Follows a review of the intake.
    pub fn choose(
        &mut self,
        intake: &Intake,
        running: &mut Reconstruction,
        options: &mut Options,
    ) -> Result<()> {
        let Reconstruction { plan, problem, start, .. } = running;
        let scanner = &plan.scanner;
        options.set_number(CENTER, scanner.center)?;
        options.set_number(CENTER_UNCERTAINTY, intake.center_uncertainty())?;
        options.set_number(GAIN, intake.gain())?;

        let (has_view, grid) = (|view| intake.has_weight(view), problem.projector.grid());
        let measured = automatic::measure(intake.sample(), has_view, scanner, grid);
        let statistics = ScanStatistics { sharpness: self.statistics.sharpness, ..measured };
        (self.statistics, plan.statistics.signal) = (statistics, statistics.signal);
        if self.likelihood {
            options.choose(automatic::likelihood(statistics.is_starved));
            if std::mem::replace(&mut problem.rays.likelihood, likelihood(options))
                != likelihood(options)
            {
                start.make_all_stale();
            }
        }
        if self.scale {
            options.set_number(SCALE, automatic::scale(&statistics))?;
        }
        if self.tolerance.take().is_some_and(|ours| options.number(TOLERANCE) == Some(ours)) {
            let tolerance = self.tolerance.insert(automatic::tolerance(&statistics, options, true));
            options.set_number(TOLERANCE, *tolerance)?;
        }
        self.choose_beta(running, options)
    }

    pub fn has_trial(&self) -> bool {
        self.trial.is_some() && self.beta.is_some()
    }

    pub fn forget_sharpness(&mut self) {
        self.statistics.sharpness = 0.0;
    }

    /// Begins the trial of the views so far. Returns false if it needs none.
    pub fn begin_trial(&mut self, intake: &Intake, scanner: &Scanner) -> bool {
        let Some(trial) = self.trial.as_mut().filter(|_| self.beta.is_some()) else { return false };
        trial.begin((intake.sample(), intake.sample_rows()), scanner, &self.statistics);
        true
    }

    /// Returns false if `stop` stopped it first.
    pub fn finish_trial(
        &mut self,
        running: &mut Reconstruction,
        options: &mut Options,
        stop: &StopToken,
    ) -> Result<bool> {
        let Some(sharpness) = self.trial.as_mut().and_then(|trial| trial.advance(stop)) else {
            return Ok(false);
        };
        self.statistics.sharpness = sharpness;
        self.choose_beta(running, options).map(|()| true)
    }

    fn choose_beta(&mut self, running: &mut Reconstruction, options: &mut Options) -> Result<()> {
        let is_ours = |(ours, now): (f64, f64)| (now - ours).abs() <= BETA_ROUNDING * ours;
        if self.beta.take().zip(beta_at_no_sharpness(options)).is_some_and(is_ours) {
            options.set_number(BETA, automatic::beta(&self.statistics, options))?;
            self.beta = beta_at_no_sharpness(options);
        }
        // The stage that follows fits any rays that this leaves stale.
        running.retune(options);
        Ok(())
    }
}

/// A finding, if the angles of the views so far look like degrees beside the planned ones.
pub(super) fn doubt_angles(intake: &Intake, measured: &[f64], planned: &[f64]) -> Option<Finding> {
    let spread = |angles: &[f64]| {
        let present = (0..angles.len()).filter(|&view| intake.has_view(view)).map(|it| angles[it]);
        present.clone().fold(f64::MIN, f64::max) - present.fold(f64::MAX, f64::min)
    };
    // An encoder that wraps round adds a turn.
    let is_too_wide = spread(measured) > DEGREES_SPREAD * spread(planned) + TAU;
    is_too_wide.then_some(Finding::fixed(
        FindingKind::Angles,
        "the pushed angles spread far more widely than the planned ones; if they are degrees, push radians",
        &[],
    ))
}

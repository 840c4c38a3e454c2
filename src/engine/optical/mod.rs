//! Sessions of the optical model.

mod calibrate;

mod engines;
mod setup;

use calibrate::Light;
use engines::{Inverting, Simulating};
use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, ensure, error};
use tomostep_cost::{Penalty, Potential, Prior};
use tomostep_geometry::Grid;
use tomostep_optical::{Diffusion, Setup};
use tomostep_options::table::{
    BACKGROUND, BETA, EXPONENT, LEVELS, MODEL_ERROR, NEIGHBORS, POSITIVITY, PROXIMAL_WEIGHT, SCALE,
    SEED, SHARPNESS, SWEEPS, TOLERANCE,
};
use tomostep_options::{Key, Options, choices};
use tomostep_scan::optical::OpticalScan;
use tomostep_solver::multigrid::{Schedule, pyramid};
use tomostep_solver::optical::{Inversion, Measurements};

use super::settings::{instruction_set, potential};
use super::{Engine, Plan, Watch};

/// The automatic prior's cost for a ramp that rises by the background across the medium.
const STRENGTH: f64 = 10.0;

/// On a fixed grid, a prior that strong lets no single node leave a uniform image.
const FIXED_GRID_STRENGTH: f64 = STRENGTH / 8.0;

struct OpticalPlan {
    setup: Setup,
    /// The grids of the solver, finest first.
    grids: Vec<Grid>,
    light: Option<Light>,
    warnings: Warnings,
}

/// Settles the automatic options, writing them into `options`.
pub(crate) fn plan(
    optodes: [&[[f64; 2]]; 2],
    scan: OpticalScan,
    options: &mut Options,
    warnings: &Warnings,
) -> Result<Box<dyn Plan>> {
    let setup = setup::settle(optodes, &scan, options, warnings)?;
    let grids = settle_solver(&setup, options)?;
    let light = Light::new(&scan, &setup, options)?;
    if let Some(light) = &light {
        if options.number(BACKGROUND).is_none() {
            options.set_number(BACKGROUND, light.background(&setup)?)?;
        }
        if !options.is_set(MODEL_ERROR) {
            options.set_number(
                MODEL_ERROR,
                light.model_error(&setup, options.value(BACKGROUND), warnings)?,
            )?;
        }
        settle_cost(&setup, options)?;
    }
    Ok(Box::new(OpticalPlan { setup, grids, light, warnings: warnings.clone() }))
}

fn default_to(options: &mut Options, key: Key, value: f64) -> Result<()> {
    options.set_number(key, options.number(key).unwrap_or(value))
}

fn settle_solver(setup: &Setup, options: &mut Options) -> Result<Vec<Grid>> {
    match options.choose_by_default(choices::Solver::Multigrid) {
        choices::Solver::Icd => {
            default_to(options, TOLERANCE, 1e-4)?;
            Ok(vec![setup.grid()])
        }
        choices::Solver::Multigrid => {
            let grids = pyramid(setup.grid(), options.count(LEVELS));
            options.set_number(LEVELS, grids.len() as f64)?;
            default_to(options, TOLERANCE, 5e-3)?;
            options.choose_by_default(choices::Cycle::Full);
            default_to(options, SWEEPS, 2.0)?;
            Ok(grids)
        }
        other => Err(error!(Unsupported, "an optical 'solver' is multigrid or icd, not {other}")),
    }
}

fn settle_cost(setup: &Setup, options: &mut Options) -> Result<()> {
    ensure!(
        options.flag(POSITIVITY),
        Unsupported,
        "absorption cannot be negative; leave 'positivity' on"
    );
    ensure!(
        options.value(PROXIMAL_WEIGHT) == 0.0,
        Unsupported,
        "only a transmission session takes a 'proximal-weight'"
    );
    let absorption = setup.natural_absorption(options.value(BACKGROUND));
    // The difference between neighbors on a ramp that rises by that much across the medium.
    let ramp = absorption / (setup.size - 1) as f64;
    let kind = options.choose_by_default(choices::Prior::Ggmrf);
    if matches!(kind, choices::Prior::Ggmrf | choices::Prior::QGgmrf) {
        default_to(options, EXPONENT, 1.1)?;
    }
    if matches!(kind, choices::Prior::QGgmrf | choices::Prior::Lange) {
        default_to(options, SCALE, ramp)?;
    }
    if options.is(choices::Prior::None) {
        options.set_number(BETA, 0.0)?;
    }

    let isa = instruction_set(options)?;
    let unit = prior(options, 1.0).cost_of(isa, [1, 1, 2], &[0.0, ramp as f32], 0..1);
    let is_fixed = options.count(LEVELS) == Some(1) || options.is(choices::Solver::Icd);
    let strength = if is_fixed { FIXED_GRID_STRENGTH } else { STRENGTH };
    let strength = strength * (-options.value(SHARPNESS)).exp2();
    default_to(options, BETA, strength / (unit * (setup.size - 1).pow(2) as f64))
}

fn prior(options: &Options, beta: f64) -> Prior {
    let potential = potential(options).unwrap_or(Potential::Gaussian);
    let diagonal = options.count(NEIGHBORS) == Some(8);
    Prior { potential, beta: beta as f32, diagonal, slice_weight: 0.0 }
}

impl Plan for OpticalPlan {
    fn grid(&self) -> Grid {
        self.grids[0]
    }

    fn rows(&self) -> std::ops::Range<usize> {
        0..self.setup.detectors.len()
    }

    fn memory(&self) -> u64 {
        let inversion =
            self.light.as_ref().map(|_| Inversion::memory(&self.grids, self.setup.pairs()));
        Diffusion::memory(&self.setup) + inversion.unwrap_or(0)
    }

    fn build(&self, options: &Options, _: &Watch) -> Result<Box<dyn Engine>> {
        let mut model = Diffusion::new(&self.setup)?;
        let Some(light) = &self.light else {
            return Ok(Box::new(Simulating { model: model.into() }));
        };
        let background = options.value(BACKGROUND);
        let values = light.calibrated(model.solve_uniform(background), &self.warnings)?;
        let missing_pairs = values.iter().filter(|value| value.is_none()).count() as u64;
        let inside = model.inside().collect();
        let inversion = Inversion::new(
            instruction_set(options)?,
            model,
            Measurements { values, model_error: options.value(MODEL_ERROR) },
            &Penalty::new(prior(options, options.value(BETA)), true),
            (&self.grids, Schedule::new(options)),
            options.value(SEED) as u64,
        )?;
        let mut engine = Inverting {
            inversion,
            background: background as f32,
            inside,
            missing_pairs,
            size: self.grid().columns,
        };
        engine.reset(false)?;
        Ok(Box::new(engine))
    }
}

//! Sessions of the optical model.

mod calibrate;
mod data;
mod engines;
mod setup;

use super::Session;
use super::engine::{Engine, Plan};
use super::geometry::Layout;
use crate::cost::{Penalty, Potential, Prior};
use crate::error::{Result, ensure, error};
use crate::geometry::Grid;
use crate::model::optical::{Diffusion, Setup};
use crate::options::table::{
    BACKGROUND, BETA, CYCLE, EXPONENT, LEVELS, MODEL_ERROR, NEIGHBORS, POSITIVITY, PRIOR,
    PROXIMAL_WEIGHT, SCALE, SEED, SHARPNESS, SIMD, SOLVER, SWEEPS, TOLERANCE,
};
use crate::options::{Key, Options};
use crate::simd::Isa;
use crate::solver::multigrid::{Schedule, pyramid};
use crate::solver::optical::{Inversion, Measurements};
use crate::warnings::Warnings;
use calibrate::Light;
use engines::{Inverting, Simulating};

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
pub(super) fn plan(session: &Session, options: &mut Options) -> Result<Box<dyn Plan>> {
    let Layout::Optical { sources, detectors } = &session.geometry.layout else {
        return Err(error!(Internal, "an optical plan was asked of another geometry"));
    };
    ensure!(
        session.data.scan.counts.is_none() && session.data.scan.line_integrals.is_none(),
        Data,
        "the geometry is optical, but the data are a transmission scan"
    );
    let scan = session.data.optical.clone().unwrap_or_default();
    let setup = setup::settle([sources, detectors], &scan, options, &session.warnings)?;
    let grids = settle_solver(&setup, options)?;
    let light = Light::new(&scan, &setup, options)?;
    if let Some(light) = &light {
        if options.number(BACKGROUND).is_none() {
            options.set_number(BACKGROUND, light.background(&setup)?)?;
        }
        if !options.is_set(MODEL_ERROR) {
            options.set_number(
                MODEL_ERROR,
                light.model_error(&setup, options.value(BACKGROUND), &session.warnings)?,
            )?;
        }
        settle_cost(&setup, options)?;
    }
    Ok(Box::new(OpticalPlan { setup, grids, light, warnings: session.warnings.clone() }))
}

fn default_to(options: &mut Options, key: Key, value: impl ToString) -> Result<()> {
    if options.is_set(key) { Ok(()) } else { options.set_text(key, &value.to_string()) }
}

fn settle_solver(setup: &Setup, options: &mut Options) -> Result<Vec<Grid>> {
    default_to(options, SOLVER, "multigrid")?;

    match options.text(SOLVER).unwrap_or_default() {
        "icd" => {
            default_to(options, TOLERANCE, 1e-4)?;
            Ok(vec![setup.grid()])
        }
        "multigrid" => {
            let grids = pyramid(setup.grid(), options.count(LEVELS));
            options.set_number(LEVELS, grids.len() as f64)?;
            default_to(options, TOLERANCE, 5e-3)?;
            default_to(options, CYCLE, "full")?;
            default_to(options, SWEEPS, 2)?;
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
    default_to(options, PRIOR, "ggmrf")?;
    if matches!(options.text(PRIOR), Some("ggmrf" | "qggmrf")) {
        default_to(options, EXPONENT, 1.1)?;
    }
    if matches!(options.text(PRIOR), Some("qggmrf" | "lange")) {
        default_to(options, SCALE, ramp)?;
    }
    if options.text(PRIOR) == Some("none") {
        options.set_number(BETA, 0.0)?;
    }

    let isa = Isa::choose(options.text(SIMD))?;
    let unit = prior(options, 1.0).cost_of(isa, [1, 1, 2], &[0.0, ramp as f32], 0..1);
    let is_fixed = options.count(LEVELS) == Some(1) || options.text(SOLVER) == Some("icd");
    let strength = if is_fixed { FIXED_GRID_STRENGTH } else { STRENGTH };
    let strength = strength * (-options.value(SHARPNESS)).exp2();
    default_to(options, BETA, strength / (unit * (setup.size - 1).pow(2) as f64))
}

fn prior(options: &Options, beta: f64) -> Prior {
    let [exponent, scale] = [EXPONENT, SCALE].map(|key| options.number(key).unwrap_or(2.0) as f32);
    let potential = match options.text(PRIOR) {
        Some("qggmrf") => Potential::QGgmrf { exponent, scale },
        Some("lange") => Potential::Lange { scale },
        _ => Potential::ggmrf(exponent),
    };
    let diagonal = options.count(NEIGHBORS) == Some(8);
    Prior { potential, beta: beta as f32, diagonal, slice_weight: 0.0 }
}

impl Plan for OpticalPlan {
    fn grid(&self) -> Grid {
        self.grids[0]
    }

    fn memory(&self) -> u64 {
        let inversion =
            self.light.as_ref().map(|_| Inversion::memory(&self.grids, self.setup.pairs()));
        Diffusion::memory(&self.setup) + inversion.unwrap_or(0)
    }

    fn build(&self, options: &Options) -> Result<Box<dyn Engine>> {
        let mut model = Diffusion::new(&self.setup)?;
        let Some(light) = &self.light else {
            return Ok(Box::new(Simulating { model: model.into() }));
        };
        let background = options.value(BACKGROUND);
        let values = light.calibrated(model.solve_uniform(background), &self.warnings)?;
        let missing_pairs = values.iter().filter(|value| value.is_none()).count() as u64;
        let inside = model.inside().collect();
        let inversion = Inversion::new(
            Isa::choose(options.text(SIMD))?,
            model,
            Measurements { values, model_error: options.value(MODEL_ERROR) },
            &Penalty::new(prior(options, options.value(BETA)), true),
            (&self.grids, Schedule::new(options)),
            options.value(SEED) as u64,
        )?;
        let mut engine =
            Inverting { inversion, background: background as f32, inside, missing_pairs };
        engine.reset(false)?;
        Ok(Box::new(engine))
    }
}

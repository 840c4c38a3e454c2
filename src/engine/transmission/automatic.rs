//! The cost and the solver that suit the data, wherever the caller has not chosen.

use std::f64::consts::{PI, TAU};

use tomostep_base::simd::*;
use tomostep_base::{Result, ensure, error};
use tomostep_cost::{Potential, Prior};
use tomostep_geometry::{Grid, Scanner};
use tomostep_options::choices::Solver;
use tomostep_options::table::*;
use tomostep_options::{Key, Options, choices};
use tomostep_scan::Piece;
use tomostep_solver::{Method, Priors, ScanStatistics, segment};

use crate::engine::settings::potential;

/// Below this many photons in a typical ray, the logarithm biases the image by a percent or more.
const FEW_PHOTONS: f64 = 60.0;

/// The same holds if over a hundredth of the rays have fewer than this.
const STARVED: f32 = 10.0;

/// The default exponent: edges stay nearly as sharp as under total variation.
const EDGE_EXPONENT: f64 = 1.05;

/// ICD crawls for ggmrf up to this exponent.
const NEARLY_ABSOLUTE: f64 = 1.15;

/// The slope of a pair's potential at a difference the size of the noise, over the data term's
/// there. This gave the least error over simulated pores, grains, dense rods and faint lesions,
/// from 100 to 300,000 photons a ray and from 20 to 180 views.
const PRIOR_STRENGTH: f64 = 0.55;

/// From this signal-to-noise ratio on, the misfit of square pixels counts along with the noise.
const CLEAN: f64 = 15.0;

/// Below this one, only features of many pixels can be seen, and they bear a stronger prior.
const BURIED: f64 = 1.3;

/// FBP is a poor start, and ICD slow, if no view falls in this many adjacent sectors of 5 degrees.
const WEDGE: usize = 7;

/// ICD needs momentum already without this many, or if the rays rise by this many radians.
const NARROW_WEDGE: usize = 2;
const STEEP_RAYS: f64 = 0.08;

/// ICD stops when a pass moves a voxel of the object by less than this share of its noise. Square
/// voxels err by percents at any dose, so the lower bound on that tolerance is hidden too.
const HIDDEN_SHARE: f64 = 0.01;
const HIDDEN_BOUNDS: [f64; 2] = [3e-3, 5e-3];

/// Where the noise is not the guide.
const LEAST_TOLERANCE: f64 = 5e-4;

/// Within a wider object, an offset that the data cannot fix drifts by this many times as much.
const DRIFT_FACTOR: f64 = 1.5;

/// A scan of fewer voxels times views than this reaches the least tolerance in a moment.
const QUICK_WORK: f64 = 5e7;

/// The cutoff of an FBP that is only a start: the prior would smooth the rest away.
const START_CUTOFF: f64 = 0.6;

/// Differences below this share of the noise are smoothed as a Gaussian prior would.
const SCALE_OVER_NOISE: f64 = 0.2;

/// So many views say all that there is to know.
const SAMPLED_VIEWS: usize = 48;

/// Reads the statistics from some rows of the views that `has_view` names. Allocates nothing.
pub(super) fn measure(
    sample: &Piece,
    has_view: impl Fn(usize) -> bool,
    scanner: &Scanner,
    grid: &Grid,
) -> ScanStatistics {
    let [mut mass, mut energy, mut log_photons, mut shaded, mut signal] = [0.0; 5];
    let (mut views, mut rows, mut rays, mut starved) = (0, 0, 0, 0);

    let stride =
        (0..sample.views).filter(|&view| has_view(view)).count().div_ceil(SAMPLED_VIEWS).max(1);
    for view in
        (0..sample.views).filter(|&view| has_view(view)).inspect(|_| views += 1).step_by(stride)
    {
        for row in 0..sample.rows {
            let (lines, counts) =
                (&sample.lines[sample.span(view, row)], &sample.counts[sample.span(view, row)]);
            rows += 1;
            // Neighbors' noise is independent, so their product holds none.
            for (pair, &count) in lines.windows(2).zip(counts) {
                let product = f64::from(pair[0]) * f64::from(pair[1]);
                (mass, energy) = (mass + f64::from(pair[0]), energy + product);
                if count >= 0.0 {
                    let shade = f64::from(pair[1].max(0.0));
                    signal += f64::from(count) * product;
                    log_photons += shade * f64::from(if count > 0.0 { count } else { 0.5 }.ln());
                    (shaded, rays, starved) =
                        (shaded + shade, rays + 1, starved + usize::from(count < STARVED));
                }
            }
        }
    }
    let photons = if shaded > 0.0 { (log_photons / shaded).exp() } else { 1e4 };
    // The uniform disc with the same sums: mass = mu pi r^2 and energy = 16 mu^2 r^3 / 3.
    let (mass, energy) = (mass / f64::from(rows.max(1)), energy / f64::from(rows.max(1)));
    let half_width = scanner.channels as f64 / 2.0;
    let radius =
        if energy > 0.0 { 16.0 / (3.0 * PI * PI) * mass * mass / energy } else { half_width };
    let radius = radius.min(half_width).max(1.0);
    let (channel, pixel_size) = (scanner.channel_at_axis(), grid.pixel_size);
    let scale = pixel_size / channel;
    let spread = ((scale * scale + scanner.strip_width.powi(2)) / 6.0).sqrt();
    let views = f64::from(views.max(1)) * share_of_scan(scanner, grid);
    let curvature = views * photons * (pixel_size * scale).powi(2) / (spread * TAU.sqrt());
    let attenuation = mass / (PI * radius * radius * channel);
    ScanStatistics {
        // Air alone has noise but no attenuation.
        attenuation: attenuation.max(0.1 / curvature.sqrt()),
        slice_energy: attenuation * mass / (channel * scale * scale),
        photons,
        curvature,
        lacks_wedge: lacks_wedge(&scanner.angles, WEDGE),
        lacks_directions: lacks_wedge(&scanner.angles, NARROW_WEDGE)
            || scanner.orbit.inclination.abs() > STEEP_RAYS,
        sharpness: 0.0,
        signal: signal / rays.max(1) as f64,
        views_a_channel: views / scanner.channels as f64,
        is_truncated: false,
        work: grid.pixels() as f64 * scanner.rows as f64 * scanner.views() as f64,
        is_starved: photons < FEW_PHOTONS || 100 * starved > rays,
    }
}

/// A slice's rays, over those in one row of every view.
pub(super) fn share_of_scan(scanner: &Scanner, grid: &Grid) -> f64 {
    let (row, travel) = (scanner.row_at_axis(), scanner.travel());
    grid.slice_size / row * (scanner.rows as f64 * row / travel).min(1.0)
}

fn lacks_wedge(angles: &[f64], sectors: usize) -> bool {
    const SECTORS: usize = 36;
    let mut is_seen = [false; SECTORS];
    for angle in angles {
        is_seen[(angle.rem_euclid(PI) / PI * SECTORS as f64) as usize % SECTORS] = true;
    }
    (0..SECTORS).any(|first| (first..first + sectors).all(|sector| !is_seen[sector % SECTORS]))
}

/// Gives a value to each automatic option of the cost and the solver.
pub(super) fn settle(
    options: &mut Options,
    statistics: &ScanStatistics,
    has_counts: bool,
) -> Result<&'static Method> {
    options.choose_by_default(likelihood(has_counts && statistics.is_starved));
    if options.is_set(DENSITIES) {
        options.choose_by_default(Solver::Segment);
    }
    let given = options.choice().map(Method::of);
    match given.map_or(Priors::Convex, |method| method.priors) {
        Priors::Convex => settle_prior(options, statistics, choices::Prior::QGgmrf, EDGE_EXPONENT)?,
        Priors::TotalVariation => settle_prior(options, statistics, choices::Prior::Ggmrf, 1.0)?,
        Priors::Discrete => {
            if let Some(key) = [PRIOR, EXPONENT, SCALE].iter().find(|key| options.is_set(key)) {
                return Err(error!(
                    Unsupported,
                    "the solver {} has a prior of its own, and takes no '{}'",
                    options.display(SOLVER),
                    key.name()
                ));
            }
        }
    }
    let is_sharp =
        options.is(choices::Prior::Ggmrf) && options.number(EXPONENT) <= Some(NEARLY_ABSOLUTE);
    let smooth = if statistics.lacks_wedge { Solver::Multigrid } else { Solver::Icd };
    let method = Method::of(options.choose_by_default(if is_sharp { Solver::Sbo } else { smooth }));
    ensure!(
        method.priors == Priors::Discrete || !options.is_set(DENSITIES),
        Unsupported,
        "'densities' is for the solver segment, not {}",
        method.solver
    );
    (method.settle)(options, statistics)?;
    choose_number(options, TOLERANCE, tolerance(statistics, options, chooses_beta(options)))?;
    choose_number(options, BETA, beta(statistics, options))?;
    choose_number(options, CUTOFF, if method.is_direct { 1.0 } else { START_CUTOFF })?;
    Ok(method)
}

/// For options whose solver is settled. A caller who gives beta wants that cost's optimum.
pub(super) fn tolerance(statistics: &ScanStatistics, options: &Options, has_own_beta: bool) -> f64 {
    let mut tolerance = LEAST_TOLERANCE;
    if takes_long_steps(options) && has_own_beta && statistics.work > QUICK_WORK {
        let [least, most] = HIDDEN_BOUNDS;
        let hidden =
            (HIDDEN_SHARE * noise(statistics) / statistics.attenuation).max(least).min(most);
        // With few views a pass goes less of the way, so more is left than it shows.
        let headway = (2.0 * statistics.views_a_channel).min(1.0).powi(2);
        let drift = if statistics.is_truncated { DRIFT_FACTOR } else { 1.0 };
        tolerance = tolerance.max(hidden * headway * drift);
    }
    // Slices that are tied more strongly move together more slowly, so each step is shorter.
    tolerance / options.value(SLICE_WEIGHT).max(1.0)
}

pub(super) fn takes_long_steps(options: &Options) -> bool {
    options.is(Solver::Icd) && options.is(choices::Order::Random)
}

pub(super) fn likelihood(is_starved: bool) -> choices::Likelihood {
    if is_starved { choices::Likelihood::Poisson } else { choices::Likelihood::Quadratic }
}

fn settle_prior(
    options: &mut Options,
    statistics: &ScanStatistics,
    prior: choices::Prior,
    exponent: f64,
) -> Result<()> {
    let (exponent, scale) = match options.choose_by_default(prior) {
        choices::Prior::QGgmrf => (Some(exponent), Some(scale(statistics))),
        choices::Prior::Ggmrf => (Some(exponent), None),
        choices::Prior::Lange => (None, Some(scale(statistics))),
        choices::Prior::None => (None, None),
    };
    for (key, value) in [(EXPONENT, exponent), (SCALE, scale)] {
        match value {
            Some(value) => choose_number(options, key, value)?,
            None => {
                ensure!(
                    !options.is_set(key),
                    Argument,
                    "the prior {} has no '{}'",
                    options.display(PRIOR),
                    key.name()
                );
            }
        }
    }
    Ok(())
}

/// The deviation that noise causes in a voxel whose neighbors are held fixed.
fn noise(statistics: &ScanStatistics) -> f64 {
    statistics.curvature.sqrt().recip()
}

pub(super) fn scale(statistics: &ScanStatistics) -> f64 {
    (SCALE_OVER_NOISE * noise(statistics).min(statistics.attenuation)).clamp(1e-15, 1e15)
}

/// At a difference the size of the noise, a pair's slope is a set share of the data term's.
pub(super) fn beta(statistics: &ScanStatistics, options: &Options) -> f64 {
    if options.is_set(DENSITIES) {
        return segment::beta(statistics, options);
    }
    let sharpness = statistics.sharpness + options.value(SHARPNESS);
    potential(options).map_or(0.0, |potential| beta_of(potential, statistics, sharpness))
}

/// The default prior of one slice, at some sharpness.
pub(super) fn usual_prior(statistics: &ScanStatistics, sharpness: f64) -> Prior {
    let potential =
        Potential::QGgmrf { exponent: EDGE_EXPONENT as f32, scale: scale(statistics) as f32 };
    let beta = beta_of(potential, statistics, sharpness) as f32;
    Prior { potential, beta, diagonal: true, slice_weight: 0.0 }
}

/// Whether beta is left to the data, and is that of a convex prior.
pub(super) fn chooses_beta(options: &Options) -> bool {
    let method = options.choice().map(Method::of);
    !(options.is_set(BETA)
        || options.is_set(DENSITIES)
        || options.is(choices::Prior::None)
        || method.is_some_and(|it| it.is_direct || it.priors == Priors::Discrete))
}

fn beta_of(potential: Potential, statistics: &ScanStatistics, sharpness: f64) -> f64 {
    let difference = noise(statistics).min(statistics.attenuation);
    let slope = potential.slope(splat(plain(), difference as f32))[0];
    let signal = statistics.attenuation / noise(statistics);
    let emphasis = (1.0 + (signal / CLEAN).powi(2) + (BURIED / signal).powi(2)).powf(0.25);
    let wanted_slope = PRIOR_STRENGTH * emphasis / noise(statistics);
    (wanted_slope / f64::from(slope) * (-sharpness).exp2()).min(1e30)
}

/// The prior that settled options describe.
pub(crate) fn prior(options: &Options) -> Prior {
    Prior {
        potential: match options.choice().map(|solver| Method::of(solver).priors) {
            Some(Priors::Discrete) => Potential::Mismatch,
            _ => potential(options).unwrap_or(Potential::Gaussian),
        },
        beta: options.number(BETA).filter(|_| !options.is(choices::Prior::None)).unwrap_or(0.0)
            as f32,
        diagonal: options.value(NEIGHBORS) == 8.0,
        slice_weight: options.value(SLICE_WEIGHT) as f32,
    }
}

fn choose_number(options: &mut Options, key: Key, value: f64) -> Result<()> {
    let value = options.number(key).unwrap_or(value);
    options
        .set_number(key, value)
        .map_err(|_| error!(Data, "the data suggest no '{}'; set it", key.name()))
}

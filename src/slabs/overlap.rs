//! How far the cut at a slab's end is felt.
//!
//! Only the prior ties slices together. An error of in-plane frequency k dies away from a cut as
//! `exp(-z / length)`, where `2 cosh(1 / length) - 2` is what holds that frequency in place within
//! a slice (the data and the prior), over what ties it to the next slice.

use std::f64::consts::PI;

use tomostep_base::simd::{plain, splat};
use tomostep_cost::Potential;
use tomostep_options::table::{BETA, NEIGHBORS, SLICE_WEIGHT};
use tomostep_solver::{Method, Priors};

use crate::engine::transmission;

use crate::session::life::Planned;

/// Decay lengths that take the error at a cut, a few percent, well under half a percent.
const LENGTHS: f64 = 6.0;
const LEAST: f64 = 4.0;
/// Near total variation, flat regions move as one, and carry an error further than this model says.
const LEAST_FOR_SEGMENTS: f64 = 8.0;
const MOST: f64 = 64.0;

pub(super) fn needed(Planned { plan, options }: &Planned) -> usize {
    let tie = options.value(BETA) * options.value(SLICE_WEIGHT);
    let Some(method) = options.choice().map(Method::of) else { return 0 };
    if tie == 0.0 || method.is_direct {
        return 0;
    }
    // The data term's curvature at frequency k, in radians a pixel, is this over k.
    let data = plan.data_curvature();
    let noise = (PI / data).sqrt();
    let stiffness = match transmission::prior(options).potential {
        // As the parabola that reaches 1 at a difference the size of the noise.
        Potential::Mismatch => noise.powi(-2),
        potential => f64::from(potential.surrogate_curvature(splat(plain(), noise as f32))[0]),
    };
    let prior = options.value(BETA) * stiffness;
    let in_plane = if options.value(NEIGHBORS) == 8.0 { 1.0 + 2f64.sqrt() } else { 1.0 };
    let weakest = (data / (2.0 * prior * in_plane)).cbrt().min(PI);
    let hold: f64 =
        (data / (prior * weakest) + in_plane * weakest.powi(2)) / options.value(SLICE_WEIGHT);
    let length = (1.0 + hold / 2.0).acosh().recip();
    let least = if method.priors == Priors::TotalVariation { LEAST_FOR_SEGMENTS } else { LEAST };
    (LENGTHS * length).max(least).ceil().min(MOST) as usize
}

//! Objects that the default cost does not suit: those lighter than the air, and those that stop
//! the beam.

use tomostep_base::finding;
use tomostep_base::warnings::Warnings;
use tomostep_options::table::{OPAQUE, POSITIVITY};
use tomostep_options::{Options, choices};

use super::light::Meter;
use crate::rays::{Piece, transmitted};
use crate::statistics::{quantile, spread};

/// So many views are looked at.
const VIEWS: usize = 24;

/// An image needs negative values if this share of its line integrals' squares is of negative ones.
const NEGATIVE_SHARE: f64 = 0.03;
const DEVIATIONS: f64 = 5.0;

/// A ray is stopped if it has fewer photons than this, and a longer line integral than this.
const STOPPED_PHOTONS: f32 = 3.0;
const STOPPED_LINE: f32 = 6.0;

/// Beside an opaque part, the line integral falls by this much within so many channels. A thick part
/// that merely starves its rays has no such wall, and the Poisson likelihood serves it.
const WALL_HEIGHT: f32 = 5.0;
const WALL_WIDTH: usize = 3;

/// This share of the rays is worth a finding.
const STOPPED_SHARE: f64 = 2e-3;

/// The limit that is offered leaves a ray this many photons.
const TRUSTED_PHOTONS: f64 = 100.0;

/// The range of the line integrals, but for a few faulty rays.
pub(crate) fn peak(sample: &Piece, scratch: &mut Vec<f64>) -> f64 {
    let rays = spread(sample.lines.len(), scratch.capacity().min(PEAK_RAYS));
    scratch.clear();
    scratch.extend(
        rays.filter(|&ray| sample.counts[ray] > 0.0).map(|ray| f64::from(sample.lines[ray])),
    );
    // Opaque parts say nothing of the contrast in the rest.
    let long = quantile(scratch, 0.99).min(1.5 * quantile(scratch, 0.8).abs().max(1.0));
    (long - quantile(scratch, 0.03)).max(0.0)
}

/// A prime, so that the rays do not fall in a few channels.
pub(crate) const PEAK_RAYS: usize = 4093;

/// Each returns whether it has reported a finding.
pub(crate) fn check_negative(meter: Meter, options: &Options, warnings: &Warnings) -> bool {
    let (&Piece { views, rows, channels, .. }, width) = (meter.sample, 2 * meter.window_width());
    let (mut negative, mut all, mut lowest) = (0.0, 0.0, 0f64);
    for (view, row) in spread(views, VIEWS).flat_map(|view| (0..rows).map(move |row| (view, row))) {
        for first in (0..channels).step_by(width) {
            let light = meter.read(view, row, first..channels.min(first + width));
            let line = light.line();
            // A single flat is as noisy as the view.
            if line * line > 2.0 * DEVIATIONS * DEVIATIONS * light.variance() {
                (all, lowest) = (all + line * line, lowest.min(line));
                negative += line.min(0.0).powi(2);
            }
        }
    }
    let is_clipped = options.flag(POSITIVITY) && !options.is(choices::Solver::Fbp);
    let is_negative = is_clipped && !options.is_set(POSITIVITY) && negative > NEGATIVE_SHARE * all;
    if is_negative {
        let doubt = finding!(
            Negative,
            "line integrals fall to {lowest:.3}, which no image of positive values can give; were \
             the flats taken through a bath or a holder?"
        );
        warnings.report(doubt.offer("positivity", "off"));
    }
    is_negative
}

pub(crate) fn check_opaque(sample: &Piece, options: &Options, warnings: &Warnings) -> bool {
    let is_stopped = |ray: usize| {
        (0.0..STOPPED_PHOTONS).contains(&sample.counts[ray]) && sample.lines[ray] > STOPPED_LINE
    };
    let rays = spread(sample.views, VIEWS).flat_map(|view| sample.rays_of(view).skip(1));
    let stopped = rays.clone().filter(|&ray| is_stopped(ray) && is_stopped(ray - 1));
    let blank = |ray: usize| sample.lines[ray] + transmitted(sample.counts[ray], 0.0).ln();
    let mut blanks: Vec<_> = stopped.map(blank).collect();
    let share = blanks.len() as f64 / rays.clone().count() as f64;
    let is_at_wall = |&ray: &usize| {
        let beside = sample.lines.get(ray + WALL_WIDTH);
        is_stopped(ray) && beside.is_some_and(|line| sample.lines[ray] - line > WALL_HEIGHT)
    };
    let has_walls = rays.filter(is_at_wall).count() > VIEWS / 2;
    let is_opaque = share > STOPPED_SHARE && has_walls && !options.is_set(OPAQUE);
    if is_opaque {
        let limit = (quantile(&mut blanks, 0.5) - TRUSTED_PHOTONS.ln()).max(3.0);
        let doubt = finding!(
            Opaque,
            "{:.1}% of the rays meet parts that stop every photon, which cast streaks; they can \
             be left out",
            100.0 * share
        );
        warnings.report(doubt.offer("opaque", format!("{limit:.1}")));
    }
    is_opaque
}

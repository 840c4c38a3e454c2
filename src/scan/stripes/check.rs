//! Whether a scan shows stripes that are worth removing.

use tomostep_base::finding;
use tomostep_base::warnings::Warnings;

use super::BEYOND_CHANCE;
use super::profile::Halves;
use crate::rays::{Piece, transmitted};
use crate::statistics::{mean, quantile};

/// Fewer views or channels than this do not tell stripes from the object.
const LEAST_VIEWS: usize = 32;
const LEAST_CHANNELS: usize = 64;

/// Stripes are worth a word from this many times the variance that the flats' noise gives them, and
/// from this share of the mean line integral.
const BEYOND_FLATS: f64 = 3.0;
const LEAST_SHARE: f64 = 0.003;

/// `flats` is the number of frames that the flat is the mean of.
pub(crate) fn check(sample: &Piece, flats: usize, warnings: &Warnings) {
    let views: Vec<_> = (0..sample.views).filter(|&view| sample.is_usable(view)).collect();
    if views.len() < LEAST_VIEWS || sample.channels < LEAST_CHANNELS {
        return;
    }
    let mut scratch = vec![0.0; sample.channels];
    let of_row = |row: usize| {
        let (early, late) = views.split_at(views.len() / 2);
        let halves = [early, late].map(|views| profile(sample, views, row));
        let variance = Halves([&halves[0], &halves[1]]).fine_variance(&mut scratch);
        let rays = sample.span(views[0], row).filter(|&ray| sample.counts[ray] >= 0.0);
        let blank = |ray: usize| transmitted(sample.counts[ray], 0.0) * sample.lines[ray].exp();
        let explained = BEYOND_FLATS / (flats as f64 * mean(rays.map(blank)))
            + BEYOND_CHANCE * variance.noise / (sample.channels as f64).sqrt()
            + (LEAST_SHARE * mean(halves[0].iter().copied())).powi(2);
        if variance.stripes() > explained { variance.stripes().sqrt() } else { 0.0 }
    };
    let deviation = quantile(&mut (0..sample.rows).map(of_row).collect::<Vec<_>>(), 0.49);
    if deviation > 0.0 {
        let doubt = finding!(
            Rings,
            "the detector's gains differ from the flats' by about {:.2}%, which draws rings",
            100.0 * deviation
        );
        warnings.report(doubt.offer("rings", "on"));
    }
}

/// A row's mean over some views.
fn profile(sample: &Piece, views: &[usize], row: usize) -> Vec<f64> {
    let mut means = vec![0.0; sample.channels];
    for &view in views {
        for (mean, &line) in means.iter_mut().zip(&sample.lines[sample.span(view, row)]) {
            *mean += f64::from(line) / views.len() as f64;
        }
    }
    means
}

//! How far from the axis the detector sees, and how far the object goes.

use std::f64::consts::PI;

use tomostep_geometry::Scanner;

use super::Piece;
use super::statistics::{mean, quantile};

/// The object's width is estimated in this many directions.
const DIRECTIONS: usize = 12;

/// An edge of the detector is in shadow if it reads this share of the row's longest line integral.
const SHADOW: f64 = 0.04;

/// The radius of the circle that the detector's farther edge sweeps.
pub(super) fn reach(scanner: &Scanner, center: f64) -> f64 {
    let edge = (center + 0.5).max(scanner.channels as f64 - 0.5 - center);
    scanner.ray(edge).1
}

/// The radius of an object that shadows the detector's edges, up to twice the detector's reach;
/// otherwise that reach. `views` are in order of angle.
pub(super) fn object_reach(sample: &Piece, views: &[usize], scanner: &Scanner, center: f64) -> f64 {
    let (channels, reach) = (sample.channels, reach(scanner, center));
    let width = (channels / 64).max(2);
    if channels < 8 * width || views.is_empty() {
        return reach;
    }
    let angles = || scanner.angles.iter().copied();
    let turned = angles().fold(f64::MIN, f64::max) - angles().fold(f64::MAX, f64::min);
    let radius =
        |first: usize| scanner.ray(first as f64 + (width - 1) as f64 / 2.0 - center).1.abs();
    let mut radii = Vec::new();
    for (views, row) in views
        .chunks(views.len().div_ceil(DIRECTIONS))
        .flat_map(|views| (0..sample.rows).map(move |row| (views, row)))
    {
        let band = |first: usize| Band::new(sample, views, row, first..first + width);
        let bands = (0..=channels - width).step_by(4 * width).map(|first| band(first).line);
        let peak = bands.fold(0.0, f64::max);
        for edge in [0, channels - width] {
            // Over a full turn, the farther edge sees all that the nearer one misses.
            let is_covered = turned > 1.75 * PI && radius(edge) < 0.8 * reach;
            let Band { line, error } = band(edge);
            if is_covered || line < (SHADOW * peak).max(0.02) + 5.0 * error {
                continue;
            }
            if ends_within(sample, views, row, edge, width) {
                continue;
            }
            // A disc's squared line integral falls in step with the squared distance.
            let inner =
                (center + 0.6 * (edge as f64 - center)).clamp(0.0, (channels - width) as f64);
            let [outer_square, inner_square] = [edge, inner as usize].map(|at| radius(at).powi(2));
            let fall = (band(inner as usize).line.powi(2) - line * line).max(0.0);
            let disc = (outer_square + line * line * (outer_square - inner_square) / fall).sqrt();
            // A faint, even shadow is more likely a flat that has drifted than a vast object.
            radii.push((1.05 * disc).min(radius(edge) * (1.1 + 2.0 * line / peak).min(2.0)));
        }
    }
    quantile(&mut radii, 0.8).max(reach)
}

/// Whether the shadow on the band of channels at an edge runs out before the detector does, as
/// that of an object that only just fits. At a round rim, its square falls in a straight line.
fn ends_within(sample: &Piece, views: &[usize], row: usize, edge: usize, width: usize) -> bool {
    let half = width / 2;
    let firsts = if edge == 0 { [0, half] } else { [1, 2].map(|n| edge + width - n * half) };
    let [outer, inner] = firsts
        .map(|first| Band::new(sample, views, row, first..first + half).line.max(0.0).powi(2));
    outer < (inner - outer) / 2.0
}

/// The mean line integral of some channels of some views.
struct Band {
    line: f64,
    error: f64,
}

impl Band {
    fn new(sample: &Piece, views: &[usize], row: usize, channels: std::ops::Range<usize>) -> Self {
        let starts = views.iter().map(|&view| sample.span(view, row).start);
        let rays = starts.flat_map(|start| start + channels.start..start + channels.end);
        let line = mean(rays.clone().map(|ray| sample.lines[ray]));
        let scatter = mean(rays.clone().map(|ray| (f64::from(sample.lines[ray]) - line).powi(2)));
        // The object scatters the values too, so the photons bound the noise.
        let variance = scatter.min(2.0 / mean(rays.map(|ray| sample.counts[ray].max(0.0))));
        let error = (variance / (views.len() * channels.len()) as f64).sqrt();
        // The logarithm of a noisy count is too long by half its variance.
        Self { line: line - variance / 2.0, error }
    }
}

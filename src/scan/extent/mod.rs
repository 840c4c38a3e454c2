//! How far from the axis the detector sees, and how far the object goes.

mod parallax;

use std::f64::consts::PI;
use std::ops::Range;

use tomostep_geometry::Scanner;

use super::angles::AngleOrder;
use super::rays::Piece;
use super::sampling::is_level;
use super::statistics::{mean, quantile};

/// The object's width is estimated in this many directions.
const DIRECTIONS: usize = 12;

/// The width of a window, in which line integrals are averaged, is the detector's over this.
const WINDOWS_ACROSS: usize = 64;

/// A row is truncated if its end reads this share of its longest line integral and at least this
/// line integral, by this many standard errors.
const TRUNCATED_SHARE: f64 = 0.04;
const TRUNCATED_LINE: f64 = 0.02;
const TRUNCATED_DEVIATIONS: f64 = 5.0;

/// A row whose longest line integral is below this share of the sample's says nothing.
const EMPTY_ROW_SHARE: f64 = 0.1;

/// On an arc this long, the farther end of the detector sees all that the nearer one misses, if
/// that one has less than this share of its reach.
const FULL_TURN: f64 = 1.75 * PI;
const NEARER_END_SHARE: f64 = 0.9;

/// A disc is fitted at the detector's end, and at this share of the way there from the axis.
const INNER_SHARE: f64 = 0.6;

/// The disc is enlarged by this factor.
const DISC_MARGIN: f64 = 1.05;

/// Bounds on the object's radius over the detector's: for the faintest truncation, and for any.
const FAINT_WIDENING: f64 = 1.1;
const MOST_WIDENING: f64 = 2.0;

/// It may be up to this wide if all but this share of the discs agree.
const MOST_SURE_WIDENING: f64 = 2.6;
const SURE_QUANTILE: f64 = 0.3;

/// From this widening on, profiles are too flat for discs to tell. Features that are seen to lie
/// farther out may then make it this wide.
const FLAT_WIDENING: f64 = 1.8;
const MOST_SEEN_WIDENING: f64 = 3.2;

/// The object's radius is this quantile of those from all directions, rows and ends.
const RADIUS_QUANTILE: f64 = 0.8;

/// The radius of the circle that the detector's farther edge sweeps.
pub(super) fn reach(scanner: &Scanner, center: f64) -> f64 {
    let edge = (center + 0.5).max(scanner.channels as f64 - 0.5 - center);
    scanner.ray(edge).1
}

/// The radius of an object that is wider than the detector, up to a limit; otherwise that reach. The
/// first is from discs alone, and the second heeds the signs of a far wider object.
pub(super) fn object_reach(
    sample: &Piece,
    order: &AngleOrder,
    scanner: &Scanner,
    center: f64,
) -> [f64; 2] {
    let (views, channels, reach) = (&order.views, sample.channels, reach(scanner, center));
    let width = (channels / WINDOWS_ACROSS).max(2);
    if channels < 8 * width || views.is_empty() {
        return [reach; 2];
    }
    let angles = || scanner.angles.iter().copied();
    let arc = angles().fold(f64::MIN, f64::max) - angles().fold(f64::MAX, f64::min);
    let radius =
        |first: usize| scanner.ray(first as f64 + (width - 1) as f64 / 2.0 - center).1.abs();
    let (mut radii, mut sure_radii, mut rising) = (Vec::new(), Vec::new(), 0);
    let directions = views.chunks(views.len().div_ceil(DIRECTIONS));
    let profiles = directions.flat_map(|views| (0..sample.rows).map(move |row| (views, row)));
    let peak_of = |views: &[usize], row: usize| {
        let firsts = (0..=channels - width).step_by(4 * width);
        let windows = firsts.map(|first| WindowMean::new(sample, views, row, first..first + width));
        windows.map(|window| window.line).fold(0.0, f64::max)
    };
    let highest_peak = profiles.clone().map(|(views, row)| peak_of(views, row)).fold(0.0, f64::max);
    for (views, row) in profiles {
        let window = |first: usize| WindowMean::new(sample, views, row, first..first + width);
        let peak = peak_of(views, row);
        // A row that passes the object by reads the air's level at its ends and all along.
        if peak < EMPTY_ROW_SHARE * highest_peak {
            continue;
        }
        for edge in [0, channels - width] {
            let is_covered = arc > FULL_TURN && radius(edge) < NEARER_END_SHARE * reach;
            let WindowMean { line, error } = window(edge);
            let threshold =
                (TRUNCATED_SHARE * peak).max(TRUNCATED_LINE) + TRUNCATED_DEVIATIONS * error;
            if is_covered || line < threshold || ends_within(sample, views, row, edge, width) {
                continue;
            }
            let inner = center + INNER_SHARE * (edge as f64 - center);
            let inner = inner.clamp(0.0, (channels - width) as f64) as usize;
            let disc = disc_radius((radius(inner), window(inner).line), (radius(edge), line));
            // A faint, even reading is more likely a flat that has drifted than a vast object.
            let widening = FAINT_WIDENING + 2.0 * line / peak;
            let within = |most: f64| (DISC_MARGIN * disc).min(radius(edge) * widening.min(most));
            radii.push(within(MOST_WIDENING));
            sure_radii.push(within(MOST_SURE_WIDENING));
            rising += usize::from(disc.is_infinite());
        }
    }
    // Line integrals that rise toward the ends are of a tube, which may lie just outside.
    let is_hollow = 2 * rising > radii.len();
    let sure = quantile(&mut sure_radii, SURE_QUANTILE);
    let usual = quantile(&mut radii, RADIUS_QUANTILE).max(reach);
    let may_be_wider = usual > FLAT_WIDENING * reach && is_level(scanner);
    let widening = may_be_wider
        .then(|| parallax::widening(sample, order, scanner, (reach, MOST_SEEN_WIDENING)));
    let seen = reach * widening.flatten().unwrap_or(1.0);
    [usual, usual.max(seen).max(if is_hollow { 0.0 } else { sure })]
}

/// The radius `R` of the uniform disc that has two line integrals `p` at their distances `t` from
/// the axis: `p^2` is in proportion to `R^2 - t^2`.
fn disc_radius((inner, inner_line): (f64, f64), (outer, outer_line): (f64, f64)) -> f64 {
    let fall = (inner_line.powi(2) - outer_line * outer_line).max(0.0);
    (outer.powi(2) + outer_line * outer_line * (outer.powi(2) - inner.powi(2)) / fall).sqrt()
}

/// Whether the object's projection ends within the window at an edge, as that of an object that
/// only just fits. At a round rim, its square falls in a straight line.
fn ends_within(sample: &Piece, views: &[usize], row: usize, edge: usize, width: usize) -> bool {
    let half = width / 2;
    let firsts = if edge == 0 { [0, half] } else { [1, 2].map(|n| edge + width - n * half) };
    let [outer, inner] = firsts.map(|first| {
        WindowMean::new(sample, views, row, first..first + half).line.max(0.0).powi(2)
    });
    outer < (inner - outer) / 2.0
}

/// The mean line integral of some channels of some views.
struct WindowMean {
    line: f64,
    error: f64,
}

impl WindowMean {
    fn new(sample: &Piece, views: &[usize], row: usize, channels: Range<usize>) -> Self {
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

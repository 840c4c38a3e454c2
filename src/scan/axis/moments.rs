//! The axis from centers of mass: that of a profile moves on a sinusoid about the axis.
//!
//! This uses every view and needs no opposite ones, so it serves few views, low doses and short
//! arcs. It holds while the object stays within the detector; a mass that varies shows how far
//! that fails, and widens the error.

use super::newton::NewtonTerms;
use super::sinogram::{Resampling, Sinogram};
use super::workspace::Workspace;
use crate::sampling::MOST_SAMPLE_ROWS;
use crate::statistics::mean;

const MOST_PROFILES: usize = 64;

/// A systematic error varies so slowly that a scan holds about this many independent samples of it.
const SLOW_SAMPLES: f64 = 4.0;

/// A variance counts as slow only beyond this many standard errors of the white one.
const SLOW_DEVIATIONS: f64 = 3.0;

/// A sinusoid is fitted to at least this many profiles, whose angles must determine it.
const LEAST_PROFILES: usize = 5;
const LEAST_DETERMINANT: f64 = 1e-12;

/// The mean profile shows an object if its peak is this many times its noise.
const OBJECT_DEVIATIONS: f32 = 10.0;

/// The object's outline is where it exceeds this share of its peak by this many times its noise.
const OUTLINE_SHARE: f32 = 0.005;
const OUTLINE_DEVIATIONS: f32 = 5.0;

/// The window is wider than the outline by this factor, and then by these channels.
const WINDOW_FACTOR: f64 = 1.15;
const WINDOW_MARGIN: f64 = 4.0;
const LEAST_RADIUS: f64 = 2.0;

/// One row of one profile, within a window about the center. Lengths are channels at the axis.
#[derive(Clone, Copy, Default)]
struct Moments {
    mass: f64,
    moment: f64,
    /// The line integrals at the two ends of the window.
    ends: [f64; 2],
}

impl Moments {
    /// `edges` are clamped to the window, so that the channels outside it have no width.
    fn of(lines: &[f32], edges: &[f64], center: f64, radius: f64) -> Self {
        let (mut mass, mut moment) = (0.0, 0.0);
        for (&line, edge) in lines.iter().zip(edges.windows(2)).filter(|(_, e)| e[1] > e[0]) {
            mass += f64::from(line) * (edge[1] - edge[0]);
            moment += f64::from(line) * (edge[1] * edge[1] - edge[0] * edge[0]) / 2.0;
        }
        let end = |side: f64| (center + side * (radius - 0.5)).round() as usize;
        Self { mass, moment, ends: [-1.0, 1.0].map(|side| f64::from(lines[end(side)])) }
    }
}

/// The profiles that are whole in a scan.
#[derive(Clone, Copy)]
struct Profiles {
    first: f64,
    spacing: f64,
    count: usize,
    resampling: Resampling,
}

impl Profiles {
    fn new(sinogram: &Sinogram, center: f64) -> Option<Self> {
        let margin = if sinogram.is_closed() { 0.0 } else { sinogram.half_fan(center) };
        let range =
            sinogram.arc - 2.0 * margin + if sinogram.is_closed() { 0.0 } else { sinogram.step };
        let count = ((range / sinogram.step).round() as usize).min(MOST_PROFILES);
        let spacing = range / count as f64;
        let first = sinogram.start + margin + (spacing - sinogram.step) / 2.0;
        let resampling = Resampling {
            center,
            half_window: sinogram.half_window_for(spacing),
            extrapolation: sinogram.step,
        };
        (count >= LEAST_PROFILES).then_some(Self { first, spacing, count, resampling })
    }

    fn angle(&self, index: usize) -> f64 {
        self.first + self.spacing * index as f64
    }
}

/// The center of mass of all views together, if they show an object.
pub(super) fn first_guess(sinogram: &Sinogram, work: &Workspace) -> Option<f64> {
    let air = work.mean_profile.iter().copied().fold(f32::INFINITY, f32::min);
    let peak = work.mean_profile.iter().copied().fold(air, f32::max);
    if peak - air <= OBJECT_DEVIATIONS * noise_of(&work.mean_profile) {
        return None;
    }
    let masses = work.mean_profile.iter().map(|&line| f64::from(line - air));
    let moment: f64 = masses.clone().enumerate().map(|(channel, mass)| channel as f64 * mass).sum();
    Some(moment / masses.sum::<f64>()).filter(|&center| sinogram.distance_to_end(center) > 0.0)
}

/// About the standard deviation of a profile's noise.
fn noise_of(profile: &[f32]) -> f32 {
    mean(profile.windows(3).map(|p| (p[0] + p[2] - 2.0 * p[1]).abs())) as f32 / 2.0
}

/// The half width of a window about the center that holds the object, and little noisy air.
fn window(sinogram: &Sinogram, center: f64, mean_profile: &[f32]) -> f64 {
    let widest = sinogram.distance_to_end(center) - 1.0;
    let peak = mean_profile.iter().copied().fold(0.0, f32::max);
    let air = mean_profile[0].min(mean_profile[mean_profile.len() - 1]);
    let noise = noise_of(mean_profile);
    let threshold = air + OUTLINE_SHARE * peak + OUTLINE_DEVIATIONS * noise;
    let object = mean_profile.iter().enumerate().filter(|(_, line)| **line > threshold);
    let radius = object.map(|(channel, _)| (channel as f64 - center).abs()).reduce(f64::max);
    radius.map_or(widest, |radius| widest.min(WINDOW_FACTOR * radius + WINDOW_MARGIN))
}

/// How each row's center should move for its first moment, `offset + a cos + b sin` over the views,
/// to have no offset. That falls by about the mass for each channel that the center moves.
pub(super) fn newton_terms(
    sinogram: &Sinogram,
    centers: &[f64],
    work: &mut Workspace,
) -> NewtonTerms {
    let middle = mean(centers.iter().copied());
    let Some(profiles) = Profiles::new(sinogram, middle) else { return NewtonTerms::default() };
    let (channels, scanner) = (sinogram.piece.channels, sinogram.scanner);
    let distance = |offset: f64| scanner.ray(offset).1 / scanner.channel_at_axis();
    let radius = |center: f64| {
        window(sinogram, middle, &work.mean_profile).min(sinogram.distance_to_end(center))
    };
    let mut radii = [0.0; MOST_SAMPLE_ROWS];
    let edges_of_rows = work.edges.chunks_mut(channels + 1);
    for ((edges, &center), slot) in edges_of_rows.zip(centers).zip(&mut radii) {
        *slot = radius(center);
        if slot.is_nan() || *slot < LEAST_RADIUS {
            return NewtonTerms::default();
        }
        for (index, edge) in edges.iter_mut().enumerate() {
            *edge = distance((index as f64 - 0.5 - center).clamp(-*slot, *slot));
        }
    }
    let mut moments = [[Moments::default(); MOST_SAMPLE_ROWS]; MOST_PROFILES];
    for (index, moments) in moments[..profiles.count].iter_mut().enumerate() {
        sinogram.resample(profiles.angle(index), profiles.resampling, &mut work.profiles[0]);
        let rows = work.profiles[0].chunks(channels).zip(work.edges.chunks(channels + 1));
        for (row, (lines, edges)) in rows.enumerate() {
            moments[row] = Moments::of(lines, edges, centers[row], radii[row]);
        }
    }
    // White errors add up as variances; slow ones, which the rows share, as deviations.
    let (mut terms, mut slow_deviation) = (NewtonTerms::default(), 0.0);
    for (row, &radius) in radii[..centers.len()].iter().enumerate() {
        let whole = (0..profiles.count).filter(|&index| moments[index][row].mass.is_finite());
        let of = |part: fn(&Moments) -> f64| {
            let moments = &moments;
            whole.clone().map(move |index| (profiles.angle(index), part(&moments[index][row])))
        };
        let Some(fit) = Sinusoid::fit(of(|sums| sums.moment)) else { continue };
        let reach = distance(radius);
        // Moving the window gains at one end what it loses at the other.
        let ends = mean(of(|sums| sums.ends[0] + sums.ends[1]).map(|(_, ends)| ends));
        let mass = mean(of(|sums| sums.mass).map(|(_, mass)| mass));
        let (_, lost_mass) = white_and_slow(of(|sums| sums.mass).map(|(_, value)| value - mass));
        let slow = fit.leverage * (fit.slow + reach * reach * lost_mass) * fit.count / SLOW_SAMPLES;
        // Stripes shift the moment alike in every view, so no residual shows them.
        let stripes = centers.len() as f64 * work.stripe_variance * 2.0 / 3.0 * reach.powi(3);
        let white = fit.leverage * fit.white + stripes;
        let row = &mut terms.rows[row];
        (row.negative_gradient, row.curvature) = (fit.offset, mass - reach * ends);
        row.variance = white + slow;
        terms.variance += white;
        slow_deviation += slow.sqrt();
    }
    terms.variance += slow_deviation * slow_deviation;
    terms
}

/// A fit of `offset + a cos + b sin`.
struct Sinusoid {
    offset: f64,
    /// The offset's variance, for values of variance 1.
    leverage: f64,
    count: f64,
    /// The two parts of the residuals' variance: see [`white_and_slow`].
    white: f64,
    slow: f64,
}

impl Sinusoid {
    fn fit(points: impl Iterator<Item = (f64, f64)> + Clone) -> Option<Self> {
        let count = points.clone().count() as f64;
        let triples = points.map(|(angle, value)| [angle.cos(), angle.sin(), value]);
        let means = [0, 1, 2].map(|axis| mean(triples.clone().map(|triple| triple[axis])));
        let centered = triples.map(|triple| [0, 1, 2].map(|axis| triple[axis] - means[axis]));
        let dot = |a: usize, b: usize| centered.clone().map(|t| t[a] * t[b]).sum::<f64>();
        let (cc, cs, ss) = (dot(0, 0), dot(0, 1), dot(1, 1));
        let determinant = cc * ss - cs * cs;
        if count < LEAST_PROFILES as f64 || determinant < LEAST_DETERMINANT {
            return None;
        }
        let solve =
            |c: f64, s: f64| [(ss * c - cs * s) / determinant, (cc * s - cs * c) / determinant];
        let [a, b] = solve(dot(0, 2), dot(1, 2));
        let [c, s] = solve(means[0], means[1]);
        let (white, slow) = white_and_slow(centered.map(|t| t[2] - a * t[0] - b * t[1]));
        Some(Self {
            offset: means[2] - a * means[0] - b * means[1],
            leverage: 1.0 / count + c * means[0] + s * means[1],
            count,
            white: white * count / (count - 3.0),
            slow,
        })
    }
}

/// Splits the variance of residuals into what changes from each to the next, and what is clearly
/// more than that.
fn white_and_slow(residuals: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    let steps = residuals.clone().zip(residuals.clone().skip(1)).map(|(a, b)| (a - b).powi(2));
    let (white, total) = (mean(steps) / 2.0, mean(residuals.clone().map(|value| value * value)));
    let chance = 1.0 + SLOW_DEVIATIONS / (residuals.count() as f64).sqrt();
    let slow = (total - chance * white).max(0.0);
    (total - slow, slow)
}

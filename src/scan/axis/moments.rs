//! The axis from centers of mass: that of a profile moves on a sinusoid about the axis.
//!
//! This uses every view and needs no opposite ones, so it serves few views, low doses and short
//! arcs. It holds while the object stays within the detector; a mass that varies shows how far
//! that fails, and widens the error.

use super::sinogram::{Resampling, Sinogram};
use super::{Evidence, MOST_ROWS, Scratch};
use crate::statistics::mean;

const MOST_PROFILES: usize = 64;

/// A systematic error varies so slowly that a scan holds about this many independent samples of it.
const SLOW_SAMPLES: f64 = 4.0;

/// One row of one profile, within a window about the center. Lengths are channels at the axis.
#[derive(Clone, Copy, Default)]
struct Moments {
    mass: f64,
    moment: f64,
    /// The line integrals at the two ends of the window.
    ends: [f64; 2],
}

/// The profiles that are whole in a scan.
#[derive(Clone, Copy)]
struct Profiles {
    first: f64,
    spacing: f64,
    count: usize,
    how: Resampling,
}

impl Profiles {
    fn new(sinogram: &Sinogram, center: f64) -> Option<Self> {
        let margin = if sinogram.is_closed() { 0.0 } else { sinogram.half_fan(center) };
        let range =
            sinogram.arc - 2.0 * margin + if sinogram.is_closed() { 0.0 } else { sinogram.step };
        let count = ((range / sinogram.step).round() as usize).min(MOST_PROFILES);
        let spacing = range / count as f64;
        let first = sinogram.start + margin + (spacing - sinogram.step) / 2.0;
        let how =
            Resampling { center, depth: sinogram.depth_for(spacing), overhang: sinogram.step };
        (count >= 5).then_some(Self { first, spacing, count, how })
    }

    fn angle(&self, index: usize) -> f64 {
        self.first + self.spacing * index as f64
    }
}

/// The center of mass of all views together, if they cast a shadow.
pub(super) fn first_guess(sinogram: &Sinogram, scratch: &Scratch) -> Option<f64> {
    let air = scratch.shadow.iter().copied().fold(f32::INFINITY, f32::min);
    let peak = scratch.shadow.iter().copied().fold(air, f32::max);
    if peak - air <= 10.0 * roughness(&scratch.shadow) {
        return None;
    }
    let masses = scratch.shadow.iter().map(|&line| f64::from(line - air));
    let moment: f64 = masses.clone().enumerate().map(|(channel, mass)| channel as f64 * mass).sum();
    Some(moment / masses.sum::<f64>()).filter(|&center| sinogram.room(center) > 0.0)
}

/// About the standard deviation of a profile's noise.
fn roughness(profile: &[f32]) -> f32 {
    mean(profile.windows(3).map(|p| (p[0] + p[2] - 2.0 * p[1]).abs())) as f32 / 2.0
}

/// The half width of a window about the center that holds the object, and little noisy air.
fn window(sinogram: &Sinogram, center: f64, shadow: &[f32]) -> f64 {
    let room = sinogram.room(center) - 1.0;
    let peak = shadow.iter().copied().fold(0.0, f32::max);
    let air = shadow[0].min(shadow[shadow.len() - 1]);
    let noise = roughness(shadow);
    let object = shadow.iter().enumerate().filter(|(_, p)| **p > air + 0.005 * peak + 5.0 * noise);
    let radius = object.map(|(channel, _)| (channel as f64 - center).abs()).reduce(f64::max);
    radius.map_or(room, |radius| room.min(1.15 * radius + 4.0))
}

/// How each row's center should move for the sinusoid to have no offset.
pub(super) fn weigh(sinogram: &Sinogram, centers: &[f64], scratch: &mut Scratch) -> Evidence {
    let middle = mean(centers.iter().copied());
    let Some(profiles) = Profiles::new(sinogram, middle) else { return Evidence::default() };
    let (channels, scanner) = (sinogram.piece.channels, sinogram.scanner);
    let distance = |offset: f64| scanner.ray(offset).1 / scanner.channel_at_axis();
    let radius = |center: f64| window(sinogram, middle, &scratch.shadow).min(sinogram.room(center));
    let mut radii = [0.0; MOST_ROWS];
    for ((edges, &center), slot) in
        scratch.edges.chunks_mut(channels + 1).zip(centers).zip(&mut radii)
    {
        *slot = radius(center);
        if slot.is_nan() || *slot < 2.0 {
            return Evidence::default();
        }
        for (index, edge) in edges.iter_mut().enumerate() {
            *edge = distance((index as f64 - 0.5 - center).clamp(-*slot, *slot));
        }
    }
    let mut moments = [[Moments::default(); MOST_ROWS]; MOST_PROFILES];
    for (index, moments) in moments[..profiles.count].iter_mut().enumerate() {
        sinogram.resample(profiles.angle(index), profiles.how, &mut scratch.profiles[0]);
        let rows = scratch.profiles[0].chunks(channels).zip(scratch.edges.chunks(channels + 1));
        for (row, (lines, edges)) in rows.enumerate() {
            let sums = &mut moments[row];
            for (&line, edge) in lines.iter().zip(edges.windows(2)).filter(|(_, e)| e[1] > e[0]) {
                sums.mass += f64::from(line) * (edge[1] - edge[0]);
                sums.moment += f64::from(line) * (edge[1] * edge[1] - edge[0] * edge[0]) / 2.0;
            }
            let end = |side: f64| (centers[row] + side * (radii[row] - 0.5)).round() as usize;
            sums.ends = [-1.0, 1.0].map(|side| f64::from(lines[end(side)]));
        }
    }
    let (mut evidence, mut shared) = (Evidence::default(), 0.0);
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
        let row = &mut evidence.rows[row];
        (row.pull, row.stiffness) = (fit.offset, mass - reach * ends);
        row.variance = fit.leverage * fit.white + slow;
        evidence.variance += fit.leverage * fit.white;
        shared += slow.sqrt();
    }
    evidence.variance += shared * shared;
    evidence
}

/// A fit of `offset + a cos + b sin`.
struct Sinusoid {
    offset: f64,
    /// The offset's variance, for values of variance 1.
    leverage: f64,
    count: f64,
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
        if count < 5.0 || determinant < 1e-12 {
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
    let chance = 1.0 + 3.0 / (residuals.count() as f64).sqrt();
    let slow = (total - chance * white).max(0.0);
    (total - slow, slow)
}

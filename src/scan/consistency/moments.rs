//! How far some views are from being those of any one object.
//!
//! By Helgason and Ludwig, the integral of a parallel view with a polynomial of degree n is a
//! trigonometric polynomial in the view's angle, of degree n and of n's parity. What a fit of that
//! form leaves over, no image can explain. Fans are resampled to parallel rays first.

use std::f64::consts::TAU;

use tomostep_base::algebra::dot;
use tomostep_geometry::{Beam, Scanner};

use crate::rays::Piece;
use crate::statistics::{mean, quantile, spread};

/// At most this many views are looked at, and polynomials up to this degree.
const MOST_VIEWS: usize = 96;
const MOST_DEGREE: usize = 16;

/// Each degree takes this many views, and this many channels.
const VIEWS_PER_DEGREE: usize = 5;
const CHANNELS_PER_DEGREE: usize = 8;

/// A fan is resampled across gaps of up to this many usual ones. Over one, the highest harmonic
/// turns by at most this angle.
const WIDEST_GAP: f64 = 2.5;
const WIDEST_TURN: f64 = 0.5;

/// Noise may leave this many times what the views' photons say: the flat has some too.
const NOISE_ALLOWANCE: f64 = 3.0;

/// Mean squares, over all channels, of what lies in the low degrees.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fit {
    /// What no object explains, beyond noise and sampling.
    pub excess: f64,
    /// What no object explains, noise included.
    pub residual: f64,
    /// What changes from view to view.
    pub variation: f64,
    pub signal: f64,
}

impl Fit {
    /// The share of the line integrals that no object explains.
    pub fn inconsistency(&self) -> f64 {
        (self.excess / self.signal).sqrt()
    }
}

/// One row as a parallel beam would see it.
pub(super) struct Profiles {
    angles: Vec<f64>,
    /// Each channel's distance from the axis, and its width, over the detector's reach.
    places: Vec<f32>,
    widths: Vec<f32>,
    /// (view, channel).
    lines: Vec<f32>,
    /// The mean variance of a ray, and the mean square of the step between two.
    noise: f64,
    roughness: f64,
    degrees: usize,
}

impl Profiles {
    /// `views` have weight, and `center` is that of the row. `None` if there are too few.
    pub fn new(
        sample: &Piece,
        row: usize,
        views: &[usize],
        scanner: &Scanner,
        center: f64,
    ) -> Option<Self> {
        let channels = sample.channels;
        let edges: Vec<_> =
            (0..=channels).map(|edge| scanner.ray(edge as f64 - 0.5 - center).1).collect();
        let reach = edges[0].abs().max(edges[channels].abs());
        let line = |view: usize| &sample.lines[sample.span(view, row)];
        let chosen = spread(views.len(), MOST_VIEWS).map(|index| views[index]);
        let (mut angles, mut lines, mut degrees) = (Vec::new(), Vec::new(), MOST_DEGREE);
        if scanner.beam == Beam::Parallel {
            for view in chosen.clone() {
                angles.push(scanner.angles[view]);
                lines.extend_from_slice(line(view));
            }
        } else {
            let circle = Circle::new(views, &scanner.angles);
            let turns: Vec<_> = (0..channels).map(|at| scanner.ray(at as f64 - center).0).collect();
            degrees = degrees.min((WIDEST_TURN / circle.usual_gap) as usize);
            for angle in chosen.clone().map(|view| scanner.angles[view]) {
                let resample = |(channel, turn): (usize, &f64)| {
                    let ([before, after], share) = circle.around(angle - turn)?;
                    Some(line(before)[channel] * (1.0 - share) + line(after)[channel] * share)
                };
                if let Some(profile) =
                    turns.iter().enumerate().map(resample).collect::<Option<Vec<_>>>()
                {
                    angles.push(angle);
                    lines.extend(profile);
                }
            }
        }
        let degrees =
            degrees.min(angles.len() / VIEWS_PER_DEGREE).min(channels / CHANNELS_PER_DEGREE);
        let counts = spread(views.len(), MOST_VIEWS / 8)
            .flat_map(|at| &sample.counts[sample.span(views[at], row)]);
        let steps = lines.chunks(channels).step_by(8).flat_map(|line| line.windows(2));
        let roughness = mean(steps.map(|pair| (pair[1] - pair[0]).powi(2)));
        (degrees >= 2).then(|| Self {
            places: edges.windows(2).map(|it| (it[0].midpoint(it[1]) / reach) as f32).collect(),
            widths: edges.windows(2).map(|it| ((it[1] - it[0]) / reach) as f32).collect(),
            noise: mean(counts.filter(|&&count| count >= 0.0).map(|count| count.max(0.5).recip())),
            roughness,
            angles,
            lines,
            degrees,
        })
    }

    /// Each view's mass, and its first moment about the axis in channels.
    fn masses(&self) -> impl Iterator<Item = [f64; 2]> {
        let channel = f64::from(self.widths[self.widths.len() / 2]);
        self.lines.chunks(self.places.len()).map(move |lines| {
            let rays = lines.iter().zip(&self.widths).zip(&self.places);
            rays.fold([0.0; 2], |[mass, moment], ((line, width), place)| {
                let part = f64::from(line * width);
                [mass + part, moment + part * f64::from(*place) / channel]
            })
        })
    }

    /// The fit, with each view's shadow moved back by so many channels, or by none.
    pub fn fit(&self, shifts: &[f64]) -> Fit {
        let (views, channels) = (self.angles.len(), self.places.len());
        let moments = self.moments(shifts);
        let mut fit = Fit::default();
        let mut bases = [Basis::default(), Basis::default()];
        let mut freedom = 0.0;
        for (degree, moments) in moments.chunks(views).enumerate() {
            let basis = &mut bases[degree % 2];
            basis.add_harmonic(&self.angles, degree);
            let level = mean(moments.iter().copied());
            let left = (views - basis.0.len()) as f64;
            let residual =
                basis.residual(moments.to_vec()).iter().map(|it| it * it).sum::<f64>() / left;
            // Where in a channel a thin part lies is unknown, which matters more the higher the degree.
            let sampling = self.roughness * (2.0 * degree as f64 / channels as f64).powi(2);
            fit.excess += residual - (NOISE_ALLOWANCE * self.noise + sampling) / channels as f64;
            fit.residual += residual;
            fit.variation += mean(moments.iter().map(|it| (it - level).powi(2)));
            fit.signal += mean(moments.iter().map(|it| it * it));
            freedom += left;
        }
        let chance =
            6.0 * (2.0 / freedom).sqrt() * self.noise * (self.degrees + 1) as f64 / channels as f64;
        Fit { excess: (fit.excess - chance).max(0.0), ..fit }
    }

    /// (degree, view), by Legendre polynomials whose mean square is 1.
    fn moments(&self, shifts: &[f64]) -> Vec<f64> {
        let (views, channels) = (self.angles.len(), self.places.len());
        let mut moments = vec![0.0; (self.degrees + 1) * views];
        let [mut places, mut lower, mut present] = [(); 3].map(|()| vec![0.0f32; channels]);
        for (view, lines) in self.lines.chunks(channels).enumerate() {
            let shift = shifts.get(view).map_or(0.0, |&it| it as f32 * self.widths[channels / 2]);
            for channel in 0..channels {
                places[channel] = self.places[channel] - shift;
                (lower[channel], present[channel]) =
                    (0.0, lines[channel] * self.widths[channel] / 2.0);
            }
            for degree in 0..=self.degrees {
                let n = degree as f32;
                moments[degree * views + view] = f64::from((2.0 * n + 1.0).sqrt()) * sum(&present);
                // (n + 1) P[n + 1] = (2 n + 1) t P[n] - n P[n - 1]
                let (rise, fall) = ((2.0 * n + 1.0) / (n + 1.0), n / (n + 1.0));
                for ((lower, present), place) in lower.iter_mut().zip(&mut present).zip(&places) {
                    (*lower, *present) = (*present, rise * place * *present - fall * *lower);
                }
            }
        }
        moments
    }
}

/// How far, in channels, each view's center of mass is from any sinusoid about the axis: the part
/// that all views share, and the rest. The rows have the same views.
pub(super) fn wander(rows: &[Profiles]) -> (f64, Vec<f64>) {
    let angles = &rows[0].angles;
    let mut totals = vec![[0.0; 2]; angles.len()];
    for row in rows {
        for (total, [mass, moment]) in totals.iter_mut().zip(row.masses()) {
            *total = [total[0] + mass, total[1] + moment];
        }
    }
    let mut basis = Basis::default();
    basis.add_harmonic(angles, 1);
    let off = basis.residual(totals.iter().map(|[mass, moment]| moment / mass).collect());
    let constant = basis.residual(vec![1.0; angles.len()]);
    let shared = dot(&off, &constant) / dot(&constant, &constant);
    (shared, off.iter().zip(&constant).map(|(off, constant)| off - shared * constant).collect())
}

/// Orthonormal functions of the views.
#[derive(Default)]
struct Basis(Vec<Vec<f64>>);

impl Basis {
    fn add_harmonic(&mut self, angles: &[f64], order: usize) {
        for wave in [f64::cos, f64::sin] {
            let values = angles.iter().map(|angle| wave(order as f64 * angle)).collect();
            // Twice, since on a short arc the harmonics are nearly alike.
            let own = self.residual(self.residual(values));
            let norm = dot(&own, &own).sqrt();
            if norm > 1e-9 {
                self.0.push(own.iter().map(|value| value / norm).collect());
            }
        }
    }

    fn residual(&self, mut values: Vec<f64>) -> Vec<f64> {
        for function in &self.0 {
            let part = dot(&values, function);
            values.iter_mut().zip(function).for_each(|(value, it)| *value -= part * it);
        }
        values
    }
}

/// Views in order of their angle within a turn, with one more at each end.
struct Circle {
    stops: Vec<(f64, usize)>,
    usual_gap: f64,
}

impl Circle {
    fn new(views: &[usize], angles: &[f64]) -> Self {
        let mut stops: Vec<_> =
            views.iter().map(|&view| (angles[view].rem_euclid(TAU), view)).collect();
        stops.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (first, last) = (stops[0], stops[stops.len() - 1]);
        stops.insert(0, (last.0 - TAU, last.1));
        stops.push((first.0 + TAU, first.1));
        let gaps = stops.windows(2).map(|pair| pair[1].0 - pair[0].0).filter(|&gap| gap > 1e-6);
        Self { usual_gap: quantile(&mut gaps.collect::<Vec<_>>(), 0.5), stops }
    }

    /// The views on either side of an angle, and its share of the way between them.
    fn around(&self, angle: f64) -> Option<([usize; 2], f32)> {
        let angle = angle.rem_euclid(TAU);
        let next = self.stops.partition_point(|stop| stop.0 <= angle);
        let ((start, before), (end, after)) = (self.stops[next - 1], *self.stops.get(next)?);
        let share = ((angle - start) / (end - start)) as f32;
        (end - start <= WIDEST_GAP * self.usual_gap).then_some(([before, after], share))
    }
}

fn sum(values: &[f32]) -> f64 {
    // Independent partial sums let the compiler use vectors.
    let mut partial = [0.0; 8];
    values
        .chunks(8)
        .for_each(|chunk| partial.iter_mut().zip(chunk).for_each(|(sum, it)| *sum += it));
    partial.into_iter().map(f64::from).sum()
}

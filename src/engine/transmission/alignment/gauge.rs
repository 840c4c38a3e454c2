//! The part of the shifts that no data can show: that which would only move the whole image.

use tomostep_base::algebra::dot;
use tomostep_geometry::{Beam, Scanner, Vector};

/// A pattern is new if it keeps this share of its squared length once the others are taken out.
const LEAST_NEW_SHARE: f64 = 1e-6;

/// Takes from `shifts` what a translation of the object does to its shadows, and returns the
/// channels that the rest have in common. Without `has_rows`, only channels count.
pub(super) fn remove_translation(
    scanner: &Scanner,
    shifts: &mut [[f64; 2]],
    has_rows: bool,
) -> f64 {
    let (is_parallel, length) = (scanner.beam == Beam::Parallel, scanner.channel_at_axis());
    let mut translations = Vec::new();
    let ways = [Vector::new(1.0, 0.0, 0.0), Vector::new(0.0, 1.0, 0.0), Vector::UP];
    for way in ways.into_iter().take(if has_rows { 3 } else { 2 }) {
        let moved = |view: usize| {
            let (pose, on_axis) = (scanner.pose(view), Vector::UP * scanner.height(view));
            let [from, to] =
                [on_axis, on_axis + way * length].map(|it| pose.shadow(it, is_parallel));
            [to[0] - from[0], if has_rows { to[1] - from[1] } else { 0.0 }]
        };
        let pattern = (0..scanner.views()).flat_map(moved).collect();
        translations.extend(apart_from(&translations, pattern));
    }
    let (shifts, ones) = (shifts.as_flattened_mut(), [1.0, 0.0].repeat(scanner.views()));
    let constant = apart_from(&translations, ones.clone()).map_or(0.0, |it| share(&it, shifts));
    subtract(shifts, constant, &ones);
    for pattern in &translations {
        subtract(shifts, share(pattern, shifts), pattern);
    }
    subtract(shifts, -constant, &ones);
    constant
}

/// The part of a pattern that is orthogonal to others, which are so to each other.
fn apart_from(others: &[Vec<f64>], mut pattern: Vec<f64>) -> Option<Vec<f64>> {
    let whole = dot(&pattern, &pattern);
    for other in others {
        let share = share(other, &pattern);
        subtract(&mut pattern, share, other);
    }
    (dot(&pattern, &pattern) > LEAST_NEW_SHARE * whole).then_some(pattern)
}

/// The multiple of a pattern that is nearest to some values.
fn share(pattern: &[f64], values: &[f64]) -> f64 {
    dot(pattern, values) / dot(pattern, pattern)
}

fn subtract(values: &mut [f64], factor: f64, pattern: &[f64]) {
    values.iter_mut().zip(pattern).for_each(|(value, part)| *value -= factor * part);
}

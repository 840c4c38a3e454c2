//! How far an object goes, from how fast its features cross the detector.
//!
//! A feature at the distance `s` along a ray from the axis moves by `s` for each radian. Over a
//! chord of half length `L`, the mean of `s^2` is `L^2 / 3`. So with `q` a profile's slope,
//!
//! ```text
//! L^2 = 3 mean((dq / d angle)^2) / mean((dq / d channel)^2)
//! ```
//!
//! Each square is a product of two factors from different views, so noise adds nothing to it.

use tomostep_geometry::Scanner;

use crate::angles::AngleOrder;
use crate::rays::Piece;
use crate::statistics::mean;

/// The detector is binned until no feature moves by more than a bin in two steps of angle.
const MOST_BINS: usize = 32;
const LEAST_BINS: usize = 10;

/// Both means must be this many standard errors above 0.
const LEAST_DEVIATIONS: f64 = 5.0;

/// Binning, and features that thin out toward the rim, leave the estimate short by about this factor.
const MARGIN: f64 = 1.1;

/// The object's radius over the detector's `reach`, up to `most`; `None` if its features do not tell.
pub(super) fn widening(
    sample: &Piece,
    order: &AngleOrder,
    scanner: &Scanner,
    (reach, most): (f64, f64),
) -> Option<f64> {
    let mut steps: Vec<_> = order.angles.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_by(f64::total_cmp);
    // The widest may be the part of the turn that has no views.
    let step = mean(steps.split_last()?.1.iter().copied());
    let travel = 2.0 * most * reach / scanner.channel_at_axis() * step;
    let width = sample.channels.div_ceil(MOST_BINS).max(travel.ceil() as usize);
    if sample.channels < LEAST_BINS * width || step <= 0.0 {
        return None;
    }
    let together = ((width as f64 / travel) as usize).max(1);
    let angles: Vec<_> =
        order.angles.chunks_exact(together).map(|it| mean(it.iter().copied())).collect();
    let (mut by_angle, mut by_channel) = (Vec::new(), Vec::new());
    for row in 0..sample.rows {
        let slopes = moving_slopes(sample, (&order.views, together), row, width);
        for (slopes, angles) in slopes.windows(4).zip(angles.windows(4)) {
            let turns = [0, 1].map(|first| angles[first + 2] - angles[first]);
            if turns.iter().any(|turn| !(1.0..3.0).contains(&(turn / (together as f64 * step)))) {
                continue;
            }
            // The change along the angles and along the channels, in a square of four slopes.
            let changes = |first: usize, bin: usize| {
                let [[a, b], [c, d]] =
                    [first, first + 2].map(|at| [slopes[at][bin], slopes[at][bin + 1]]);
                [(c + d - a - b) / turns[first], b + d - a - c]
            };
            let product = |part: usize| {
                mean(
                    (0..slopes[0].len() - 1)
                        .map(|bin| changes(0, bin)[part] * changes(1, bin)[part]),
                )
            };
            by_angle.push(product(0));
            by_channel.push(product(1));
        }
    }
    let bin = width as f64 * scanner.channel_at_axis() / reach;
    let half_chord = bin * (3.0 * sure_mean(&by_angle)? / sure_mean(&by_channel)?).sqrt();
    // The rays' own mean squared distance from the axis is a third of the reach's.
    Some((MARGIN * (half_chord * half_chord + 1.0 / 3.0).sqrt()).min(most))
}

/// For each run of so many views, the slopes of a row's binned and blurred profile. What stands
/// still is taken out, since stripes would count as features on the axis.
fn moving_slopes(
    sample: &Piece,
    (views, together): (&[usize], usize),
    row: usize,
    width: usize,
) -> Vec<Vec<f64>> {
    let slopes_of = |views: &[usize]| {
        let bin = |bin: usize| {
            let lines = views
                .iter()
                .flat_map(|&view| &sample.lines[sample.span(view, row)][bin * width..][..width]);
            mean(lines.copied())
        };
        let bins: Vec<_> = (0..sample.channels / width).map(bin).collect();
        bins.windows(4).map(|it| it[3] + it[2] - it[1] - it[0]).collect::<Vec<_>>()
    };
    let still = slopes_of(views);
    let moving =
        |views| slopes_of(views).into_iter().zip(&still).map(|(all, still)| all - still).collect();
    views.chunks_exact(together).map(moving).collect()
}

fn sure_mean(values: &[f64]) -> Option<f64> {
    let level = mean(values.iter().copied());
    let variance = mean(values.iter().map(|it| (it - level).powi(2))) / values.len() as f64;
    (level > LEAST_DEVIATIONS * variance.sqrt()).then_some(level)
}

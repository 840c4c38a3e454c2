//! Which way the stage of a fan or a cone turns.
//!
//! A ray at the fan angle `g` is met again `pi + 2 g` later in one direction, and `pi - 2 g` later
//! in the other. Only the true direction makes those rays match.

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, finding};
use tomostep_geometry::{Beam, Scanner};

use super::estimate::Axis;
use super::{Scratch, is_level, mended, mirror, rows};
use crate::angles::AngleOrder;
use crate::rays::Piece;

/// A direction is clearly the true one if it leaves less than this share of the other's mismatch.
const CLEAR_SHARE: f64 = 0.75;

/// No mismatch counts as less than this: a round object matches to rounding either way.
const LEAST_MISMATCH: f64 = 2e-3;

/// Whether the scanner is to be reversed. That is decided only if its file `leaves_open` the
/// direction; otherwise a finding offers it.
pub(crate) fn settle(
    sample: &Piece,
    rows: &[usize],
    scanner: &Scanner,
    leaves_open: bool,
    warnings: &Warnings,
) -> Result<bool> {
    if scanner.beam == Beam::Parallel || !is_level(scanner) {
        return Ok(false);
    }
    let steady =
        (!scanner.orbit.shifts.is_empty()).then(|| unshifted(sample, rows, &scanner.orbit.shifts));
    let share = reversed_share(steady.as_ref().unwrap_or(sample), rows, scanner)?.unwrap_or(1.0);
    let is_reversed = leaves_open && share < 1.0;
    if leaves_open && share.min(1.0 / share) >= CLEAR_SHARE {
        let [taken, other] =
            if is_reversed { ["reverse", "forward"] } else { ["forward", "reverse"] };
        let doubt = finding!(
            Direction,
            "neither the file nor the data show clearly which way the stage turns, so {taken} is \
             assumed; if edges far from the axis are doubled, set 'direction' to {other}"
        );
        warnings.report(doubt);
    } else if !leaves_open && share < CLEAR_SHARE {
        let fault = finding!(
            Direction,
            "opposite rays match {:.1} times as well if the stage turns against the angles; set \
             'direction' to reverse",
            1.0 / share
        );
        warnings.report(fault.offer("direction", "reverse"));
    }
    Ok(is_reversed)
}

/// The mismatch of opposite rays with the angles negated, over that with them as they are.
fn reversed_share(sample: &Piece, rows: &[usize], scanner: &Scanner) -> Result<Option<f64>> {
    let mut reversed = scanner.clone();
    reversed.reverse();
    let Scratch { mut work, mut columns, .. } = Scratch::for_rows(scanner, rows)?;
    let mut order = AngleOrder::with_capacity(scanner.views())?;
    let (mut axes, mut mismatches) = (Vec::new(), [f64::INFINITY; 2]);
    // The wrong direction may show no axis at all, so each is also tried about the other's.
    for (index, scanner) in [scanner, &reversed, scanner].into_iter().enumerate() {
        order.sort(sample, &scanner.angles);
        let Some(sinogram) = mended(sample, &order, scanner, &mut columns, &mut work) else {
            break;
        };
        if index < 2 {
            let axis = rows::find(sinogram, rows, None, &mut work);
            axes.extend(axis.filter(|axis| axis.is_informative(scanner.channels)));
        }
        for axis in &axes {
            let mismatch = mirror::mismatch(&sinogram, &centers(axis, rows, scanner), &mut work);
            mismatches[index % 2] = mismatches[index % 2].min(mismatch.unwrap_or(f64::INFINITY));
        }
    }
    let [forward, reverse] = mismatches.map(|mismatch| mismatch.hypot(LEAST_MISMATCH));
    Ok((forward + reverse).is_finite().then(|| reverse / forward))
}

/// Of each row. In a cone, the half that are farther from the middle plane match poorly in either
/// direction, and get NaN.
fn centers(axis: &Axis, rows: &[usize], scanner: &Scanner) -> Vec<f64> {
    let heights = || rows.iter().map(|&row| row as f64 - scanner.center_row);
    let is_near = |height: f64| {
        2 * heights().filter(|other| other.abs() < height.abs()).count() < rows.len()
            || !matches!(scanner.beam, Beam::Cone { .. })
    };
    heights().map(|it| if is_near(it) { axis.center + axis.tilt * it } else { f64::NAN }).collect()
}

/// A sample with its known shifts undone, between its own rows and channels.
fn unshifted(sample: &Piece, rows: &[usize], shifts: &[[f64; 2]]) -> Piece {
    let mut steady = sample.clone();
    // Two neighbors among `count` places, and the share of the second.
    let between = |place: f64, count: usize| {
        let place = place.clamp(0.0, (count - 1) as f64);
        (place as usize, (place as usize + 1).min(count - 1), place.fract() as f32)
    };
    let pitch = (rows[rows.len() - 1] - rows[0]).max(1) as f64 / (rows.len() - 1).max(1) as f64;
    for (view, [across, up]) in shifts.iter().enumerate() {
        for row in 0..sample.rows {
            let (lower, upper, rise) = between(row as f64 + up / pitch, sample.rows);
            let [lower, upper] = [lower, upper].map(|row| &sample.lines[sample.span(view, row)]);
            for (channel, line) in steady.lines[sample.span(view, row)].iter_mut().enumerate() {
                let (left, right, share) = between(channel as f64 + across, sample.channels);
                let [lower, upper] =
                    [lower, upper].map(|it| it[left] + share * (it[right] - it[left]));
                *line = lower + rise * (upper - lower);
            }
        }
    }
    steady
}

//! Which way the stage of a fan or a cone turns.
//!
//! A ray at the fan angle `g` is met again `pi + 2 g` later in one direction, and `pi - 2 g` later
//! in the other. Only the true direction makes those rays match.

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, finding};
use tomostep_geometry::{Beam, Scanner};

use super::estimate::Axis;
use super::{Scratch, mended, mirror, rows};
use crate::angles::AngleOrder;
use crate::rays::Piece;
use crate::sampling::is_level;
use crate::statistics::mean;

/// A direction is clearly the true one if it leaves less than this share of the other's mismatch.
const CLEAR_SHARE: f64 = 0.75;

/// An offset panel has opposite rays only near the axis, where the directions differ by less than
/// the noise. So a larger share will do, if it leads by so many standard errors over so many pairs.
const LEADING_SHARE: f64 = 0.97;
const CLEAR_LEAD: f64 = 5.0;
const LEAST_PAIRS: usize = 16;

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
    let Comparison { share, is_clear } = compare(steady.as_ref().unwrap_or(sample), rows, scanner)?;
    let is_reversed = leaves_open && share < 1.0;
    if leaves_open && !is_clear {
        let [taken, other] =
            if is_reversed { ["reverse", "forward"] } else { ["forward", "reverse"] };
        let doubt = finding!(
            Direction,
            "neither the file nor the data show clearly which way the stage turns, so {taken} is \
             assumed; if edges far from the axis are doubled, set 'direction' to {other}"
        );
        warnings.report(doubt);
    } else if !leaves_open && is_clear && share < 1.0 {
        let fault = finding!(
            Direction,
            "opposite rays match {:.2} times as well if the stage turns against the angles; set \
             'direction' to reverse",
            1.0 / share
        );
        warnings.report(fault.offer("direction", "reverse"));
    }
    Ok(is_reversed)
}

struct Comparison {
    /// The mismatch of opposite rays with the angles negated, over that with them as they are.
    share: f64,
    is_clear: bool,
}

fn compare(sample: &Piece, rows: &[usize], scanner: &Scanner) -> Result<Comparison> {
    const UNKNOWN: Comparison = Comparison { share: 1.0, is_clear: false };
    let Scratch { mut work, mut columns, .. } = Scratch::for_rows(scanner, rows)?;
    let mut order = AngleOrder::with_capacity(scanner.views())?;
    order.sort(sample, &scanner.angles);
    let Some(sinogram) = mended(sample, &order, scanner, &mut columns, &mut work) else {
        return Ok(UNKNOWN);
    };
    let both = [sinogram, sinogram.reversed()];
    // The wrong direction may show no axis at all, so each is also tried about the other's.
    let axes = both.map(|sinogram| rows::find(sinogram, rows, None, &mut work));
    let axes = axes.iter().flatten().filter(|axis| axis.is_informative(scanner.channels));
    let total = |mismatches: &[f64]| mismatches.iter().sum::<f64>().hypot(LEAST_MISMATCH);
    let [Some(forward), Some(reverse)] = both.map(|sinogram| {
        let about = |axis| mirror::mismatches(&sinogram, &centers(axis, rows, scanner), &mut work);
        axes.clone().filter_map(about).min_by(|a, b| total(a).total_cmp(&total(b)))
    }) else {
        return Ok(UNKNOWN);
    };
    let share = total(&reverse) / total(&forward);
    let clear = if has_clear_lead(&forward, &reverse) { LEADING_SHARE } else { CLEAR_SHARE };
    Ok(Comparison { share, is_clear: share.min(1.0 / share) < clear })
}

/// Student's paired test.
fn has_clear_lead(forward: &[f64], reverse: &[f64]) -> bool {
    let leads = forward.iter().zip(reverse).map(|(forward, reverse)| forward - reverse);
    let (count, lead) = (leads.len(), mean(leads.clone()));
    let variance = mean(leads.map(|it| (it - lead).powi(2)));
    count >= LEAST_PAIRS && lead.abs() > CLEAR_LEAD * (variance / (count - 1) as f64).sqrt()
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

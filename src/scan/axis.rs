//! Finding the rotation axis.

use super::Piece;

/// The mean of the views' centers of mass.
pub(super) fn center(sample: &Piece) -> f64 {
    let lines = sample.lines.iter().map(|&line| f64::from(line));
    let moment: f64 =
        lines.clone().enumerate().map(|(ray, p)| (ray % sample.channels) as f64 * p).sum();
    let center = moment / lines.sum::<f64>();
    if center.is_finite() { center } else { (sample.channels as f64 - 1.0) / 2.0 }
}

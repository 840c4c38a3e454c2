//! Reading a scan into the model's layout, a few views at a time.

use super::planning::Blueprint;
use crate::error::Result;
use crate::model::transmission::{Layout, Rays};
use crate::scan::{Calibration, Piece};

/// About this many rays are read at once.
const PIECE_RAYS: usize = 1 << 18;

/// Rays that counted nothing, and rays that have no weight.
#[derive(Clone, Copy, Default)]
pub(super) struct Doubts {
    pub zero: u64,
    pub unusable: u64,
}

fn views_in_piece(layout: &Layout) -> usize {
    (PIECE_RAYS / (layout.slices() * layout.channels.len())).clamp(1, layout.views)
}

/// A piece's three arrays, and the flats, darks and raw frames behind it.
pub(super) fn bytes(layout: &Layout) -> usize {
    (5 * views_in_piece(layout) + 8) * layout.slices() * layout.channels.len() * size_of::<f32>()
}

pub(super) fn load(plan: &Blueprint, rays: &mut Rays) -> Result<Doubts> {
    let layout = &plan.projector.layout;
    let calibration = Calibration::new(
        &plan.scan,
        plan.rows.clone(),
        &plan.survey,
        &plan.options,
        &plan.warnings,
    )?;
    let (mut piece, mut doubts) = (Piece::default(), Doubts::default());
    for first in (0..layout.views).step_by(views_in_piece(layout)) {
        calibration.read(first..layout.views.min(first + views_in_piece(layout)), &mut piece)?;
        let put = |values: &[f32], sinogram: &mut [f32]| {
            for (view, frame) in values.chunks_exact(piece.rows * piece.channels).enumerate() {
                layout.put_frame(first + view, frame, sinogram);
            }
        };
        rayon::join(
            || {
                put(&piece.lines, &mut rays.measured);
                put(&piece.background, &mut rays.background);
            },
            || {
                put(&piece.counts, &mut rays.counts);
                doubts.zero += piece.counts.iter().filter(|&&count| count == 0.0).count() as u64;
                doubts.unusable += piece.counts.iter().filter(|&&count| count < 0.0).count() as u64;
            },
        );
    }
    Ok(doubts)
}

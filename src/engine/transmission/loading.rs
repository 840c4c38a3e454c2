//! Reading a scan into the model's layout, a few views at a time.

use tomostep_base::Result;
use tomostep_scan::{Piece, Reader};
use tomostep_transmission::{Layout, Rays};

use super::plan::TransmissionPlan;
use crate::engine::Watch;

/// About this many rays are read at once.
const PIECE_RAYS: usize = 1 << 18;

/// Rays that counted nothing, and rays that have no weight.
#[derive(Clone, Copy, Default)]
pub(super) struct DoubtfulRays {
    pub zero: u64,
    pub unusable: u64,
}

impl DoubtfulRays {
    pub fn add(self, other: Self) -> Self {
        Self { zero: self.zero + other.zero, unusable: self.unusable + other.unusable }
    }
}

fn views_in_piece(layout: &Layout) -> usize {
    (PIECE_RAYS / (layout.rows() * layout.channels.len())).clamp(1, layout.views())
}

/// A piece's three arrays, and the flats, darks and raw frames behind it.
pub(super) fn bytes(layout: &Layout) -> usize {
    let per_pixel = (5 * views_in_piece(layout) + 8) * size_of::<f32>() + Reader::BYTES_PER_PIXEL;
    per_pixel * layout.rows() * layout.channels.len()
}

pub(super) fn load(
    plan: &TransmissionPlan,
    layout: &Layout,
    rays: &mut Rays,
    watch: &Watch,
) -> Result<DoubtfulRays> {
    let mut reader =
        Reader::new(&plan.scan, plan.extent.rows.clone(), &plan.survey, &plan.options)?;
    let (mut piece, mut doubtful) = (Piece::default(), DoubtfulRays::default());
    for first in (0..layout.views()).step_by(views_in_piece(layout)) {
        watch.go_on(Watch::READING, first as f64 / layout.views() as f64)?;
        let (start, end) = (plan.extent.views.start, plan.extent.views.end);
        reader.read(start + first..end.min(start + first + views_in_piece(layout)), &mut piece)?;
        doubtful = doubtful.add(put(layout, first, &piece, rays));
    }
    reader.report(&plan.warnings);
    Ok(doubtful)
}

/// Copies a piece's views into the rays, from view `first` on.
pub(super) fn put(layout: &Layout, first: usize, piece: &Piece, rays: &mut Rays) -> DoubtfulRays {
    let put = |values: &[f32], sinogram: &mut [f32]| {
        for (view, frame) in values.chunks_exact(piece.rows * piece.channels).enumerate() {
            layout.put_frame(first + view, frame, sinogram);
        }
    };
    let ((), doubtful) = tomostep_base::parallel::join(
        || {
            put(&piece.lines, &mut rays.measured);
            put(&piece.background, &mut rays.background);
        },
        || {
            put(&piece.counts, &mut rays.counts);
            DoubtfulRays {
                zero: piece.counts.iter().filter(|&&count| count == 0.0).count() as u64,
                unusable: piece.counts.iter().filter(|&&count| count < 0.0).count() as u64,
            }
        },
    );
    doubtful
}

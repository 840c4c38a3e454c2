//! From the slots of a live scan to calibrated rays.

use super::fields::CurrentFields;
use super::inbox::Inbox;
use super::screen::Marks;
use super::slots::{FrameId, Label};
use crate::rays::{Converter, Piece, Rays};
use crate::screening::apply_mask;

/// Reads some of the kept rows into one view of a piece.
pub(super) struct Reader<'a> {
    pub inbox: &'a Inbox,
    pub fields: &'a CurrentFields,
    pub marks: &'a Marks,
    pub rows: &'a [usize],
}

impl Reader<'_> {
    /// Copies raw counts, or NaN if there are none.
    pub fn fetch(&self, id: FrameId, piece: &mut Piece, view: usize) -> Option<Label> {
        let rays = piece.rays_of(view);
        self.copy(id, &mut piece.counts[rays])
    }

    fn copy(&self, id: FrameId, out: &mut [f32]) -> Option<Label> {
        let channels = out.len() / self.rows.len();
        let label = self.inbox.slots.read(id, |frame, label| {
            for (out, &row) in out.chunks_exact_mut(channels).zip(self.rows) {
                out.copy_from_slice(self.fields.row(frame, row));
            }
            label
        });
        if label.is_none() {
            out.fill(f32::NAN);
        }
        label
    }

    /// Fetches and calibrates a view. One that is absent gets rays without weight.
    pub fn read(&self, view: usize, converter: &Converter, piece: &mut Piece, at: usize) -> Label {
        let label = self.fetch(FrameId::View(view), piece, at).unwrap_or_default();
        self.convert((view, label.exposure), converter, piece, at);
        label
    }

    /// Calibrates raw counts that were taken at the time of view `time`, with this exposure.
    pub fn convert(
        &self,
        (time, exposure): (usize, Option<f64>),
        converter: &Converter,
        piece: &mut Piece,
        view: usize,
    ) {
        let rays = piece.rays_of(view);
        let flat_exposure = match self.inbox.per_view_flats {
            true => {
                self.copy(FrameId::Flat(time), &mut piece.lines[rays]).and_then(|it| it.exposure)
            }
            // The air that stands in for a flat has no exposure to compare with.
            false => self.fields.has_flat.then_some(self.fields.exposure),
        };
        let factor = exposure.zip(flat_exposure).map_or(1.0, |(own, flat)| own / flat)
            * f64::from(self.marks.offsets[time]).exp();
        for (index, &row) in self.rows.iter().enumerate() {
            let span = piece.span(view, index);
            let (counts, lines) = (&mut piece.counts[span.clone()], &mut piece.lines[span.clone()]);
            if !self.inbox.per_view_flats {
                self.fields.flat(time, row, lines);
            }
            self.fields.expose(row, factor, lines);
            apply_mask(counts, &self.marks.mask[row * counts.len()..]);
            let background = piece.background.get_mut(span).unwrap_or_default();
            let rays = Rays { counts, lines, background };
            self.fields.convert(converter, row, rays, self.marks.saturation);
        }
    }
}

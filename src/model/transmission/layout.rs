//! Where each ray lies in a sinogram, as a geometry has chosen to arrange them.
//!
//! A sinogram is made of strips. A strip is one view of a band of detector rows, and is
//! `[guards, channels, guards][lane]` with a row in each lane. Guards and spare lanes have no
//! weight. Views take slots in the geometry's own order, with like views side by side.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_geometry::Scanner;

/// Rows whose rays are interleaved.
#[derive(Clone, Debug)]
pub struct Band {
    /// Counted from the first that the sinogram has.
    pub rows: Range<usize>,
    pub lanes: usize,
    /// Where its strip in the first slot starts, and how far on that in the next does.
    pub start: usize,
    pub pitch: usize,
    /// The axis's position among the guards and channels.
    pub center: f32,
}

#[derive(Clone, Debug)]
pub struct Layout {
    /// In order of row. Only the last may have more lanes than rows.
    pub bands: Vec<Band>,
    /// The slot of each view.
    pub slots: Vec<usize>,
    /// Where the detector's channels lie among the guards.
    pub channels: Range<usize>,
    /// Guards and channels in a strip.
    pub stride: usize,
    /// Of a whole sinogram.
    pub length: usize,
}

impl Layout {
    /// A layout with no bands yet. Guards widen the detector to `half_width` channels on each side
    /// of the axis, and by two more; slots follow the views' `order`.
    pub fn guarded(scanner: &Scanner, half_width: f64, order: impl Fn(usize) -> f64) -> Self {
        let guards = |present: f64| (half_width - present - 0.5).max(0.0).ceil() as usize + 2;
        let first = guards(scanner.center);
        let channels = first..first + scanner.channels;
        let stride = channels.end + guards(scanner.channels as f64 - 1.0 - scanner.center);
        let mut views: Vec<usize> = (0..scanner.views()).collect();
        views.sort_by(|&a, &b| order(a).total_cmp(&order(b)));
        let mut slots = vec![0; views.len()];
        for (slot, view) in views.into_iter().enumerate() {
            slots[view] = slot;
        }
        Self { bands: Vec::new(), slots, channels, stride, length: 0 }
    }

    pub fn views(&self) -> usize {
        self.slots.len()
    }

    pub fn rows(&self) -> usize {
        self.bands.last().map_or(0, |band| band.rows.end)
    }

    pub fn band_of(&self, row: usize) -> &Band {
        &self.bands[self.bands.partition_point(|band| band.rows.end <= row)]
    }

    pub fn strip(&self, band: &Band, slot: usize) -> Range<usize> {
        let start = band.start + slot * band.pitch;
        start..start + self.stride * band.lanes
    }

    /// The part of a strip between its guards.
    pub fn measured_part(&self, band: &Band, slot: usize) -> Range<usize> {
        let start = self.strip(band, slot).start;
        start + self.channels.start * band.lanes..start + self.channels.end * band.lanes
    }

    /// A band's strips in some slots, of which there is at least one.
    pub fn par_strips<'a>(
        &self,
        band: &Band,
        slots: Range<usize>,
        sinogram: &'a mut [f32],
    ) -> impl IndexedParallelIterator<Item = &'a mut [f32]> + use<'a> {
        let (first, last) = (self.strip(band, slots.start), self.strip(band, slots.end - 1));
        let pieces = sinogram[first.start..last.end].par_chunks_mut(band.pitch);
        pieces.map(move |piece| &mut piece[..first.len()])
    }

    /// Copies one view's frame, (row, channel) in C order, into a sinogram.
    pub fn put_frame(&self, view: usize, frame: &[f32], sinogram: &mut [f32]) {
        let width = self.channels.len();
        for band in &self.bands {
            let rays = &mut sinogram[self.measured_part(band, self.slots[view])];
            let rows = &frame[band.rows.start * width..band.rows.end * width];
            for (channel, ray) in rays.chunks_exact_mut(band.lanes).enumerate() {
                for (lane, row) in ray.iter_mut().zip(rows.chunks_exact(width)) {
                    *lane = row[channel];
                }
            }
        }
    }

    /// The reverse of [`Self::put_frame`].
    pub fn get_frame(&self, view: usize, sinogram: &[f32], frame: &mut [f32]) {
        let width = self.channels.len();
        for band in &self.bands {
            let rays = &sinogram[self.measured_part(band, self.slots[view])];
            let rows = &mut frame[band.rows.start * width..band.rows.end * width];
            for (lane, row) in rows.chunks_exact_mut(width).enumerate() {
                for (value, ray) in row.iter_mut().zip(rays.chunks_exact(band.lanes)) {
                    *value = ray[lane];
                }
            }
        }
    }
}

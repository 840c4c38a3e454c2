//! The filter of FBP for parallel beams and fans (Kak and Slaney, Principles of Computerized
//! Tomographic Imaging, section 3.4).

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_base::parallel::{self, PerThread};
use tomostep_base::simd::LANES;
use tomostep_geometry::Scanner;
use tomostep_transmission::{
    Band, Coverage, FbpFilter, FilterSettings, Layout, PaddedRow, Passband, Ramp, Specification,
    extend_and_weigh,
};

pub(super) struct PlanarFilter {
    ramp: Ramp,
    coverage: Coverage,
    scratch: PerThread<Scratch>,
    object_half_width: f32,
    /// The back projection multiplies by a pixel's area, over a channel's width.
    unit: f32,
}

struct Scratch {
    padded: PaddedRow,
    /// The filtered guards and channels of each lane.
    rows: Vec<f32>,
    /// For each guard and channel, its weight before the ramp and after it.
    before: Vec<f32>,
    after: Vec<f32>,
}

impl PlanarFilter {
    pub fn new(
        Specification { scanner, grid, .. }: &Specification,
        layout: &Layout,
        settings: FilterSettings,
    ) -> Result<Self> {
        let ramp = Ramp::new(scanner, layout.stride, settings.cutoff);
        let rows = |count: usize| filled(count * layout.stride, 0.0);
        let scratch = || {
            Ok(Scratch {
                padded: ramp.row()?,
                rows: rows(LANES)?,
                before: rows(1)?,
                after: rows(1)?,
            })
        };
        Ok(Self {
            scratch: PerThread::new(settings.threads, scratch)?,
            ramp,
            coverage: Coverage::new(layout.views())?,
            object_half_width: settings.object_half_width as f32,
            unit: (1.0 / (grid.pixel_size * grid.pixel_size)) as f32,
        })
    }

    pub fn bytes(layout: &Layout, threads: usize) -> usize {
        threads * ((LANES + 2) * layout.stride * size_of::<f32>() + PaddedRow::bytes(layout.stride))
            + Coverage::bytes(layout.views())
    }

    fn weigh(&self, scanner: &Scanner, band: &Band, slot: usize, scratch: &mut Scratch) {
        let (Scratch { before, after, .. }, mut latest) = (scratch, None);
        for (channel, (before, after)) in before.iter_mut().zip(&mut *after).enumerate() {
            let offset = channel as f32 - band.center;
            let turn = scanner.ray(f64::from(offset)).0;
            let cosine = if turn == 0.0 { 1.0 } else { turn.cos().max(0.0) as f32 };
            *before = self.coverage.share(slot, turn, offset, &mut latest) * cosine;
            *after = self.unit * cosine;
        }
        let last = after.len() - 1;
        (after[0], after[last]) = (0.0, 0.0);
    }

    fn filter_strip(
        &self,
        layout: &Layout,
        band: &Band,
        strip: &mut [f32],
        passband: Passband,
        Scratch { padded, rows, before, after }: &mut Scratch,
    ) {
        let rows = &mut rows[..layout.stride * band.rows.len()];
        for (lane, row) in rows.chunks_exact_mut(layout.stride).enumerate() {
            let (inside, padding) = padded.signal.split_at_mut(layout.stride);
            for (value, ray) in inside.iter_mut().zip(strip.chunks_exact(band.lanes)) {
                *value = ray[lane];
            }
            padding.fill(0.0);
            extend_and_weigh(
                layout,
                band.center,
                self.object_half_width,
                &mut padded.signal,
                before,
            );
            self.ramp.apply(padded, passband);
            for ((value, signal), weight) in row.iter_mut().zip(&padded.signal).zip(&*after) {
                *value = signal * weight;
            }
        }
        for (channel, ray) in strip.chunks_exact_mut(band.lanes).enumerate() {
            ray.fill(0.0);
            for (value, row) in ray.iter_mut().zip(rows.chunks_exact(layout.stride)) {
                *value = row[channel];
            }
        }
    }
}

impl FbpFilter for PlanarFilter {
    fn take_views(&mut self, scanner: &Scanner, layout: &Layout, has_view: &dyn Fn(usize) -> bool) {
        self.coverage.measure(scanner, layout, has_view);
    }

    fn leaves_wedge(&self, scanner: &Scanner) -> bool {
        self.coverage.leaves_wedge(scanner)
    }

    fn apply(
        &self,
        scanner: &Scanner,
        layout: &Layout,
        sinogram: &mut [f32],
        slots: Range<usize>,
        passband: &(dyn Fn(usize) -> Passband + Sync),
    ) {
        for band in &layout.bands {
            let strips = layout.par_strips(band, slots.clone(), sinogram);
            parallel::each(strips.zip(slots.clone()), |(strip, slot)| {
                let scratch = &mut *self.scratch.own();
                self.weigh(scanner, band, slot, scratch);
                self.filter_strip(layout, band, strip, passband(slot), scratch);
            });
        }
    }
}

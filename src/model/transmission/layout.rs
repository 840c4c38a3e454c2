//! Where each ray lies in a sinogram.
//!
//! A sinogram is `[slab][slot][guards, channels, guards][lane]`. Slots are the views in order of
//! angle. The outermost guards soak up whatever falls off the detector, which spares the kernels
//! all tests for its edge; no guard has weight.

use std::f64::consts::TAU;
use std::ops::Range;

use tomostep_base::simd::LANES;
use tomostep_geometry::Scanner;

/// Up to this many slices are solved faster one by one than in a slab that is mostly empty.
const MOST_LONE_SLICES: usize = 3;

/// Slices that are projected together: up to 16 in the lanes of a vector, or one on its own.
#[derive(Clone, Debug)]
pub struct Slab {
    pub slices: Range<usize>,
    /// 16, or 1 for a lone slice.
    pub lanes: usize,
    /// Its part of a sinogram.
    pub rays: Range<usize>,
    /// The axis's position among the guards and channels.
    pub center: f32,
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub slabs: Vec<Slab>,
    pub views: usize,
    /// Where the detector's channels lie among the guards.
    pub channels: Range<usize>,
    /// Guards and channels in one slot.
    pub stride: usize,
    /// The slot of each view.
    pub slots: Vec<usize>,
}

impl Layout {
    /// The layout of some rows. Guards widen the detector to `half_width` channels on each side of
    /// the axis, where FBP needs room. `lone_slices` puts every slice in a slab of its own.
    pub fn new(scanner: &Scanner, rows: Range<usize>, half_width: f64, lone_slices: bool) -> Self {
        let guards = |present: f64| (half_width - present - 0.5).max(0.0).ceil() as usize + 2;
        let first = guards(scanner.center);
        let channels = first..first + scanner.channels;
        let stride = channels.end + guards(scanner.channels as f64 - 1.0 - scanner.center);

        let mut order: Vec<usize> = (0..scanner.views()).collect();
        let turned = |view: usize| scanner.angles[view].rem_euclid(TAU);
        order.sort_by(|&a, &b| turned(a).total_cmp(&turned(b)));
        let mut slots = vec![0; order.len()];
        for (slot, view) in order.into_iter().enumerate() {
            slots[view] = slot;
        }
        let mut layout =
            Self { slabs: Vec::new(), views: scanner.views(), channels, stride, slots };
        layout.divide(scanner, rows, lone_slices);
        layout
    }

    /// Lays out other rows, or the same ones about another center.
    pub fn divide(&mut self, scanner: &Scanner, rows: Range<usize>, lone_slices: bool) {
        self.slabs.clear();
        let (mut slice, mut ray) = (0, 0);
        while slice < rows.len() {
            let left = rows.len() - slice;
            // Lanes share one projection, so they must share one center.
            let lone = lone_slices || scanner.tilt != 0.0 || left <= MOST_LONE_SLICES;
            let lanes = if lone { 1 } else { LANES };
            let slab = Slab {
                slices: slice..slice + lanes.min(left),
                lanes,
                rays: ray..ray + scanner.views() * self.stride * lanes,
                center: (scanner.center_of_row(rows.start + slice) + self.channels.start as f64)
                    as f32,
            };
            (slice, ray) = (slab.slices.end, slab.rays.end);
            self.slabs.push(slab);
        }
    }

    /// The floats in a sinogram.
    pub fn length(&self) -> usize {
        self.slabs.last().map_or(0, |slab| slab.rays.end)
    }

    pub fn slices(&self) -> usize {
        self.slabs.last().map_or(0, |slab| slab.slices.end)
    }

    /// The floats of one slot of a slab, guards included.
    pub fn slot(&self, slab: &Slab, slot: usize) -> Range<usize> {
        let length = self.stride * slab.lanes;
        slab.rays.start + slot * length..slab.rays.start + (slot + 1) * length
    }

    /// Copies one view's frame, (slice, channel) in C order, into a sinogram.
    pub fn put_frame(&self, view: usize, frame: &[f32], sinogram: &mut [f32]) {
        let width = self.channels.len();
        for slab in &self.slabs {
            let rays = &mut sinogram[self.slot(slab, self.slots[view])]
                [self.channels.start * slab.lanes..];
            let rows = &frame[slab.slices.start * width..slab.slices.end * width];
            for (channel, ray) in rays.chunks_exact_mut(slab.lanes).take(width).enumerate() {
                for (lane, row) in ray.iter_mut().zip(rows.chunks_exact(width)) {
                    *lane = row[channel];
                }
            }
        }
    }

    /// The reverse of [`Self::put_frame`].
    pub fn get_frame(&self, view: usize, sinogram: &[f32], frame: &mut [f32]) {
        let width = self.channels.len();
        for slab in &self.slabs {
            let rays =
                &sinogram[self.slot(slab, self.slots[view])][self.channels.start * slab.lanes..];
            let rows =
                frame[slab.slices.start * width..slab.slices.end * width].chunks_exact_mut(width);
            for (lane, row) in rows.enumerate() {
                for (value, ray) in row.iter_mut().zip(rays.chunks_exact(slab.lanes)) {
                    *value = ray[lane];
                }
            }
        }
    }
}

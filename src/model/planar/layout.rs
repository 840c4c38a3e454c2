//! The arrangement of rays that the planar kernels need.
//!
//! A sinogram is `[slice group][slot][guards, channels, guards][lane]`, and slots are the views in
//! order of angle. The outermost guards soak up whatever falls off the detector, which spares the
//! kernels all tests for its edge.

use std::f64::consts::TAU;

use tomostep_base::simd::LANES;
use tomostep_geometry::Scanner;
use tomostep_transmission::{Band, Layout, SliceGroup, Specification};

/// Up to this many slices are solved faster one by one than in a group that is mostly empty.
const MOST_LONE_SLICES: usize = 3;

/// Band k holds the rays of slice group k.
pub(super) fn arrange(specification: &Specification) -> (Layout, Vec<SliceGroup>) {
    let Specification { scanner, rows, half_width, needs_columns, .. } = specification;
    let mut layout =
        Layout::guarded(scanner, *half_width, |view| scanner.angles[view].rem_euclid(TAU));
    let mut groups = Vec::new();
    while layout.rows() < rows.len() {
        let (first, start) = (layout.rows(), layout.length);
        let left = rows.len() - first;
        // Lanes share one projection, so they must share one center.
        let is_lone = *needs_columns || scanner.tilt != 0.0 || left <= MOST_LONE_SLICES;
        let lanes = if is_lone { 1 } else { LANES };
        let (slices, pitch) = (first..first + lanes.min(left), layout.stride * lanes);
        layout.length += scanner.views() * pitch;
        layout.bands.push(Band { rows: slices.clone(), lanes, start, pitch, center: 0.0 });
        groups.push(SliceGroup { slices, lanes, rays: start..layout.length, rays_per_slot: pitch });
    }
    place_axis(&mut layout, scanner, rows.start);
    (layout, groups)
}

pub(super) fn place_axis(layout: &mut Layout, scanner: &Scanner, first_row: usize) {
    for band in &mut layout.bands {
        let center = scanner.center_of_row(first_row + band.rows.start);
        band.center = (center + layout.channels.start as f64) as f32;
    }
}

//! The entries of A one by one: the plain form of what the kernels do.

use tomostep_base::simd::*;

use super::footprint::{PixelFootprint, Trapezoid, Views};

/// Calls `entry(view, ray, length)` for a voxel in each view that `wanted` has a bit for. Rays are
/// counted within their slot. The voxel is in a `lane` of its slice group.
#[inline(always)]
pub(super) fn trace<S: Simd>(
    views: &Views<S>,
    wanted: u16,
    [x, y]: [f32; 2],
    lane: usize,
    mut entry: impl FnMut(usize, usize, f32),
) {
    let (simd, above) = (views.simd, lane as f32 - views.half_height());
    let PixelFootprint { mut across, lean, layer } = views.pixel(splat(simd, x), splat(simd, y));
    across.middle = lean.mul_add(above, across.middle);
    let along = views.along(views.depth_of(layer), splat(simd, above));
    let frame = &views.all.frames[0];
    let longest = frame.stride.max(frame.rows.next_multiple_of(LANES)) + LANES;
    let (first_channel, channels) = covered(&across, longest);
    for step in 0..channels {
        let channel = first_channel + step as f32;
        let (share, along) =
            (across.at(channel), Trapezoid { middle: along.middle + views.rise(channel), ..along });
        let ((first_row, rows), channels) = (covered(&along, longest), whole(channel));
        for step in 0..rows {
            let row = first_row + step as f32;
            let (lengths, rows) = ((along.at(row) * share).to_array(), whole(row));
            for view in
                (0..views.all.views).filter(|&it| wanted >> it & 1 == 1 && lengths[it] > 0.0)
            {
                let frame = &views.all.frames[view];
                if let Some(ray) = frame.ray(channels[view] as isize, rows[view] as isize) {
                    entry(view, ray, lengths[view]);
                }
            }
        }
    }
}

/// The first detector pixel that each lane covers, and the most that any does, within `0..count`.
#[inline(always)]
fn covered<S: Simd>(shape: &Trapezoid<Vector<S>>, count: usize) -> (Vector<S>, usize) {
    let first = ((shape.middle - shape.reach).floor() + 1.0).max(0.0).min(count as f32);
    let end = (shape.middle + shape.reach).ceil().min(count as f32);
    (first, (end - first).reduce_max() as usize)
}

//! The merged kernels for a lone slice, with points or channels in the lanes.

use tomostep_base::simd::*;
use tomostep_transmission::{ProjectionTarget, TILE, TILE_PIXELS, TileValues};

use super::nodes::{FIRST_POINTS, MOST_POINTS, Nodes, PAIR_VECTORS, PER_CHANNEL, WIDEST_REACH};
use super::scattered;

/// The vectors that hold one view's channels.
const MOST_VECTORS: usize = MOST_POINTS / PER_CHANNEL / LANES;

/// A node's detector, with a margin of [`WIDEST_REACH`] at its start and more at its end. The length
/// lets a byte index it with no check.
type Line = [f32; 256 + 2 * LANES];
const BLANK: Line = [0.0; _];

/// `[first][vector]` holds every channel's point, for a view that starts at the `first`.
type Phases = [[Lanes; MOST_VECTORS]; FIRST_POINTS];

/// A back projection so far: each pixel's parts from the point before it and from the next.
#[repr(align(64))]
pub(in super::super::super) struct Sums([Lanes; PAIR_VECTORS]);

impl Sums {
    pub const ZERO: Self = Self([[0.0; LANES]; _]);

    /// To its first lane.
    pub fn add_to(&self, values: &mut TileValues) {
        let pairs = self.0.as_flattened().as_chunks().0;
        for (value, [earlier, later]) in values.0.as_flattened_mut().iter_mut().zip(pairs) {
            value[0] += earlier + later;
        }
    }
}

/// `output` has no margin at its start.
#[inline(always)]
fn blur<S: Simd>(nodes: &Nodes<S>, node: usize, input: &Line, output: &mut Line) {
    let (simd, taps) = (nodes.simd, nodes.footprint(node));
    for (index, output) in output[..MOST_POINTS].as_chunks_mut().0.iter_mut().enumerate() {
        if index * LANES < nodes.points {
            let window = &input[index * LANES..][..LANES + 2 * WIDEST_REACH];
            let mut sum = load_padded(simd, &window[WIDEST_REACH..]) * taps[0];
            for step in 1..=WIDEST_REACH {
                let before = load_padded(simd, &window[WIDEST_REACH - step..]);
                let after = load_padded(simd, &window[WIDEST_REACH + step..]);
                sum = (before + after).mul_add(taps[step], sum);
            }
            sum.store_array(output);
        }
    }
}

#[inline(always)]
fn split<S: Simd>(simd: S, line: &Line, phases: &mut Phases) {
    for (channel, phases) in phases.chunks_exact_mut(PER_CHANNEL).enumerate() {
        let points = line[channel * PER_CHANNEL..].as_chunks::<LANES>().0;
        for (vector, points) in points.chunks_exact(PER_CHANNEL).take(MOST_VECTORS).enumerate() {
            let [a, b, c, d] = load_all(simd, points);
            let ((even, odd), (later_even, later_odd)) = (a.deinterleave(b), c.deinterleave(d));
            let ((a, c), (b, d)) = (even.deinterleave(later_even), odd.deinterleave(later_odd));
            for (phase, points) in phases.iter_mut().zip([a, b, c, d]) {
                points.store_array(&mut phase[vector]);
            }
        }
    }
}

/// The transpose of [`split`], after the line's margin.
#[inline(always)]
fn join<S: Simd>(simd: S, phases: &Phases, line: &mut Line) {
    *line = BLANK;
    for (channel, phases) in phases.chunks_exact(PER_CHANNEL).enumerate() {
        let points = line[WIDEST_REACH + channel * PER_CHANNEL..].as_chunks_mut::<LANES>().0;
        for (vector, points) in points.chunks_exact_mut(PER_CHANNEL).take(MOST_VECTORS).enumerate()
        {
            let (even, later_even) =
                load(simd, &phases[0][vector]).interleave(load(simd, &phases[2][vector]));
            let (odd, later_odd) =
                load(simd, &phases[1][vector]).interleave(load(simd, &phases[3][vector]));
            let ((a, b), (c, d)) = (even.interleave(odd), later_even.interleave(later_odd));
            for (points, gain) in points.iter_mut().zip([a, b, c, d]) {
                (load(simd, points) + gain).store_array(points);
            }
        }
    }
}

/// Clears the lanes of a view's `vector` that are past its last channel.
#[inline(always)]
fn trimmed<S: Simd>(rays: Vector<S>, vector: usize, width: usize) -> Vector<S> {
    let left = width as i32 - (vector * LANES) as i32;
    ramp(rays.simd).simd_lt(left as f32).select(rays, splat(rays.simd, 0.0))
}

/// Adds the projection of the first lane of `values` to a group's rays, and returns the change in
/// their cost.
#[inline(always)]
pub(in super::super::super) fn project<S: Simd, const N: usize>(
    nodes: &Nodes<S>,
    values: &TileValues,
    target: &mut ProjectionTarget,
    scratch: &mut [Lanes],
) -> f64 {
    // A pair for each point, since a load that straddles two recent stores must wait for both.
    let (simd, pixels, mut pairs) =
        (nodes.simd, nodes.pixels::<N>(scratch), [[[0.0f32; 2]; 256]; N]);
    for view in 0..LANES {
        for sinogram in target.sinograms().into_iter().flatten() {
            nodes.prefetch(sinogram, view, 1);
        }
        for pixel in scattered(view) {
            let value = values.0.as_flattened()[pixel][0];
            for (pairs, pixels) in pairs.iter_mut().zip(&pixels) {
                let (point, [earlier, later]) = pixels.get(pixel);
                pairs[point] = [pairs[point][0] + value * earlier, pairs[point][1] + value * later];
            }
        }
    }
    let mut phases: [Phases; N] = [Default::default(); N];
    let (mut line, mut shadow) = (BLANK, BLANK);
    for (node, (pairs, phases)) in pairs.iter().zip(&mut phases).enumerate() {
        let (pairs, mut carried) = (pairs.as_flattened().as_chunks().0.chunks_exact(2), 0.0);
        for (points, pairs) in line[WIDEST_REACH..].as_chunks_mut().0.iter_mut().zip(pairs) {
            let (earlier, later) = load(simd, &pairs[0]).deinterleave(load(simd, &pairs[1]));
            (earlier + later.shift_elements_right::<1>(carried)).store_array(points);
            carried = later[LANES - 1];
        }
        blur(nodes, node, &line, &mut shadow);
        split(simd, &shadow, phases);
    }
    let (shares, mut change) = (nodes.view_shares::<N>(), splat(simd, 0.0));
    let mut rays = [[0.0; LANES]; MOST_VECTORS];
    let rays = &mut rays[..nodes.width.div_ceil(LANES)];
    for view in 0..nodes.views.min(LANES) {
        let first = nodes.first_point(view);
        for (vector, rays) in rays.iter_mut().enumerate() {
            let mut sum = splat(simd, -0.0);
            for (node, phases) in phases.iter().enumerate() {
                for (phase, shares) in phases[first..first + 2].iter().zip(&shares) {
                    sum = load(simd, &phase[vector]).mul_add(shares[node][view], sum);
                }
            }
            trimmed(sum, vector, nodes.width).store_array(rays);
        }
        // Whole vectors are quicker, and their zeros do no harm.
        let (channels, skipped) = nodes.channels(view);
        let length =
            if channels.len() == nodes.width { rays.len() * LANES } else { channels.len() };
        let start = view * nodes.stride + channels.start;
        change += target.add(simd, start, &rays.as_flattened()[skipped..skipped + length]);
    }
    total(change)
}

/// Adds the back projection of a group's `slots` to `sums`. Meanwhile it fetches
/// what the `next` group will want, from the slots of two sinograms.
#[inline(always)]
pub(in super::super::super) fn back_project<S: Simd, const N: usize>(
    nodes: &Nodes<S>,
    slots: &[f32],
    sums: &mut Sums,
    scratch: &mut [Lanes],
    (next, wanted): (Option<&Nodes<S>>, [&[f32]; 2]),
) {
    let (simd, shares) = (nodes.simd, nodes.view_shares::<N>());
    let (mut line, mut shadow) = (BLANK, BLANK);
    let mut phases: [Phases; N] = [Default::default(); N];
    for view in 0..nodes.views.min(LANES) {
        let ((channels, skipped), first) = (nodes.channels(view), nodes.first_point(view));
        let mut rays = &slots[view * nodes.stride + channels.start..];
        if channels.len() < nodes.width {
            line = BLANK;
            line[skipped..skipped + channels.len()].copy_from_slice(&rays[..channels.len()]);
            rays = &line;
        }
        if let Some(next) = next {
            next.prefetch(wanted[0], view, 1);
            next.prefetch(wanted[1], view, 1);
        }
        for vector in 0..nodes.width.div_ceil(LANES).min(MOST_VECTORS) {
            let rays = trimmed(load_padded(simd, &rays[vector * LANES..]), vector, nodes.width);
            for (node, phases) in phases.iter_mut().enumerate() {
                for (phase, shares) in phases[first..first + 2].iter_mut().zip(&shares) {
                    let points = &mut phase[vector];
                    rays.mul_add(shares[node][view], load(simd, points)).store_array(points);
                }
            }
        }
    }
    let (found, room) = scratch.split_at_mut(PAIR_VECTORS);
    for (node, (pixels, phases)) in nodes.pixels::<N>(room).iter().zip(&phases).enumerate() {
        join(simd, phases, &mut line);
        blur(nodes, node, &line, &mut shadow);
        look_up(&shadow, &pixels.points, found.as_flattened_mut().as_chunks_mut().0);
        let shares = pixels.shares.as_flattened().as_chunks().0;
        for ((sums, found), shares) in sums.0.iter_mut().zip(&*found).zip(shares) {
            load(simd, found).mul_add(load(simd, shares), load(simd, sums)).store_array(sums);
        }
    }
}

/// Plain code, since gather instructions are slower than it on most processors.
#[inline(never)]
fn look_up(shadow: &Line, points: &[[u8; TILE]; TILE], found: &mut [[f32; 2]]) {
    for (pair, &point) in found[..TILE_PIXELS].iter_mut().zip(points.as_flattened()) {
        pair.copy_from_slice(&shadow[usize::from(point)..][..2]);
    }
}

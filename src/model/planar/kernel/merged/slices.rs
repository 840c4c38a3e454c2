//! The merged kernels with slices in the lanes.

use tomostep_base::simd::*;
use tomostep_transmission::{ProjectionTarget, TILE, TileValues};

use super::nodes::{MOST_NODES, MOST_POINTS, Nodes, PAIR_VECTORS, PER_CHANNEL, WIDEST_REACH};
use super::scattered;

/// The footprint of a pixel about a channel wide reaches no farther, in points.
const NARROW_REACH: usize = 5;

const ROOM: usize = MOST_POINTS + 2 * WIDEST_REACH;

pub(in super::super::super) const SCRATCH_VECTORS: usize =
    (2 * ROOM + PAIR_VECTORS) * MOST_NODES + MOST_POINTS / PER_CHANNEL;

/// A tile's shadows in `N` nodes, before the footprint and after it.
struct Detector<'a, const N: usize> {
    /// With a margin of [`WIDEST_REACH`] at each end.
    input: &'a mut [[Lanes; N]],
    output: &'a mut [[Lanes; N]],
    /// Room for one view's rays.
    rays: &'a mut [Lanes],
}

impl<'a, const N: usize> Detector<'a, N> {
    #[inline(always)]
    fn new(points: usize, scratch: &'a mut [Lanes]) -> Self {
        let (rays, rest) = scratch.split_at_mut(MOST_POINTS / PER_CHANNEL);
        let (input, rest) = rest.as_chunks_mut().0.split_at_mut(points + 2 * WIDEST_REACH);
        input.fill([[0.0; LANES]; N]);
        Self { input, output: &mut rest[..points], rays }
    }

    /// The footprint is symmetric, so this is its own transpose.
    #[inline(always)]
    fn blur<S: Simd>(&mut self, nodes: &Nodes<S>) {
        match nodes.reach <= NARROW_REACH {
            true => self.blur_within::<S, NARROW_REACH>(nodes),
            false => self.blur_within::<S, WIDEST_REACH>(nodes),
        }
    }

    #[inline(always)]
    fn blur_within<S: Simd, const REACH: usize>(&mut self, nodes: &Nodes<S>) {
        let simd = nodes.simd;
        for node in 0..N {
            let taps = nodes.footprint(node);
            let windows = self.input[WIDEST_REACH - REACH..].windows(2 * REACH + 1);
            for (output, window) in self.output.iter_mut().zip(windows) {
                let mut sum = load(simd, &window[REACH][node]) * taps[0];
                for (step, &tap) in taps[1..=REACH].iter().enumerate() {
                    let [before, after] = [REACH - step - 1, REACH + step + 1];
                    let pair = load(simd, &window[before][node]) + load(simd, &window[after][node]);
                    sum = pair.mul_add(tap, sum);
                }
                sum.store_array(&mut output[node]);
            }
        }
    }
}

/// Adds the projection of `values` to a group's rays, and returns the change in their cost.
#[inline(always)]
pub(in super::super::super) fn project<S: Simd, const N: usize>(
    nodes: &Nodes<S>,
    values: &TileValues,
    target: &mut ProjectionTarget,
    scratch: &mut [Lanes],
) -> f64 {
    let (room, scratch) = scratch.split_at_mut(N * PAIR_VECTORS);
    let (simd, mut detector) = (nodes.simd, Detector::<N>::new(nodes.points, scratch));
    let (pixels, points) = (nodes.pixels::<N>(room), &mut detector.input[WIDEST_REACH..]);
    for view in 0..LANES {
        for sinogram in target.sinograms().into_iter().flatten() {
            nodes.prefetch(sinogram, view, LANES);
        }
        for pixel in scattered(view) {
            let value = load(simd, &values.0.as_flattened()[pixel]);
            for (node, pixels) in pixels.iter().enumerate() {
                let (point, shares) = pixels.get(pixel);
                for (point, share) in points[point..point + 2].iter_mut().zip(shares) {
                    value.mul_add(share, load(simd, &point[node])).store_array(&mut point[node]);
                }
            }
        }
    }
    detector.blur(nodes);
    let (shares, mut change) = (nodes.view_shares::<N>(), splat(simd, 0.0));
    for view in 0..nodes.views {
        let (channels, skipped) = nodes.channels(view);
        let point = nodes.first_point(view) + skipped * PER_CHANNEL;
        let (rays, shares) = (&mut detector.rays[..channels.len()], of_view(simd, &shares, view));
        for (ray, points) in rays.iter_mut().zip(detector.output[point..].chunks_exact(PER_CHANNEL))
        {
            let mut sum = splat(simd, -0.0);
            for (point, shares) in points.iter().zip(&shares) {
                for (point, share) in point.iter().zip(shares) {
                    sum = load(simd, point).mul_add(*share, sum);
                }
            }
            sum.store_array(ray);
        }
        change +=
            target.add(simd, (view * nodes.stride + channels.start) * LANES, rays.as_flattened());
    }
    total(change)
}

/// Adds the back projection of a group's `slots` to `values`. Meanwhile it fetches what
/// the `next` group will want, from the slots of two sinograms.
#[inline(always)]
pub(in super::super::super) fn back_project<S: Simd, const N: usize>(
    nodes: &Nodes<S>,
    slots: &[Lanes],
    values: &mut TileValues,
    scratch: &mut [Lanes],
    (next, wanted): (Option<&Nodes<S>>, [&[f32]; 2]),
) {
    let (room, scratch) = scratch.split_at_mut(N * PAIR_VECTORS);
    let (simd, mut detector) = (nodes.simd, Detector::<N>::new(nodes.points, scratch));
    let shares = nodes.view_shares::<N>();
    for view in 0..nodes.views {
        if let Some(next) = next {
            next.prefetch(wanted[0], view, LANES);
        }
        let ((channels, skipped), shares) = (nodes.channels(view), of_view(simd, &shares, view));
        let point = nodes.first_point(view) + skipped * PER_CHANNEL;
        let points = detector.input[WIDEST_REACH + point..].chunks_exact_mut(PER_CHANNEL);
        for (ray, points) in slots[view * nodes.stride..][channels].iter().zip(points) {
            let ray = load(simd, ray);
            for (point, shares) in points.iter_mut().zip(&shares) {
                for (point, share) in point.iter_mut().zip(shares) {
                    ray.mul_add(*share, load(simd, point)).store_array(point);
                }
            }
        }
    }
    detector.blur(nodes);
    let pixels = nodes.pixels::<N>(room);
    for (row, line) in values.0.iter_mut().enumerate() {
        if let Some(next) = next {
            next.prefetch(wanted[1], row, LANES);
        }
        for (column, value) in line.iter_mut().enumerate() {
            let mut sum = load(simd, value);
            for (node, pixels) in pixels.iter().enumerate() {
                let (point, shares) = pixels.get(row * TILE + column);
                for (point, share) in detector.output[point..point + 2].iter().zip(shares) {
                    sum = load(simd, &point[node]).mul_add(share, sum);
                }
            }
            sum.store_array(value);
        }
    }
}

#[inline(always)]
fn of_view<S: Simd, const N: usize>(
    simd: S,
    shares: &[[Lanes; N]; 2],
    view: usize,
) -> [[Vector<S>; N]; 2] {
    let mut own = [[splat(simd, 0.0); N]; 2];
    for (own, shares) in own.as_flattened_mut().iter_mut().zip(shares.as_flattened()) {
        *own = splat(simd, shares[view % LANES]);
    }
    own
}

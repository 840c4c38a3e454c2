//! What the model of a block's Hessian is fitted to.

use std::f32::consts::TAU;

use tomostep_base::simd::*;
use tomostep_transmission::{Block, HessianSamples, Weighting, set_bits};

use super::footprint::{Shadow, Views};
use super::kernel::{Beyond, ShadowBoxes};
use super::layout::Frame;
use super::matrix::Matrix;

const POINTS: usize = HessianSamples::POINTS;

/// Neighboring views are alike, so about this many of those that see a block stand for all.
const SAMPLED_VIEWS: usize = 64;

/// No slice counts for less than this share of the heaviest, since the samples may miss its rays.
const LEAST_SHARE: f32 = 0.02;

impl Matrix {
    #[inline(always)]
    pub fn sample<S: Simd>(
        &self,
        simd: S,
        block: Block,
        weights: &[f32],
        samples: &mut HessianSamples,
    ) {
        let middle = self.optics.middle_of(block.tile);
        let mut seeing = 0;
        for index in self.chosen() {
            let views = self.views(simd, block.group, index, Weighting::Adjoint);
            seeing += ShadowBoxes::new(&views, middle, Beyond::Nothing).views().count();
        }
        let stride = seeing.div_ceil(SAMPLED_VIEWS).next_power_of_two().min(LANES);
        for index in self.chosen() {
            let views = self.views(simd, block.group, index, Weighting::Adjoint);
            let seeing = ShadowBoxes::new(&views, middle, Beyond::Nothing).seeing;
            if seeing != 0 {
                let slots = &weights[index * LANES * self.pitch()..];
                sample_views(&views, (seeing, stride), middle, (slots, self.pitch()), samples);
            }
        }
    }
}

/// One view of every `stride`, of those that `seeing` has a bit for.
#[inline(always)]
fn sample_views<S: Simd>(
    views: &Views<S>,
    (seeing, stride): (u16, usize),
    [x, y]: [f32; 2],
    (weights, pitch): (&[f32], usize),
    samples: &mut HessianSamples,
) {
    let simd = views.simd;
    let middle = views.shadow(splat(simd, x), splat(simd, y), splat(simd, views.middle));
    let (overlap, [right, down]) = interaction(views, &middle);
    // Views that are missing, or were left out, must not stand for the rest.
    let has_weight = |&view: &usize| {
        let (frame, at) = (&views.all.frames[view], [middle.channel[view], middle.row[view]]);
        let extent = frame.extent();
        let [channel, row] =
            [0, 1].map(|axis| nearest(at[axis]).clamp(extent[axis].start, extent[axis].end - 1));
        frame.ray(channel, row).is_some_and(|ray| weights[view * pitch + ray] > 0.0)
    };
    for first in (0..LANES).step_by(stride) {
        let seeing = seeing & (u16::MAX >> (LANES - stride) << first);
        let Some(mut view) = middle_bit(seeing) else { continue };
        let mut count = seeing.count_ones();
        if !has_weight(&view) {
            let weighted =
                set_bits(seeing).filter(has_weight).fold(0u16, |bits, view| bits | 1 << view);
            if let Some(other) = middle_bit(weighted) {
                (view, count) = (other, weighted.count_ones());
            }
        }
        let (frame, slot) = (&views.all.frames[view], &weights[view * pitch..][..pitch]);
        let (only, mut found) = (views.only(view), [overlap; POINTS * POINTS]);
        let z = ramp(simd).min((views.slices - 1) as f32) + (views.middle - views.half_height());
        for (point, found) in found.iter_mut().enumerate() {
            let [down, right] = [point / POINTS, point % POINTS]
                .map(|it| (it as f32 - 1.0) * HessianSamples::POINT_SPACING);
            let shadow = only.shadow(splat(simd, x + right), splat(simd, y - down), z);
            let weights = weights_at(frame, slot, &shadow);
            *found = weights.max(weights.reduce_max() * LEAST_SHARE);
        }
        samples.add_unordered(found, overlap[view] * count as f32, [right[view], down[view]]);
    }
}

/// Slices that move together cast a line, so pixels interact by their distance across it. Returns
/// `overlap` and `steps` of [`HessianSamples::add`].
#[inline(always)]
fn interaction<S: Simd>(views: &Views<S>, shadow: &Shadow<S>) -> (Vector<S>, [Vector<S>; 2]) {
    let Shadow { channel_steps: channels, row_steps: rows, mass, .. } = shadow;
    // Rays along the axis cast a point, which all slices share.
    let least = (rows[0] * rows[0] + rows[1] * rows[1]).sqrt() / LANES as f32 + f32::EPSILON;
    let up = rows[2].abs().max(least).copysign(rows[2]);
    let length = (channels[2] * channels[2] + up * up).sqrt();
    let right = (channels[0] * up - rows[0] * channels[2]) / length;
    let down = (rows[1] * channels[2] - channels[1] * up) / length;
    let spread = HessianSamples::overlap_variance([right, down], views.all.strips[0][0]).sqrt();
    (*mass * *mass / (length * spread * TAU.sqrt()), [right / spread, down / spread])
}

#[inline(always)]
fn weights_at<S: Simd>(frame: &Frame, slot: &[f32], shadow: &Shadow<S>) -> Vector<S> {
    let far = (1 << 20) as f32;
    let channels = whole((shadow.channel + 0.5).floor().max(-far).min(far));
    let (rows, mut found) = (whole((shadow.row + 0.5).floor().max(-far).min(far)), [0.0; LANES]);
    for ((found, channel), row) in found.iter_mut().zip(channels).zip(rows) {
        *found = frame.ray(channel as isize, row as isize).map_or(0.0, |ray| slot[ray]);
    }
    load(shadow.row.simd, &found)
}

#[inline(always)]
fn nearest(place: f32) -> isize {
    (place + 0.5).floor() as isize
}

/// The middle one of those that are set.
#[inline(always)]
fn middle_bit(bits: u16) -> Option<usize> {
    set_bits(bits).nth(bits.count_ones() as usize / 2)
}

//! One pixel's column of A, for solvers that move single pixels of lone slices.

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_base::simd::*;
use tomostep_cost::Likelihood;

use super::kernel::whole;
use super::{Projector, RaysMut, Slab};

/// The rays that see one pixel.
pub struct Track {
    /// Where each ray lies among its slab's.
    rays: Vec<usize>,
    /// Its entry of A.
    lengths: Vec<f32>,
    count: usize,
}

impl Track {
    pub fn new(projector: &Projector) -> Result<Self> {
        let most = Self::most_rays(projector);
        Ok(Self { rays: filled(most, 0)?, lengths: filled(most, 0.0)?, count: 0 })
    }

    pub fn bytes(projector: &Projector) -> usize {
        Self::most_rays(projector) * (size_of::<usize>() + size_of::<f32>())
    }

    fn most_rays(projector: &Projector) -> usize {
        projector.layout.views * projector.widest_pixel + 1
    }

    /// Finds the rays of a lone slice that see a pixel of the support.
    pub fn trace(&mut self, projector: &Projector, slab: &Slab, row: usize, column: usize) {
        debug_assert_eq!(slab.lanes, 1);
        let ([x, y], layout) = (projector.origin(), &projector.layout);
        let block = [x + (column & !1) as f32, y - (row & !1) as f32];
        self.count = 0;
        vectorized!(projector.isa, simd => {
            for index in 0..projector.groups() {
                let group = projector.group(simd, slab, index);
                let pixel = group.shadow::<false>(block).pixel(row % 2 * 2 + column % 2);
                let width = (pixel.width() as usize).min(projector.widest_pixel);
                let first = pixel.first_channel().max(0.0).min((layout.stride - width) as f32);
                for step in 0..width {
                    let channel = first + step as f32;
                    let entries = whole(channel).into_iter().zip(pixel.entry(channel).to_array());
                    for (view, (channel, length)) in entries.take(group.views).enumerate() {
                        self.rays[self.count] = (index * LANES + view) * layout.stride + channel as usize;
                        self.lengths[self.count] = length;
                        self.count += usize::from(length > 0.0);
                    }
                }
            }
        });
    }

    /// Each ray's place among its slab's, and its entry of A.
    pub fn entries(&self) -> impl Iterator<Item = (usize, f32)> {
        self.rays[..self.count].iter().copied().zip(self.lengths.iter().copied())
    }

    /// The slope and curvature of the data term in this pixel: the 1993 paper's -theta1 and theta2.
    pub fn parabola(&self, rays: &RaysMut) -> [f32; 2] {
        self.entries().fold([0.0; 2], |[slope, curvature], (ray, length)| {
            [slope - length * rays.residual[ray], curvature + length * length * rays.weight[ray]]
        })
    }

    /// The greatest entry of A.
    pub fn longest(&self) -> f32 {
        self.lengths[..self.count].iter().fold(0.0, |longest, length| length.max(longest))
    }

    /// Updates the slab's rays for a step of the pixel's value.
    pub fn step(&self, rays: &mut RaysMut, step: f32) {
        if rays.likelihood == Likelihood::Quadratic {
            return self
                .entries()
                .for_each(|(ray, length)| rays.residual[ray] -= rays.weight[ray] * length * step);
        }
        rays.grow_scattered(self.entries(), step, true);
    }
}

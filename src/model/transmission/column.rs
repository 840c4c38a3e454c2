//! One voxel's column of A, for solvers that move single voxels.

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_cost::Likelihood;

use super::{Projector, RaysMut};

/// The rays that see one voxel.
pub struct Column {
    /// Where each ray lies among its slice group's.
    rays: Vec<usize>,
    /// Its entry of A.
    lengths: Vec<f32>,
    count: usize,
}

impl Column {
    pub fn new(projector: &dyn Projector) -> Result<Self> {
        let most = Self::most_rays(projector);
        Ok(Self { rays: filled(most, 0)?, lengths: filled(most, 0.0)?, count: 0 })
    }

    pub fn bytes(projector: &dyn Projector) -> usize {
        Self::most_rays(projector) * (size_of::<usize>() + size_of::<f32>())
    }

    /// With a place to spare for [`Self::push`].
    fn most_rays(projector: &dyn Projector) -> usize {
        projector.longest_column() + 1
    }

    /// Finds the rays that see a voxel of the support, given as (slice, row, column).
    pub fn trace(&mut self, projector: &dyn Projector, voxel: [usize; 3]) {
        self.count = 0;
        projector.column(voxel, self);
    }

    /// Adds an entry, unless it is 0, without a branch. No ray may come twice.
    #[inline(always)]
    pub fn push(&mut self, ray: usize, length: f32) {
        (self.rays[self.count], self.lengths[self.count]) = (ray, length);
        self.count += usize::from(length > 0.0);
    }

    /// Each ray's place among its slice group's, and its entry of A.
    #[inline]
    pub fn entries(&self) -> impl Iterator<Item = (usize, f32)> {
        self.rays[..self.count].iter().copied().zip(self.lengths.iter().copied())
    }

    /// The slope and curvature of the data term in this voxel: the 1993 paper's -theta1 and theta2.
    pub fn parabola(&self, rays: &RaysMut) -> [f32; 2] {
        self.entries().fold([0.0; 2], |[slope, curvature], (ray, length)| {
            [slope - length * rays.residual[ray], curvature + length * length * rays.weight[ray]]
        })
    }

    /// The greatest entry of A.
    pub fn longest(&self) -> f32 {
        self.lengths[..self.count].iter().fold(0.0, |longest, length| length.max(longest))
    }

    /// Updates the slice group's rays for a step of the voxel's value.
    pub fn step(&self, rays: &mut RaysMut, step: f32) {
        if rays.likelihood == Likelihood::Quadratic {
            return self
                .entries()
                .for_each(|(ray, length)| rays.residual[ray] -= rays.weight[ray] * length * step);
        }
        rays.grow_scattered(self.entries(), step, true);
    }
}

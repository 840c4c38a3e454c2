//! Where a block's projection into one view group goes.

use tomostep_base::simd::*;

use super::RaysMut;

pub enum ProjectionTarget<'a, 'b> {
    Sinogram(&'a mut [f32]),
    /// Line integrals, that grow by so many times the projection.
    Rays(&'a mut RaysMut<'b>, f32),
}

impl ProjectionTarget<'_, '_> {
    /// Those that [`Self::add`] reads.
    #[inline(always)]
    pub fn sinograms(&self) -> [Option<&[f32]>; 2] {
        match self {
            Self::Sinogram(rays) => [Some(rays), None],
            Self::Rays(rays, _) => [Some(rays.residual), Some(rays.weight)],
        }
    }

    /// The lanes of the result add up to the change in the cost.
    #[inline(always)]
    pub fn add<S: Simd>(&mut self, simd: S, start: usize, growth: &[f32]) -> Vector<S> {
        match self {
            Self::Sinogram(rays) => {
                rays[start..].iter_mut().zip(growth).for_each(|(ray, growth)| *ray += growth);
                splat(simd, 0.0)
            }
            Self::Rays(rays, factor) => rays.grow(simd, start, growth, *factor),
        }
    }
}

//! Work on a vector one register at a time, for kernels that would otherwise run out of them.

use super::*;

/// The lanes of a vector that one register holds.
#[derive(Clone, Copy)]
pub struct Part(usize);

impl Part {
    #[inline(always)]
    pub fn all<S: Simd>() -> impl Iterator<Item = Self> {
        (0..LANES / S::f32s::LEN).map(Self)
    }

    /// A vector whose first lanes are this part's. If only [`Self::put`] takes what is made from
    /// it, the compiler drops all work on the other lanes.
    #[inline(always)]
    pub fn of<S: Simd>(self, vector: &Vector<S>) -> Vector<S> {
        let (length, mut lanes) = (S::f32s::LEN, [0.0; LANES]);
        lanes[..length].copy_from_slice(&vector.as_slice()[self.0 * length..][..length]);
        load(vector.simd, &lanes)
    }

    /// Takes the first lanes of a result to this part of a vector.
    #[inline(always)]
    pub fn put<S: Simd>(self, result: Vector<S>, to: &mut Lanes) {
        let length = S::f32s::LEN;
        to[self.0 * length..][..length].copy_from_slice(&result.as_slice()[..length]);
    }
}

//! The projection of a set of voxels, for solvers that move them as one.

use tomostep_base::memory::{filled, reserved};
use tomostep_base::simd::*;
use tomostep_base::{Result, ensure};

use super::{Column, Projector, Rays, RaysMut, SliceGroup};

/// A set that touches over one ray in so many is quicker to handle as a whole sinogram.
const DENSE: usize = 8;

/// A sum of columns of A.
pub struct ColumnSum {
    /// For every ray.
    lengths: Vec<f32>,
    /// The rays at which that is not 0.
    touched: Vec<u32>,
}

impl ColumnSum {
    pub fn new(projector: &dyn Projector) -> Result<Self> {
        let rays = projector.rays();
        ensure!(
            u32::try_from(rays).is_ok(),
            Unsupported,
            "{rays} rays are too many at a time; choose fewer 'rows'"
        );
        Ok(Self { lengths: filled(rays, 0.0)?, touched: reserved(rays)? })
    }

    pub fn bytes(projector: &dyn Projector) -> usize {
        projector.rays() * (size_of::<f32>() + size_of::<u32>())
    }

    pub fn add(&mut self, group: &SliceGroup, column: &Column) {
        for (ray, length) in column.entries() {
            let sum = &mut self.lengths[group.rays.start + ray];
            if *sum == 0.0 {
                self.touched.push((group.rays.start + ray) as u32);
            }
            *sum += length;
        }
    }

    pub fn clear(&mut self) {
        if self.is_dense() {
            self.lengths.fill(0.0);
        } else {
            self.touched.iter().for_each(|ray| self.lengths[*ray as usize] = 0.0);
        }
        self.touched.clear();
    }

    /// The slope and curvature of the data term in the set's value, and the greatest length of a
    /// ray that counts.
    pub fn parabola(&self, rays: &Rays) -> [f64; 3] {
        let (residual, weight) = (&*rays.residual, &*rays.weight);
        let add = |[slope, curvature, longest]: [f64; 3], (ray, length): (usize, f32)| {
            let (length, weight) = (f64::from(length), f64::from(weight[ray]));
            let longest = if weight > 0.0 && length > longest { length } else { longest };
            [
                slope - length * f64::from(residual[ray]),
                curvature + length * length * weight,
                longest,
            ]
        };
        match self.is_dense() {
            true => self.lengths.iter().copied().enumerate().fold([0.0; 3], add),
            false => self.entries().fold([0.0; 3], add),
        }
    }

    /// Updates the rays for a step of the set's value; returns the change in their cost.
    pub fn grow(&self, isa: Isa, rays: &mut Rays, step: f32) -> f64 {
        match self.is_dense() {
            true => rays.grow(isa, &self.lengths, step),
            false => rays.as_mut().grow_scattered(self.entries(), step, true),
        }
    }

    fn is_dense(&self) -> bool {
        self.touched.len() * DENSE > self.lengths.len()
    }

    fn entries(&self) -> impl Iterator<Item = (usize, f32)> {
        self.touched.iter().map(|ray| (*ray as usize, self.lengths[*ray as usize]))
    }
}

impl RaysMut<'_> {
    /// The exact change in the cost if each of some distinct rays grows by `step` times its
    /// length. They do so only if `commit` is set.
    pub fn grow_scattered(
        &mut self,
        mut entries: impl Iterator<Item = (usize, f32)>,
        step: f32,
        commit: bool,
    ) -> f64 {
        let mut change = 0.0;
        loop {
            let [mut lengths, mut counts, mut background, mut residual, mut weight] =
                [[0.0; LANES]; 5];
            let (mut places, mut count) = ([0; LANES], 0);
            for (lane, (ray, length)) in entries.by_ref().take(LANES).enumerate() {
                (places[lane], lengths[lane], count) = (ray, length, lane + 1);
                (residual[lane], weight[lane]) = (self.residual[ray], self.weight[ray]);
                if !self.background.is_empty() {
                    (counts[lane], background[lane]) = (self.counts[ray], self.background[ray]);
                }
            }
            if count == 0 {
                return change;
            }
            let background = if self.background.is_empty() { &[][..] } else { &background };
            let mut gathered = RaysMut {
                counts: &counts,
                background,
                residual: &mut residual,
                weight: &mut weight,
                ..*self
            };
            change += gathered.grow_vector(&lengths, step);
            for (lane, &ray) in places[..count].iter().enumerate().filter(|_| commit) {
                (self.residual[ray], self.weight[ray]) = (residual[lane], weight[lane]);
            }
        }
    }

    /// Gathering takes the time, so the narrowest vectors do.
    fn grow_vector(&mut self, lengths: &Lanes, step: f32) -> f64 {
        total(self.grow(plain(), 0, lengths, step))
    }
}

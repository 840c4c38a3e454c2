//! What every transmission solver works on.

use crate::cost::Penalty;
use crate::model::transmission::{Projector, Rays, Sweep};

/// A cost and an image. Between calls to a solver, `rays` always describes `image`.
pub(crate) struct Problem {
    pub projector: Projector,
    pub rays: Rays,
    pub penalty: Penalty,
    pub image: Vec<f32>,
    pub sweep: Sweep,
}

impl Problem {
    pub fn cost(&self) -> f64 {
        let Projector { isa, grid, .. } = &self.projector;
        self.rays.cost(*isa) + self.penalty.cost(*isa, grid.shape(), &self.image)
    }

    /// Makes a new image feasible, and brings the rays in line with it.
    pub fn adopt_image(&mut self) {
        self.make_feasible();
        self.sweep.rewind();
        self.sweep.project(&self.projector, &self.image, &mut self.rays.residual, || false);
        self.rays.fit(self.projector.isa, 0..self.projector.layout.length());
    }

    /// Clears the image outside the support, and raises it to the floor. The rays do not follow.
    pub fn make_feasible(&mut self) {
        use rayon::prelude::*;
        let (grid, floor) = (&self.projector.grid, self.penalty.floor);
        self.image.par_chunks_mut(grid.pixels()).for_each(|slice| {
            grid.clear_outside(slice);
            slice.iter_mut().for_each(|value| *value = value.max(floor));
        });
    }
}

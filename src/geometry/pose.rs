//! Where the source and a flat panel stand in one view.

use tomostep_base::{Result, ensure};

use crate::Vector;

/// The least sine of the angle between a panel's two steps, and between the panel and its rays.
const LEAST_SINE: f64 = 0.05;

/// No coordinate is larger, and no step smaller than its inverse.
const GREATEST_LENGTH: f64 = 1e12;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Pose {
    /// In a parallel beam, the rays' direction.
    pub source: Vector,
    /// Of the panel.
    pub middle: Vector,
    pub channel_step: Vector,
    pub row_step: Vector,
}

impl Pose {
    pub fn from_numbers(numbers: &[f64; 12]) -> Self {
        let [source, middle, channel_step, row_step] =
            [0, 3, 6, 9].map(|at| Vector::new(numbers[at], numbers[at + 1], numbers[at + 2]));
        Self { source, middle, channel_step, row_step }
    }

    pub fn numbers(&self) -> [f64; 12] {
        let vectors = [self.source, self.middle, self.channel_step, self.row_step];
        std::array::from_fn(|index| {
            let Vector { x, y, z } = vectors[index / 3];
            [x, y, z][index % 3]
        })
    }

    /// What is wrong with a pose that gives no rays. Allocates nothing.
    pub fn fault(&self, is_parallel: bool) -> Option<&'static str> {
        let steps = [self.channel_step, self.row_step];
        let normal = self.channel_step.unit().cross(self.row_step.unit());
        let rays = self.ray_to(self.middle, is_parallel);
        if !self.numbers().iter().all(|number| number.abs() <= GREATEST_LENGTH) {
            Some("a number is not finite, or is past 1e12")
        } else if steps.iter().any(|step| step.length() * GREATEST_LENGTH < 1.0) {
            Some("a step along the panel has no length")
        } else if normal.length() < LEAST_SINE {
            Some("the channels and the rows run the same way")
        } else if rays.dot(normal.unit()).abs() <= LEAST_SINE * rays.length() {
            Some("the rays run along the panel, or have no direction")
        } else {
            None
        }
    }

    pub fn check(&self, view: usize, is_parallel: bool) -> Result<()> {
        let fault = self.fault(is_parallel);
        ensure!(
            fault.is_none(),
            Argument,
            "in the vectors of view {view}, {}; they are the source (or the rays' direction), the \
             panel's middle, and the steps to the next channel and row",
            fault.unwrap_or_default()
        );
        Ok(())
    }

    /// The direction of the ray through a point, of any length.
    #[inline]
    pub fn ray_to(&self, point: Vector, is_parallel: bool) -> Vector {
        if is_parallel { self.source } else { point - self.source }
    }

    /// The point so many channels and rows from the panel's middle.
    #[inline]
    pub fn point(&self, channels: f64, rows: f64) -> Vector {
        self.middle + self.channel_step * channels + self.row_step * rows
    }

    /// The panel's unit normal, on the side that the rays leave by.
    pub fn normal(&self, is_parallel: bool) -> Vector {
        let normal = self.channel_step.cross(self.row_step).unit();
        normal * normal.dot(self.ray_to(self.middle, is_parallel)).signum()
    }

    /// Where the ray through a point meets the panel, in channels and rows from its middle.
    pub fn shadow(&self, point: Vector, is_parallel: bool) -> [f64; 2] {
        let ray = self.ray_to(point, is_parallel);
        let volume = self.channel_step.cross(self.row_step).dot(ray);
        let offset = point - self.middle;
        [offset.cross(self.row_step), self.channel_step.cross(offset)]
            .map(|it| it.dot(ray) / volume)
    }
}

//! What the filters of every geometry's FBP have in common.

mod coverage;
mod ramp;

use std::ops::Range;

pub use coverage::{Coverage, smooth_step};
pub use ramp::{PaddedRow, Passband, Ramp, extend_and_weigh};
use tomostep_geometry::Scanner;

use super::Layout;

#[derive(Clone, Copy)]
pub struct FilterSettings {
    /// Where the response ends, over the Nyquist frequency.
    pub cutoff: f64,
    /// How far the object goes from the axis, in channels.
    pub object_half_width: f64,
    pub threads: usize,
}

/// Turns line integrals into what back projects to the image. Nothing here allocates.
pub trait FbpFilter: Send + Sync {
    /// Shares the lines out among the views that `has_view` names.
    fn take_views(&mut self, scanner: &Scanner, layout: &Layout, has_view: &dyn Fn(usize) -> bool);

    /// Whether those views span less than a whole scan's arc.
    fn leaves_wedge(&self, scanner: &Scanner) -> bool;

    /// Weighs and filters some slots, at least one, in place; `passband` is asked for each.
    fn apply(
        &self,
        scanner: &Scanner,
        layout: &Layout,
        sinogram: &mut [f32],
        slots: Range<usize>,
        passband: &(dyn Fn(usize) -> Passband + Sync),
    );

    /// The radius beyond which only some views reach a voxel, so that their sum means nothing.
    fn field_of_view(&self, scanner: &Scanner, layout: &Layout) -> f64 {
        let center = layout.bands[0].center;
        let channels = f64::from(center.min(layout.stride as f32 - 1.0 - center));
        scanner.ray(channels - 1.0).1.abs()
    }
}

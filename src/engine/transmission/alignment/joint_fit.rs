//! One Gauss-Newton step on the shifts, with the image as a second unknown.
//!
//! A view `y` whose shadow lies a further `d` along is, to first order, explained by
//!
//! ```text
//! minimize over x and d:  | y + G d - A x |^2,   G = the slopes of y along channels and rows
//! ```
//!
//! Each view's `d` is eliminated by `P = 1 - G (G'G)^-1 G'`, and conjugate gradients solve
//! `A'PA x = A'P y`. Fitting `x` and `d` in turn would leave slow drifts in the image for ever.

use rayon::prelude::*;
use tomostep_base::memory::{Floats, filled};
use tomostep_base::{Result, parallel};
use tomostep_transmission::{Projector, VolumeProjector};

use super::views::BinnedViews;

/// Stopping this early stands in for a prior.
const ITERATIONS: usize = 24;

/// This share of the trace of `G'G` is added to its diagonal, for an object that is the same at
/// every height.
const RIDGE: f64 = 1e-4;

/// The channels and rows by which each view's shadow lies past where the projector has it.
pub(super) fn steps(
    projector: &dyn Projector,
    views: &BinnedViews,
    threads: usize,
) -> Result<Vec<[f64; 2]>> {
    let (layout, pixels, voxels) = (projector.layout(), views.pixels(), projector.grid().voxels());
    let mut volume = VolumeProjector::new(projector, threads)?;
    let mut sinogram = Floats::zeros(projector.rays())?;
    let (mut gradient, mut direction) = (filled(voxels, 0.0)?, filled(voxels, 0.0)?);
    let (mut residual, mut change) =
        (filled(views.lines.len(), 0.0)?, filled(views.lines.len(), 0.0)?);
    let (mut steps, mut step_changes) =
        (vec![[0.0; 2]; layout.views()], vec![[0.0; 2]; layout.views()]);
    residual.copy_from_slice(&views.lines);
    eliminate_shifts(views, &mut residual, &mut steps);
    let mut last_squares = f64::INFINITY;
    for _ in 0..ITERATIONS {
        sinogram.fill(0.0);
        for (view, frame) in residual.chunks_exact(pixels).enumerate() {
            layout.put_frame(view, frame, &mut sinogram);
        }
        volume.back_project(projector, &sinogram, &mut gradient, || false);
        let squares = parallel::dot(&gradient, &gradient);
        let momentum = (squares / last_squares) as f32;
        direction
            .iter_mut()
            .zip(&gradient)
            .for_each(|(it, gradient)| *it = gradient + momentum * *it);
        volume.project(projector, &direction, &mut sinogram, || false);
        parallel::each(change.par_chunks_mut(pixels).enumerate(), |(view, frame)| {
            layout.get_frame(view, &sinogram, frame);
        });
        let length = squares / eliminate_shifts(views, &mut change, &mut step_changes);
        if !length.is_normal() {
            break;
        }
        residual.iter_mut().zip(&change).for_each(|(it, change)| *it -= length as f32 * change);
        let changes = steps.as_flattened_mut().iter_mut().zip(step_changes.as_flattened());
        changes.for_each(|(step, change)| *step -= length * change);
        last_squares = squares;
    }
    Ok(steps)
}

/// Replaces each frame `q` by `P q = q + G d`, which is 0 where nothing was measured. Leaves `d` in
/// `steps`, and returns the sum of `q'P q`.
fn eliminate_shifts(views: &BinnedViews, frames: &mut [f32], steps: &mut [[f64; 2]]) -> f64 {
    let frames = frames.par_chunks_mut(views.pixels()).zip(steps).enumerate();
    parallel::sum_over(frames, |(view, (frame, step))| {
        let [mut uu, mut uv, mut vv, mut uq, mut vq] = [0.0; 5];
        for (slopes, &q) in views.slopes(view).zip(&*frame) {
            if let Some([u, v]) = slopes {
                (uu, uv, vv) = (uu + u * u, uv + u * v, vv + v * v);
                (uq, vq) = (uq + u * f64::from(q), vq + v * f64::from(q));
            }
        }
        let [uu, vv] = [uu, vv].map(|diagonal| diagonal + RIDGE * (uu + vv));
        let solved = [uv * vq - vv * uq, uv * uq - uu * vq].map(|it| it / (uu * vv - uv * uv));
        *step = solved.map(|it| if it.is_finite() { it } else { 0.0 });
        let mut product = 0.0;
        for (slopes, q) in views.slopes(view).zip(frame) {
            let Some([u, v]) = slopes else {
                *q = 0.0;
                continue;
            };
            let rest = f64::from(*q) + u * step[0] + v * step[1];
            product += f64::from(*q) * rest;
            *q = rest as f32;
        }
        product
    })
}

//! Filtered backprojection with a raised-cosine roll-off: a solver, and every solver's start.
//!
//! ```text
//! for each view:
//!     weigh each ray by the share of its line that it stands for
//!     convolve with the ramp filter
//! back project
//! ```
//!
//! The geometry supplies the weights and the filter.

use rayon::prelude::*;
use tomostep_base::{Result, parallel};
use tomostep_geometry::Scanner;
use tomostep_options::choices;
use tomostep_transmission::{FbpFilter, FilterSettings, Passband, Projector};

use super::{Iteration, Method, Priors, Problem, Solver, StopToken};

pub(super) const METHOD: Method = Method {
    solver: choices::Solver::Fbp,
    priors: Priors::Convex,
    is_direct: true,
    settle: |_, _| Ok(()),
    needs_columns: |_| false,
    labels: None,
    bytes: |_| 0,
    build: |_| Ok(Box::new(Finished)),
};

/// No line integral is corrected by more. Under the Poisson likelihood the misfit is a linear guess.
const LONGEST_CORRECTION: f32 = 2.0;

/// The share of a negative value that goes on to the next pixel.
const CARRIED: f32 = 0.98;

/// Rays in one parallel piece.
const PIECE: usize = 1 << 16;

/// The start is already the answer.
struct Finished;

impl Solver for Finished {
    fn advance(&mut self, _: &mut Problem, _: &StopToken) -> Option<Iteration> {
        Some(Iteration { settled: true, ..Iteration::default() })
    }

    fn restart(&mut self, _: &mut Problem, _: bool) {}
}

pub struct Fbp(Box<dyn FbpFilter>);

impl Fbp {
    pub fn new(projector: &dyn Projector, settings: FilterSettings) -> Result<Self> {
        projector.fbp_filter(settings).map(Self)
    }

    /// Replaces the image with the FBP of the views that `has_view` names. The rays' residual is
    /// overwritten, so [`Problem::adopt_image`] must follow.
    pub fn run(
        &mut self,
        scanner: &Scanner,
        problem: &mut Problem,
        has_view: &dyn Fn(usize) -> bool,
    ) {
        self.0.take_views(scanner, problem.projector.layout(), has_view);
        problem.clear_image();
        let rays = &mut problem.rays;
        let pieces = rays.residual.par_chunks_mut(PIECE).zip(rays.measured.par_chunks(PIECE));
        parallel::each(pieces, |(lines, measured)| lines.copy_from_slice(measured));
        self.add(scanner, problem, &|_| Passband::Whole);
    }

    /// Adds the FBP of what the image leaves unexplained, as [`Self::run`] would. That fills a
    /// wedge of directions at once, which takes ICD many passes. In slots that are not new, the
    /// fine part of the residual is noise, and is left out.
    pub fn correct(
        &mut self,
        scanner: &Scanner,
        problem: &mut Problem,
        has_view: &dyn Fn(usize) -> bool,
        is_new: &(dyn Fn(usize) -> bool + Sync),
    ) {
        self.0.take_views(scanner, problem.projector.layout(), has_view);
        let rays = &mut problem.rays;
        let pieces = rays.residual.par_chunks_mut(PIECE).zip(rays.weight.par_chunks(PIECE));
        parallel::each(pieces, |(residuals, weights)| {
            for (residual, weight) in residuals.iter_mut().zip(weights) {
                let misfit = if *weight > 0.0 { *residual / weight } else { 0.0 };
                *residual = misfit.clamp(-LONGEST_CORRECTION, LONGEST_CORRECTION);
            }
        });
        self.add(scanner, problem, &|slot| {
            if is_new(slot) { Passband::Whole } else { Passband::Broad }
        });
    }

    /// Whether the views that `has_view` names span less than a whole scan's arc.
    pub fn leaves_wedge(
        &mut self,
        scanner: &Scanner,
        problem: &Problem,
        has_view: &dyn Fn(usize) -> bool,
    ) -> bool {
        self.0.take_views(scanner, problem.projector.layout(), has_view);
        self.0.leaves_wedge(scanner)
    }

    /// Adds to the image the FBP of the line integrals that stand in place of the residual.
    fn add(
        &self,
        scanner: &Scanner,
        problem: &mut Problem,
        passband: &(dyn Fn(usize) -> Passband + Sync),
    ) {
        let Problem { projector, rays, image, volume_projector, penalty, .. } = problem;
        let (layout, grid) = (projector.layout(), projector.grid());
        self.0.apply(scanner, layout, &mut rays.residual, 0..layout.views(), passband);
        let radius = self.0.field_of_view(scanner, layout);
        volume_projector.add_filtered(&**projector, &rays.residual, radius, image);
        if penalty.floor == 0.0 {
            parallel::each(image.par_chunks_mut(grid.pixels()), |slice| {
                carry_negatives(slice, grid.columns);
            });
        }
    }
}

/// Takes each negative value from the pixel below instead. Merely clipping them would fill noisy air
/// with mass that no ray saw, which ICD's first tiles would then take out of the object.
fn carry_negatives(slice: &mut [f32], columns: usize) {
    for start in (columns..slice.len()).step_by(columns) {
        let (above, below) = slice[start - columns..start + columns].split_at_mut(columns);
        for (above, below) in above.iter_mut().zip(below) {
            *below += CARRIED * above.min(0.0);
            *above = above.max(0.0);
        }
    }
}

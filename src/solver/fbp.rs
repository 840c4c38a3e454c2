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

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::{Result, parallel};
use tomostep_geometry::Scanner;
use tomostep_options::choices;
use tomostep_transmission::{
    FbpFilter, FilterSettings, Layout, Passband, Projector, Rays, VIEW_GROUP,
};

use super::{Cursor, Iteration, Method, Priors, Problem, Solver, StopToken};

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

/// Rays that are filtered between two looks at the clock.
const RAYS_AT_ONCE: usize = 1 << 18;

/// The start is already the answer.
struct Finished;

impl Solver for Finished {
    fn advance(&mut self, _: &mut Problem, _: &StopToken) -> Option<Iteration> {
        Some(Iteration { settled: true, ..Iteration::default() })
    }

    fn restart(&mut self, _: &mut Problem, _: bool) {}
}

/// What the FBP is of, and what becomes of it.
#[derive(Clone, Copy)]
pub enum Task<'a> {
    /// That of the measurements replaces the image.
    Replace,
    /// That of what the image leaves unexplained is added to it. In slots that are not new, the
    /// fine part of the residual is noise, and is left out.
    Correct { is_new: &'a (dyn Fn(usize) -> bool + Sync) },
}

pub struct Fbp {
    filter: Box<dyn FbpFilter>,
    /// Among the slots that are being filtered.
    cursor: Cursor,
    is_filtered: bool,
}

impl Fbp {
    pub fn new(projector: &dyn Projector, settings: FilterSettings) -> Result<Self> {
        Ok(Self {
            filter: projector.fbp_filter(settings)?,
            cursor: Cursor::default(),
            is_filtered: false,
        })
    }

    /// Starts anew, and shares the lines out among the views that `has_view` names.
    pub fn take_views(
        &mut self,
        scanner: &Scanner,
        layout: &Layout,
        has_view: &dyn Fn(usize) -> bool,
    ) {
        self.filter.take_views(scanner, layout, has_view);
        (self.cursor, self.is_filtered) = Default::default();
    }

    /// Whether those views span less than a whole scan's arc.
    pub fn leaves_wedge(&self, scanner: &Scanner) -> bool {
        self.filter.leaves_wedge(scanner)
    }

    /// Does the task for the chosen view groups, and leaves only those chosen in the projector.
    /// Their residual is overwritten. Returns false if `stop` stopped it first; the same call then
    /// goes on from there.
    pub fn advance(
        &mut self,
        scanner: &Scanner,
        problem: &mut Problem,
        chosen: &dyn Fn(usize) -> bool,
        task: Task,
        stop: &StopToken,
    ) -> bool {
        let Problem { projector, rays, image, volume_projector, .. } = problem;
        projector.choose_view_groups(chosen);
        let layout = projector.layout();
        if !self.is_filtered {
            let passband = |slot| match task {
                Task::Correct { is_new } if !is_new(slot) => Passband::Broad,
                _ => Passband::Whole,
            };
            // A power of two, so that no run of slots spans two view groups.
            let at_once = (RAYS_AT_ONCE / (layout.length / layout.views())).next_power_of_two();
            let slots = [layout.views(), at_once.clamp(2, VIEW_GROUP)];
            self.is_filtered = self.cursor.run(slots, stop, |slots| {
                if chosen(slots.start / VIEW_GROUP) {
                    put_lines(layout, slots.clone(), task, rays);
                    self.filter.apply(scanner, layout, &mut rays.residual, slots, &passband);
                }
            });
        }
        let reach = (self.filter.field_of_view(scanner, layout), !matches!(task, Task::Replace));
        self.is_filtered
            && volume_projector.back_project_filtered(
                &**projector,
                &rays.residual,
                reach,
                image,
                &|| stop.must_stop(),
            )
    }

    /// Under positivity, follows [`Self::advance`] for every slice.
    pub fn carry_negatives(problem: &mut Problem, slices: Range<usize>) {
        let columns = problem.projector.grid().columns;
        if problem.penalty.floor == 0.0 {
            parallel::each(problem.par_slices(slices), |slice| carry_negatives(slice, columns));
        }
    }
}

/// Puts the line integrals that are to be filtered in place of some slots' residual.
fn put_lines(layout: &Layout, slots: Range<usize>, task: Task, rays: &mut Rays) {
    let Rays { measured, residual, weight, .. } = rays;
    for band in &layout.bands {
        let strips = layout.par_strips(band, slots.clone(), residual).zip(slots.clone());
        parallel::each(strips, |(strip, slot)| {
            if matches!(task, Task::Replace) {
                return strip.copy_from_slice(&measured[layout.strip(band, slot)]);
            }
            for (residual, weight) in strip.iter_mut().zip(&weight[layout.strip(band, slot)]) {
                let misfit = if *weight > 0.0 { *residual / weight } else { 0.0 };
                *residual = misfit.clamp(-LONGEST_CORRECTION, LONGEST_CORRECTION);
            }
        });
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

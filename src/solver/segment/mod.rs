//! Segmentation into known densities, straight from the rays (Sauer and Bouman 1993, equation 21).
//!
//! ```text
//! give each voxel the density nearest to its first value
//! for each voxel, in four interlaced scans:
//!     take the density that lowers the cost most, if any does
//! ```
//!
//! The prior charges beta b for each pair of neighbors that differ. The cost is not convex, and
//! the result is a local minimum.

mod densities;
mod pass;
mod refine;

use std::ops::Range;

use densities::DensityTable;
use pass::InterlacedPass;
use refine::Refinement;
use tomostep_base::memory::filled;
use tomostep_base::{Result, ensure};
use tomostep_options::table::{CUTOFF, DENSITIES, POSITIVITY, REFINE_DENSITIES, SHARPNESS};
use tomostep_options::{Options, choices};
use tomostep_transmission::VolumeProjector;

use super::{
    Crop, Iteration, Labels, Method, Priors, Problem, ScanStatistics, Setting, Solver, StopToken,
};

/// The cost of a pair that differs, in nats, where noise hides the least contrast.
const LEAST_BETA: f64 = 2.0;

/// Larger values would overflow single precision.
const MOST_BETA: f64 = 1e30;
const MOST_DENSITY: f64 = 1e15;

pub(super) const METHOD: Method = Method {
    solver: choices::Solver::Segment,
    priors: Priors::Discrete,
    is_direct: false,
    settle,
    needs_columns: |_| true,
    labels: Some(Labels::Densities),
    bytes: Segmentation::bytes,
    build: |setting| Ok(Box::new(Segmentation::new(setting)?)),
};

fn settle(options: &mut Options, _: &ScanStatistics) -> Result<()> {
    let densities = options.numbers(DENSITIES);
    ensure!(
        densities.len() >= 2,
        Argument,
        "the solver segment needs two or more 'densities', such as 0,0.2,0.48; icd needs none"
    );
    ensure!(
        densities.iter().all(|density| density.abs() < MOST_DENSITY),
        Argument,
        "'densities' must be below 1e15"
    );
    ensure!(least_contrast(options) > 0.0, Argument, "'densities' names the same value twice");
    ensure!(
        densities.iter().all(|density| *density >= 0.0) || !options.flag(POSITIVITY),
        Argument,
        "'densities' holds a negative value; switch 'positivity' off to allow it"
    );
    // The paper's filter. A smoother start has smoother edges, and those are harder to shift.
    options.set_number(CUTOFF, options.number(CUTOFF).unwrap_or(1.0))
}

/// The automatic beta. It grows with the least contrast over the noise, or voxels would dither to
/// mimic partial ones.
pub fn beta(statistics: &ScanStatistics, options: &Options) -> f64 {
    let contrast_to_noise = f64::from(least_contrast(options)) * statistics.curvature.sqrt();
    (LEAST_BETA * contrast_to_noise.hypot(1.0) * (-options.value(SHARPNESS)).exp2()).min(MOST_BETA)
}

fn least_contrast(options: &Options) -> f32 {
    let densities = options.numbers(DENSITIES);
    let pairs = densities
        .iter()
        .enumerate()
        .flat_map(|(index, a)| densities[..index].iter().map(|b| (*a as f32 - *b as f32).abs()));
    pairs.fold(f32::INFINITY, f32::min)
}

#[derive(Clone, Copy)]
enum PassPhase {
    Gradient,
    Voxels,
    Refine,
}

struct Segmentation {
    table: DensityTable,
    /// Each voxel's place among the densities.
    labels: Vec<u32>,
    /// The data term's, at the start of the pass.
    negative_gradient: Vec<f32>,
    volume_projector: VolumeProjector,
    pass: InterlacedPass,
    refinement: Option<Refinement>,
    phase: PassPhase,
    squared_change: f64,
}

impl Segmentation {
    fn new(setting @ &Setting { projector, options, threads, .. }: &Setting) -> Result<Self> {
        Ok(Self {
            table: DensityTable::new(options.numbers(DENSITIES)),
            labels: filled(projector.grid().voxels(), densities::UNSET)?,
            negative_gradient: filled(projector.grid().voxels(), 0.0)?,
            volume_projector: VolumeProjector::new(projector, threads)?,
            pass: InterlacedPass::new(projector, threads)?,
            refinement: options
                .flag(REFINE_DENSITIES)
                .then(|| Refinement::new(setting))
                .transpose()?,
            phase: PassPhase::Gradient,
            squared_change: 0.0,
        })
    }

    fn bytes(setting @ &Setting { projector, options, threads, .. }: &Setting) -> usize {
        projector.grid().voxels() * (size_of::<u32>() + size_of::<f32>())
            + VolumeProjector::bytes(projector, threads)
            + InterlacedPass::bytes(projector, threads)
            + if options.flag(REFINE_DENSITIES) { Refinement::bytes(setting) } else { 0 }
    }

    /// Does a few milliseconds' work, and says whether that ends the pass.
    fn work(&mut self, problem: &mut Problem) -> bool {
        let Self {
            table, labels, negative_gradient, volume_projector, pass, squared_change, ..
        } = self;
        match (self.phase, &mut self.refinement) {
            (PassPhase::Gradient, _) => {
                if volume_projector.back_project(
                    &*problem.projector,
                    &problem.rays.residual,
                    negative_gradient,
                    || true,
                ) {
                    self.phase = PassPhase::Voxels;
                }
                false
            }
            (PassPhase::Refine, Some(refinement)) => {
                let change =
                    refinement.work(problem, volume_projector, table, labels, negative_gradient);
                change.inspect(|change| *squared_change += change).is_some()
            }
            (_, refinement) => {
                *squared_change += pass.work(problem, table.densities(), negative_gradient, labels);
                if pass.is_between_passes() {
                    self.phase = PassPhase::Refine;
                }
                pass.is_between_passes() && refinement.is_none()
            }
        }
    }
}

impl Solver for Segmentation {
    fn advance(&mut self, problem: &mut Problem, stop: &StopToken) -> Option<Iteration> {
        while !self.work(problem) {
            if stop.must_stop() {
                return None;
            }
        }
        self.phase = PassPhase::Gradient;
        Some(Iteration::new(std::mem::take(&mut self.squared_change), &problem.image, 1.0))
    }

    fn restart(&mut self, _: &mut Problem, _: bool) {
        self.volume_projector.rewind();
        self.pass.rewind();
        self.refinement.iter_mut().for_each(Refinement::rewind);
        (self.phase, self.squared_change) = (PassPhase::Gradient, 0.0);
    }

    fn round(&mut self, Problem { projector, image, .. }: &mut Problem, slices: Range<usize>) {
        let grid = projector.grid();
        // An image that the labels stand for keeps any refined densities.
        if slices.start == 0 && !self.table.describes(grid, &self.labels, image) {
            self.table.restore();
        }
        let voxels = slices.start * grid.pixels()..slices.end * grid.pixels();
        self.table.threshold(grid, &mut self.labels[voxels.clone()], &mut image[voxels]);
    }

    fn label(&self, _: &Problem, crop: Crop, out: &mut [u32]) {
        for (line, out) in out.chunks_exact_mut(crop.shape[2]).enumerate() {
            out.copy_from_slice(&self.labels[(crop.start_of)(line)..][..out.len()]);
        }
    }
}

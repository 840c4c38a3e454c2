//! What planning has decided, and what follows from it.

use std::sync::Arc;

use tomostep_base::warnings::Warnings;
use tomostep_geometry::Scanner;
use tomostep_options::Options;
use tomostep_options::choices::Init;
use tomostep_options::table::*;
use tomostep_scan::{Scan, Survey};
use tomostep_solver::{Aim, Method, Priors, ScanStatistics, Setting};
use tomostep_transmission::{Merging, Projector, SystemModel};

use super::automatic;
use super::extent::Extent;
use super::trial::SliceSetting;

/// A center that is yet to be found gets room to move by this share of the detector.
pub(super) const CENTER_PLAY: f64 = 0.1;

/// Voxels times views from which the cost of an FBP is estimated, and the view groups that give it.
const LARGE_FBP: usize = 1 << 31;
const LEAST_SAMPLED_GROUPS: usize = 3;

/// Pixels times views from which merged views serve an FBP that is the answer, and not only a start.
const LEAST_MERGED_FBP: usize = 1 << 29;

#[derive(Clone)]
pub(super) struct TransmissionPlan {
    pub scan: Scan,
    pub scanner: Scanner,
    pub model: &'static dyn SystemModel,
    pub survey: Arc<Survey>,
    pub statistics: ScanStatistics,
    pub extent: Extent,
    pub method: &'static Method,
    /// Tells what memory is needed. The engine makes its own, which a live scan may change.
    pub projector: Arc<dyn Projector>,
    pub options: Options,
    pub warnings: Warnings,
    /// If the views are still to come, the options as the caller left them.
    pub live: Option<Options>,
    /// Whether a large misfit must come of the scan, and not of a prior, a grid or a known fault.
    pub judges_fit: bool,
    /// As the [`Request`](super::Request) has it.
    pub follows_first_release: bool,
    /// What such a scan will choose its sharpness by.
    pub live_trial: Option<SliceSetting>,
    /// As [`Aim`] has it; 0 unless this is a slab.
    pub typical_squared_norm: f64,
}

impl TransmissionPlan {
    pub fn setting(&self) -> Setting<'_> {
        let Self { projector, options, .. } = self;
        Setting { projector: &**projector, options, threads: options.value(THREADS) as usize }
    }

    /// The rays of one view that are read.
    pub fn frame_length(&self) -> usize {
        self.extent.rows.len() * self.scanner.channels
    }

    pub fn starts_coarsely(&self) -> bool {
        let is_convex = !self.method.is_direct && self.method.priors != Priors::Discrete;
        self.extent.has_margin()
            && is_convex
            && self.options.is(Init::Fbp)
            && !self.follows_first_release
    }

    /// Projecting a large FBP only for its cost would take as long as making it. So the cost is
    /// estimated, from one view group in so many.
    pub fn cost_sampling(&self) -> usize {
        let projector = &*self.projector;
        let is_large = projector.grid().voxels() * projector.views() > LARGE_FBP;
        match self.method.is_direct && self.live.is_none() && is_large {
            true => (projector.view_groups() / LEAST_SAMPLED_GROUPS).max(1),
            false => 1,
        }
    }

    pub fn merging(&self, tolerance: f64) -> Merging {
        let work = self.extent.solved.pixels() * self.scanner.views();
        match self.method.is_direct {
            true if tolerance == 0.0 || work < LEAST_MERGED_FBP => Merging::Nowhere,
            false
                if tolerance >= Aim::LEAST_LOOSE_TOLERANCE
                    && automatic::takes_long_steps(&self.options) =>
            {
                Merging::Everywhere
            }
            _ => Merging::InFbp,
        }
    }

    pub fn has_proximal_term(&self) -> bool {
        self.options.value(PROXIMAL_WEIGHT) > 0.0
    }
}

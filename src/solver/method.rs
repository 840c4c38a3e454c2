//! What a transmission solver offers, and what it needs.

use std::ops::Range;

use tomostep_base::Result;
use tomostep_options::{Options, choices};
use tomostep_transmission::Projector;

use super::{Iteration, Problem, StopToken};

/// A solver with all its memory. None of these allocates.
pub trait Solver: Send + Sync {
    /// Works on the present iteration; `None` if `stop` stopped it first. Beta and the proximal
    /// term may differ from the last call.
    fn advance(&mut self, problem: &mut Problem, stop: &StopToken) -> Option<Iteration>;

    /// Starts anew, because the image, the rays or the angles have been replaced. `far` says that
    /// the image is nowhere near the data, as zero is.
    fn restart(&mut self, problem: &mut Problem, far: bool);

    /// Gives some slices of a new image the nearest values that the solver admits. All slices come
    /// in order, before the rays are fitted and before [`Self::restart`].
    fn round(&mut self, _problem: &mut Problem, _slices: Range<usize>) {}

    /// Whether it was stopped in the middle of a move, so that only some rays describe the image.
    fn is_in_mid_move(&self) -> bool {
        false
    }

    /// Labels each voxel of a crop, if the [`Method`] has labels.
    fn label(&self, _problem: &Problem, _window: Crop, _out: &mut [u32]) {}

    /// The same in memory of its own, if it has any to spare until its next call. With no problem,
    /// it gives the latest labels again.
    fn label_in_place(&mut self, _problem: Option<&Problem>, _window: Crop) -> Option<&[u32]> {
        None
    }
}

/// The part of the image that the caller sees.
#[derive(Clone, Copy)]
pub struct Crop<'a> {
    pub shape: [usize; 3],
    /// Where each of its lines starts in the image.
    pub start_of: &'a dyn Fn(usize) -> usize,
}

/// What a solver is built for.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub projector: &'a dyn Projector,
    pub options: &'a Options,
    pub threads: usize,
}

/// What the data say of the image, for choosing a prior.
#[derive(Clone, Copy, Debug)]
pub struct ScanStatistics {
    /// The object's typical attenuation.
    pub attenuation: f64,
    /// About the sum of a typical slice's squared voxels.
    pub slice_energy: f64,
    /// The photons in a typical ray through the object.
    pub photons: f64,
    /// The data term's curvature in a typical voxel of the object: the 1993 paper's theta2.
    pub curvature: f64,
    /// Whether counts are so low that their logarithm is biased.
    pub is_starved: bool,
    /// Whether a wide range of directions has no view.
    pub lacks_wedge: bool,
    /// Whether a narrower range has none, or the rays all rise as in laminography.
    pub lacks_directions: bool,
    /// Whether the object is wider than the detector.
    pub is_truncated: bool,
    /// The steps of `sharpness` that a trial on the scan asks for.
    pub sharpness: f64,
    /// The mean square of the line integrals, each over its variance.
    pub signal: f64,
    /// The views that see a slice, over the channels.
    pub views_a_channel: f64,
    /// Voxels times views, for the whole scan.
    pub work: f64,
}

/// One value of the option `solver`.
pub struct Method {
    pub solver: choices::Solver,
    pub priors: Priors,
    /// Whether the start is already the answer.
    pub is_direct: bool,
    /// Refuses options that it cannot serve, and settles its own automatic ones. The likelihood
    /// and the prior are settled before; beta and the tolerance after, unless it sets them.
    pub settle: fn(&mut Options, &ScanStatistics) -> Result<()>,
    /// Whether it moves single voxels, along their columns of A.
    pub needs_columns: fn(&Options) -> bool,
    pub labels: Option<Labels>,
    pub bytes: fn(&Setting) -> usize,
    pub build: fn(&Setting) -> Result<Box<dyn Solver>>,
}

/// The priors that a solver is made for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Priors {
    Convex,
    /// Total variation, and those near it. Flat regions then move as one.
    TotalVariation,
    /// Its own, over images that take only the given densities.
    Discrete,
}

/// What a solver's labels stand for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Labels {
    /// Connected segments, numbered within the piece that is solved.
    Segments,
    /// Places in the list of densities, which mean the same in every slab.
    Densities,
}

//! What a transmission solver offers, and the list of them.

use std::ops::Range;

use super::{Iteration, Pace, Problem, fbp, gca, gradient, icd, multigrid, sbo, segment};
use crate::error::{Result, error};
use crate::geometry::Scanner;
use crate::model::transmission::Projector;
use crate::options::Options;

const METHODS: &[Method] = &[
    fbp::METHOD,
    icd::METHOD,
    sbo::METHOD,
    segment::METHOD,
    multigrid::METHOD,
    gca::METHOD,
    gradient::CONJUGATE,
    gradient::STEEPEST,
];

/// A solver with all its memory. None of these allocates.
pub(crate) trait Solver: Send + Sync {
    /// Works on the present iteration; `None` if `pace` stopped it first. Beta and the proximal
    /// term may differ from the last call.
    fn advance(&mut self, problem: &mut Problem, pace: &Pace) -> Option<Iteration>;

    /// Starts anew, because the image, the rays or the angles have been replaced. `far` says that
    /// the image is nowhere near the data, as zero is.
    fn restart(&mut self, problem: &mut Problem, far: bool);

    /// Labels each voxel of a window, if [`Method::has_labels`].
    fn label(&self, _problem: &Problem, _window: Window, _out: &mut [u32]) {}
}

/// The part of the image that the caller sees.
#[derive(Clone, Copy)]
pub(crate) struct Window<'a> {
    pub shape: [usize; 3],
    /// Where each of its lines starts in the image.
    pub start_of: &'a dyn Fn(usize) -> usize,
}

/// What a solver is built for.
pub(crate) struct Setting<'a> {
    pub scanner: &'a Scanner,
    /// The detector rows that are solved.
    pub rows: Range<usize>,
    pub projector: &'a Projector,
    pub options: &'a Options,
    pub threads: usize,
}

/// What the data say of the image, for choosing a prior.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Evidence {
    /// The object's typical attenuation.
    pub attenuation: f64,
    /// The photons in a typical ray through the object.
    pub photons: f64,
    /// The data term's curvature in a typical voxel of the object: the 1993 paper's theta2.
    pub curvature: f64,
    /// Whether counts are so low that their logarithm is biased.
    pub is_starved: bool,
    /// Whether a wide range of directions has no view.
    pub lacks_wedge: bool,
}

/// One value of the option `solver`.
pub(crate) struct Method {
    pub name: &'static str,
    /// Refuses options that it cannot serve, and settles its own automatic ones. The likelihood
    /// and the prior are settled before; beta and the tolerance after, unless it sets them.
    pub settle: fn(&mut Options, &Evidence) -> Result<()>,
    /// Whether it needs every slice in a slab of its own.
    pub lone_slices: fn(&Options) -> bool,
    pub has_labels: bool,
    pub bytes: fn(&Setting) -> usize,
    pub build: fn(&Setting) -> Result<Box<dyn Solver>>,
}

impl Method {
    /// Whether the start is already the answer.
    pub fn is_direct(&self) -> bool {
        self.name == fbp::METHOD.name
    }

    pub fn named(name: &str) -> Result<&'static Self> {
        let found = METHODS.iter().find(|method| method.name == name);
        found
            .ok_or_else(|| error!(Unsupported, "there is no solver '{name}' for transmission data"))
    }
}

//! What a session asks of a system model and its solver.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use tomostep_base::{Result, error};
use tomostep_geometry::Grid;
use tomostep_options::Options;
use tomostep_scan::Scan;
use tomostep_scan::live::Inbox;
use tomostep_solver::{Iteration, Labels, StopToken};

use super::Watch;

/// A problem whose automatic options are settled and whose memory is not yet taken.
pub(crate) trait Plan: Any + Send + Sync {
    /// The grid of the image that the caller sees.
    fn grid(&self) -> Grid;

    /// The bytes that [`Self::build`] will take.
    fn memory(&self) -> u64;

    /// Takes all memory, reads the data and makes the first image. Runs on the worker threads.
    fn build(&self, options: &Options, watch: &Watch) -> Result<Box<dyn Engine>>;

    /// The same plan with no hold on files or lent memory; `None` if it has none.
    fn closed(&self) -> Option<Arc<dyn Plan>> {
        None
    }

    /// The detector rows that are read; for light, the detectors.
    fn rows(&self) -> Range<usize>;

    /// The same plan for some of its slices, read from `scan`.
    fn slab(&self, _slices: Range<usize>, _scan: Scan) -> Result<Box<dyn Plan>> {
        Err(error!(Unsupported, "only a transmission scan has slabs"))
    }

    /// What the solver's labels stand for, if it makes any.
    fn labels(&self) -> Option<Labels> {
        None
    }

    /// The data term's curvature at an in-plane frequency of one radian a pixel.
    fn data_curvature(&self) -> f64 {
        0.0
    }
}

/// The state of a live scan, as a step finds it.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    /// All the views so far.
    pub views: u64,
    /// Whether this step changed the problem.
    pub has_news: bool,
    /// False if the step was stopped first.
    pub is_taken_in: bool,
    /// Whether nothing more will come.
    pub is_last: bool,
    /// Whether the prior is yet to be settled, so that no image is final.
    pub is_provisional: bool,
}

/// How well an image does.
#[derive(Clone, Copy)]
pub(crate) struct Fit {
    pub cost: f64,
    /// The weighted residual over what noise alone would leave; NaN if that is not known.
    pub misfit: f64,
}

/// A prepared problem. Buffers come with their lengths checked. Nothing here allocates, other
/// than the projections and errors; all but the reads run on the worker threads.
pub(crate) trait Engine: Any + Send + Sync {
    /// Works on the present iteration; `None` if `stop` stopped it first.
    fn advance(&mut self, stop: &StopToken) -> Result<Option<(Iteration, Fit)>>;

    /// Where frames are pushed, if the problem is live.
    fn inbox(&self) -> Option<&Arc<Inbox>> {
        None
    }

    /// Takes in what has been pushed, and chooses the automatic `options` again. Comes before each
    /// [`Self::advance`]; `None` unless the problem is live.
    fn take_in(&mut self, _options: &mut Options, _pace: &StopToken) -> Result<Option<Arrival>> {
        Ok(None)
    }

    /// Finishes any new image that has been called for, and judges it. `None` if `stop` stopped it
    /// first; this or [`Self::advance`] then goes on from there.
    fn fit(&mut self, stop: &StopToken) -> Option<Fit>;

    /// Tells what is doubtful about a run that has converged with this misfit.
    fn conclude(&mut self, _misfit: f64) {}

    /// Takes up the options of the cost that may change between steps.
    fn retune(&mut self, options: &Options);

    /// Puts the rotation axis on another channel.
    fn move_center(&mut self, _center: f64) -> Result<()> {
        Err(error!(Unsupported, "only a transmission geometry has a 'center'"))
    }

    /// Forgets the run so far, and calls for a first image unless the present one is to be kept.
    fn reset(&mut self, keep_image: bool) -> Result<()>;

    /// Reads the scan of another plan in place of its own. [`Self::reset`] must follow.
    fn replace_scan(&mut self, _plan: &dyn Plan) -> Result<()> {
        Err(error!(Unsupported, "only a transmission session takes another scan"))
    }

    fn read_image(&self, out: &mut [f32]);

    /// Whole slices, from `first` on. An image of one slice needs no more than the default.
    fn read_slices(&self, _first: usize, out: &mut [f32]) {
        self.read_image(out);
    }

    /// Voxels of one row, from a (slice, row, column) on.
    fn read_voxels(&self, first: [usize; 3], out: &mut [f32]);

    /// [`Self::fit`] must follow.
    fn set_image(&mut self, image: &[f32]) -> Result<()>;

    /// The detector's offsets, (row, channel, 2 parts); empty if the model has none.
    fn ring_offsets(&self) -> Vec<f32> {
        Vec::new()
    }

    /// Takes up [`Self::ring_offsets`], if the model has any. [`Self::set_image`] must follow.
    fn set_ring_offsets(&mut self, _offsets: &[f32]) -> Result<()> {
        Ok(())
    }

    /// The measurements that an image would give, in the geometry's shape.
    fn project(&mut self, image: &[f32], out: &mut [f32]) -> Result<()>;

    fn back_project(&mut self, _measurements: &[f32], _out: &mut [f32]) -> Result<()> {
        Err(error!(Unsupported, "only a transmission geometry has a back projection"))
    }

    fn set_proximal_image(&mut self, _image: &[f32]) -> Result<()> {
        Err(error!(Unsupported, "only a transmission session takes a proximal image"))
    }

    fn has_labels(&self) -> bool {
        false
    }

    /// Called only if [`Self::has_labels`].
    fn read_labels(&mut self, _out: &mut [u32]) {}

    /// The labels, if there is room for them until the next step. Unless `is_first`, they are those
    /// of the last call.
    fn lend_labels(&mut self, _is_first: bool) -> Option<&[u32]> {
        None
    }

    /// Each ray's residual in units of its noise, as (view, channel), in the middle one of the rows
    /// that are read. NaN where a ray has no weight. Allocates.
    fn residual_sinogram(&self) -> Option<Vec<f32>> {
        None
    }

    /// Rays that measured nothing above the dark, and rays that could not be used.
    fn doubtful_rays(&self) -> (u64, u64) {
        (0, 0)
    }
}

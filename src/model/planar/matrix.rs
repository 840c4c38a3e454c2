//! The planar system matrix, applied to one tile in one group of views at a time.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use tomostep_base::simd::*;
use tomostep_base::{Result, ensure};
use tomostep_geometry::Beam;
use tomostep_transmission::{
    Block, Layout, Merging, SliceGroup, Specification, TILE, TileValues, Weighting,
};

use super::footprint::{Fan, Optics, ViewGroup};
use super::kernel::slices::Prefetch;
use super::kernel::{TileWindow, slices, views};
use super::layout::arrange;

/// The grid may reach this share of the way from the axis to a fan's source.
const MOST_NEARNESS: f64 = 0.98;

pub(super) struct Matrix {
    pub specification: Specification,
    pub layout: Layout,
    pub groups: Vec<SliceGroup>,
    pub optics: Optics,
    /// The cosines and sines of the slots' angles, for each view group.
    pub directions: Vec<[Lanes; 2]>,
    /// For each view group, whether it takes part.
    pub chosen: Vec<bool>,
    pub merging: Merging,
    /// No tile is seen by more channels of one view than this.
    pub widest: usize,
    /// Nor any one pixel by more than this.
    pub widest_pixel: usize,
}

/// Where the projection into one view group goes.
pub(super) enum Target<'a> {
    /// The slots of a sinogram.
    Slots(&'a mut [f32]),
    /// The channels of each slot that see the tile, which stay in the nearest cache.
    Window {
        /// `[slot][channel of the window][lane]`; overwritten, and padded with 0 to whole vectors.
        rays: &'a mut [f32],
        /// The slots of two sinograms that these rays are about to meet.
        bound_for: [&'a [f32]; 2],
    },
}

impl Matrix {
    pub fn new(specification: Specification) -> Result<Self> {
        let (layout, groups) = arrange(&specification);
        let Specification { scanner, grid, .. } = &specification;
        let scale = grid.pixel_size / scanner.channel_at_axis();
        let (mut fan, mut greatest_scale) = (None, scale);
        if let Beam::Fan { source_distance, curved, .. } = scanner.beam {
            let nearness = (grid.reach() + grid.pixel_size) / source_distance;
            ensure!(
                nearness < MOST_NEARNESS,
                Argument,
                "the grid reaches {:.4} from the axis, too near the source at {source_distance}; \
                 check 'source-distance', or choose a smaller 'size' or 'pixel-size'",
                grid.reach()
            );
            greatest_scale /= (1.0 - nearness) * (1.0 - nearness * nearness);
            let source_distance = (source_distance / grid.pixel_size) as f32;
            fan = Some(Fan { source_distance, curved, for_fbp: false });
        }
        let channels = |pixels: usize, spare: usize| {
            let width = pixels as f64 * SQRT_2 * greatest_scale + scanner.strip_width;
            (width.ceil() as usize).saturating_add(spare).min(layout.stride)
        };
        let mut matrix = Self {
            optics: Optics {
                pixel_size: grid.pixel_size as f32,
                scale: scale as f32,
                strip_width: scanner.strip_width as f32,
                fan,
            },
            directions: vec![[[0.0; LANES]; 2]; layout.views().div_ceil(LANES)],
            chosen: vec![true; layout.views().div_ceil(LANES)],
            merging: Merging::Nowhere,
            widest: channels(TILE, 4),
            widest_pixel: channels(1, 2),
            layout,
            groups,
            specification,
        };
        for view in 0..matrix.layout.views() {
            matrix.set_angle(view, matrix.specification.scanner.angles[view]);
        }
        Ok(matrix)
    }

    /// The view groups that take part, from `first` on.
    #[inline(always)]
    pub fn chosen_from(&self, first: usize) -> impl Iterator<Item = usize> {
        (first..self.chosen.len()).filter(|&index| self.chosen[index])
    }

    pub fn set_angle(&mut self, view: usize, angle: f64) {
        let slot = self.layout.slots[view];
        // The last view also fills the lanes that are left over.
        let end = if slot + 1 == self.layout.views() { LANES } else { slot % LANES + 1 };
        let [cos, sin] = &mut self.directions[slot / LANES];
        cos[slot % LANES..end].fill(angle.cos() as f32);
        sin[slot % LANES..end].fill(angle.sin() as f32);
    }

    #[inline(always)]
    pub fn view_group<S: Simd>(&self, simd: S, slice_group: usize, index: usize) -> ViewGroup<S> {
        let [cos, sin] = &self.directions[index];
        ViewGroup {
            optics: self.optics,
            cos: load(simd, cos),
            sin: load(simd, sin),
            center: self.layout.bands[slice_group].center,
            views: (self.layout.views() - index * LANES).min(LANES),
        }
    }

    /// The (x, y) of the middle of the first 2 x 2 pixels, in pixels.
    #[inline(always)]
    pub fn origin(&self) -> [f32; 2] {
        let grid = &self.specification.grid;
        let [x, y] = grid.position(0.5, 0.5);
        [(x / grid.pixel_size) as f32, (y / grid.pixel_size) as f32]
    }

    #[inline(always)]
    pub fn window<'a, S: Simd>(
        &self,
        simd: S,
        block: Block<'a>,
        view_group: usize,
        weighting: Weighting,
    ) -> TileWindow<'a, S> {
        let views = self.view_group(simd, block.group, view_group).weighted(weighting);
        TileWindow::new(views, block.tile, self.origin(), self.layout.stride, self.widest)
    }

    /// The floats for each slot of a [`Target::Window`].
    pub fn window_pitch(&self, lanes: usize) -> usize {
        (self.widest * lanes).next_multiple_of(LANES)
    }

    /// Adds some view groups to `values`, with slices in the lanes.
    #[inline(always)]
    pub fn back_project_slices<S: Simd, const UNIFORM: bool>(
        &self,
        simd: S,
        ((block, weighting), view_groups): ((Block, Weighting), Range<usize>),
        sinograms: [&[f32]; 2],
        values: &mut TileValues,
        scratch: &mut [Lanes],
    ) {
        let stride = self.layout.stride;
        let rays = sinograms[0].as_chunks::<LANES>().0;
        let Some(first) = self.chosen_from(view_groups.start).next() else { return };
        let mut next = self.window(simd, block, first, weighting);
        for view_group in self.chosen_from(first).take_while(|it| view_groups.contains(it)) {
            let slots = &rays[view_group * LANES * stride..];
            let (window, coming) =
                (next, self.chosen_from(view_group + 1).next().unwrap_or(view_group));
            next = self.window(simd, block, coming, weighting);
            let start = coming * LANES * stride * LANES;
            let wanted = [&sinograms[0][start..], sinograms[1].get(start..).unwrap_or_default()];
            let (ahead, offsets) =
                (Prefetch::new(&next, wanted, stride), ramp(simd) * stride as f32);
            slices::back_project::<S, UNIFORM>(&window, slots, offsets, values, &ahead, scratch);
        }
    }

    /// The same for a lone slice, with views in the lanes until they are summed into the first.
    #[inline(always)]
    pub fn back_project_lone<S: Simd, const UNIFORM: bool>(
        &self,
        simd: S,
        ((block, weighting), view_groups): ((Block, Weighting), Range<usize>),
        sinograms: [&[f32]; 2],
        values: &mut TileValues,
        scratch: &mut [Lanes],
    ) {
        let stride = self.layout.stride;
        let Some(first) = self.chosen_from(view_groups.start).next() else { return };
        let mut next = self.window(simd, block, first, weighting);
        for view_group in self.chosen_from(first).take_while(|it| view_groups.contains(it)) {
            let slots = &sinograms[0][view_group * LANES * stride..];
            let (window, coming) =
                (next, self.chosen_from(view_group + 1).next().unwrap_or(view_group));
            next = self.window(simd, block, coming, weighting);
            for sinogram in sinograms {
                let wanted = sinogram.get(coming * LANES * stride..).unwrap_or_default();
                views::prefetch_window(&next, wanted, stride);
            }
            views::back_project::<S, UNIFORM>(&window, slots, stride, values, scratch);
        }
        for pixel in values.0.as_flattened_mut() {
            let sum = load(simd, pixel).reduce_sum();
            *pixel = [0.0; LANES];
            pixel[0] = sum;
        }
    }

    /// Returns the first channel that sees the tile in each slot, and how many do.
    pub fn project_to(
        &self,
        target: Target,
        block: Block,
        view_group: usize,
        values: &TileValues,
        scratch: &mut [Lanes],
    ) -> ([i32; LANES], usize) {
        let (isa, place) = (self.specification.isa, (block, view_group));
        match self.optics.is_uniform() {
            true => {
                vectorized!(isa, simd => self.project_with::<_, true>(simd, target, place, values, scratch))
            }
            false => {
                vectorized!(isa, simd => self.project_with::<_, false>(simd, target, place, values, scratch))
            }
        }
    }

    #[inline(always)]
    fn project_with<S: Simd, const UNIFORM: bool>(
        &self,
        simd: S,
        target: Target,
        (block, view_group): (Block, usize),
        values: &TileValues,
        scratch: &mut [Lanes],
    ) -> ([i32; LANES], usize) {
        let window = &self.window(simd, block, view_group, Weighting::Adjoint);
        let (lanes, stride) = (self.groups[block.group].lanes, self.layout.stride);
        let (rays, pitch, skipped, wanted) = match target {
            Target::Slots(rays) => (rays, stride, splat(simd, 0.0), [&[][..]; 2]),
            Target::Window { rays, bound_for } => {
                for slot in rays.chunks_exact_mut(self.window_pitch(lanes)).take(LANES) {
                    slot[..(window.width * lanes).next_multiple_of(LANES)].fill(0.0);
                }
                (rays, self.window_pitch(lanes) / lanes, window.first, bound_for)
            }
        };
        if lanes == LANES {
            let offsets = ramp(simd).mul_sub(pitch as f32, skipped);
            let (rays, ahead) = (rays.as_chunks_mut().0, Prefetch::new(window, wanted, stride));
            slices::project::<S, UNIFORM>(window, values, rays, offsets, &ahead, scratch);
        } else {
            for sinogram in wanted {
                views::prefetch_window(window, sinogram, stride);
            }
            views::project::<S, UNIFORM>(window, values, (rays, pitch), skipped, scratch);
        }
        (window.first_channels(), window.width)
    }
}

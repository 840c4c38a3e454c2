//! The system matrix A of a scanner and a grid, applied to one tile at a time.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use tomostep_base::simd::*;
use tomostep_base::{Result, ensure};
use tomostep_geometry::{Beam, Grid, Scanner};

use super::kernel::slices::Fetch;
use super::kernel::{ROOM, Sight, slices, views};
use super::shadow::{Fan, Group, Optics};
use super::{Layout, Slab, TILE, Tile, TileValues};

#[derive(Clone)]
pub struct Projector {
    pub isa: Isa,
    pub grid: Grid,
    pub layout: Layout,
    pub(super) optics: Optics,
    /// The cosines and sines of the slots' angles, for each group of 16.
    directions: Vec<[Lanes; 2]>,
    /// No tile is seen by more channels of one view than this.
    pub(super) widest: usize,
    /// Nor any one pixel by more than this.
    pub(super) widest_pixel: usize,
}

/// Where a projection goes.
pub(super) enum Target<'a> {
    /// The slots of a sinogram.
    Slots(&'a mut [f32]),
    Band {
        /// For each slot, rays that are overwritten, and padded with 0 to whole vectors.
        rays: &'a mut [f32],
        /// Which channels those are.
        spans: &'a mut [Range<usize>; LANES],
        /// The slots of two sinograms that the band is about to meet.
        bound_for: [&'a [f32]; 2],
    },
}

impl Projector {
    /// Projectors that share a layout share their sinograms too, whatever their grids.
    pub fn new(isa: Isa, scanner: &Scanner, layout: Layout, grid: Grid) -> Result<Self> {
        let scale = grid.pixel_size / scanner.channel_at_axis();
        let (mut fan, mut greatest_scale) = (None, scale);
        if let Beam::Fan { source_distance, curved, .. } = scanner.beam {
            let nearness = (grid.reach() + grid.pixel_size) / source_distance;
            ensure!(
                nearness < 0.98,
                Argument,
                "the grid reaches {:.4} from the axis, too near the source at {source_distance}; \
                 check 'source-distance', or choose a smaller 'size' or 'pixel-size'",
                grid.reach()
            );
            greatest_scale /= (1.0 - nearness) * (1.0 - nearness * nearness);
            fan = Some(Fan {
                source_distance: (source_distance / grid.pixel_size) as f32,
                curved,
                for_fbp: false,
            });
        }
        let channels = |pixels: usize, spare: usize| {
            let width = pixels as f64 * SQRT_2 * greatest_scale + scanner.strip_width;
            (width.ceil() as usize).saturating_add(spare).min(layout.stride)
        };
        let mut projector = Self {
            isa,
            grid,
            optics: Optics {
                pixel_size: grid.pixel_size as f32,
                scale: scale as f32,
                strip_width: scanner.strip_width as f32,
                fan,
            },
            directions: vec![[[0.0; LANES]; 2]; layout.views.div_ceil(LANES)],
            widest: channels(TILE, 4),
            widest_pixel: channels(1, 2),
            layout,
        };
        for (view, angle) in scanner.angles.iter().enumerate() {
            projector.set_angle(view, *angle);
        }
        Ok(projector)
    }

    /// Turns a view to the angle that was measured. It keeps its slot.
    pub fn set_angle(&mut self, view: usize, angle: f64) {
        let slot = self.layout.slots[view];
        let end = if slot + 1 == self.layout.views { LANES } else { slot % LANES + 1 };
        let [cos, sin] = &mut self.directions[slot / LANES];
        cos[slot % LANES..end].fill(angle.cos() as f32);
        sin[slot % LANES..end].fill(angle.sin() as f32);
    }

    /// Makes a fan's back projection weigh pixels as FBP must, or as the adjoint does again.
    pub fn weigh_for_fbp(&mut self, for_fbp: bool) {
        if let Some(fan) = &mut self.optics.fan {
            fan.for_fbp = for_fbp;
        }
    }

    /// Groups of 16 slots.
    pub fn groups(&self) -> usize {
        self.directions.len()
    }

    #[inline(always)]
    pub(super) fn group<S: Simd>(&self, simd: S, slab: &Slab, group: usize) -> Group<S> {
        let [cos, sin] = &self.directions[group];
        let views = (self.layout.views - group * LANES).min(LANES);
        Group {
            optics: self.optics,
            cos: load(simd, cos),
            sin: load(simd, sin),
            center: slab.center,
            views,
        }
    }

    /// The (x, y) of the middle of the first block, in pixels.
    pub(super) fn origin(&self) -> [f32; 2] {
        self.grid.position(0.5, 0.5).map(|length| (length / self.grid.pixel_size) as f32)
    }

    #[inline(always)]
    fn sight<'a, S: Simd>(
        &self,
        simd: S,
        slab: &Slab,
        tile: &'a Tile,
        group: usize,
    ) -> Sight<'a, S> {
        Sight::new(
            self.group(simd, slab, group),
            tile,
            self.origin(),
            self.layout.stride,
            self.widest,
        )
    }

    /// The floats for each slot of a band.
    pub(super) fn band_pitch(&self, slab: &Slab) -> usize {
        (self.widest * slab.lanes).next_multiple_of(LANES)
    }

    /// The scratch that the functions below need.
    pub(super) fn scratch_floats(&self) -> usize {
        (ROOM + self.widest) * LANES
    }

    /// Sets `values` to the back projection of a slab's first sinogram, whose outermost guards are
    /// 0. The same rays of the second, which may be empty, are fetched into the cache meanwhile.
    pub(super) fn back_project_tile(
        &self,
        slab: &Slab,
        tile: &Tile,
        sinograms: [&[f32]; 2],
        values: &mut TileValues,
        scratch: &mut [Lanes],
    ) {
        *values = TileValues::ZERO;
        match (slab.lanes, self.optics.is_uniform()) {
            (1, true) => {
                vectorized!(self.isa, simd => self.back_project_slice::<_, true>(simd, slab, tile, sinograms, values, scratch))
            }
            (1, false) => {
                vectorized!(self.isa, simd => self.back_project_slice::<_, false>(simd, slab, tile, sinograms, values, scratch))
            }
            (_, true) => {
                vectorized!(self.isa, simd => self.back_project_slab::<_, true>(simd, slab, tile, sinograms, values, scratch))
            }
            (_, false) => {
                vectorized!(self.isa, simd => self.back_project_slab::<_, false>(simd, slab, tile, sinograms, values, scratch))
            }
        }
    }

    #[inline(always)]
    fn back_project_slab<S: Simd, const UNIFORM: bool>(
        &self,
        simd: S,
        slab: &Slab,
        tile: &Tile,
        sinograms: [&[f32]; 2],
        values: &mut TileValues,
        scratch: &mut [Lanes],
    ) {
        let stride = self.layout.stride;
        let rays = sinograms[0].as_chunks::<LANES>().0;
        let mut next = self.sight(simd, slab, tile, 0);
        for (group, slots) in rays.chunks(LANES * stride).enumerate() {
            let (sight, coming) = (next, (group + 1).min(self.groups() - 1));
            next = self.sight(simd, slab, tile, coming);
            let start = coming * LANES * stride * LANES;
            let wanted = [&sinograms[0][start..], sinograms[1].get(start..).unwrap_or_default()];
            let fetch = Fetch::new(&next, wanted, stride);
            slices::back_project::<S, UNIFORM>(
                &sight,
                slots,
                ramp(simd) * stride as f32,
                values,
                &fetch,
                scratch,
            );
        }
    }

    #[inline(always)]
    fn back_project_slice<S: Simd, const UNIFORM: bool>(
        &self,
        simd: S,
        slab: &Slab,
        tile: &Tile,
        sinograms: [&[f32]; 2],
        values: &mut TileValues,
        scratch: &mut [Lanes],
    ) {
        let stride = self.layout.stride;
        let mut next = self.sight(simd, slab, tile, 0);
        for (group, slots) in sinograms[0].chunks(LANES * stride).enumerate() {
            let (sight, coming) = (next, (group + 1).min(self.groups() - 1));
            next = self.sight(simd, slab, tile, coming);
            for sinogram in sinograms {
                views::fetch(
                    &next,
                    sinogram.get(coming * LANES * stride..).unwrap_or_default(),
                    stride,
                );
            }
            views::back_project::<S, UNIFORM>(&sight, slots, stride, values, scratch);
        }
        for pixel in values.0.as_flattened_mut() {
            let sum = load(simd, pixel).reduce_sum();
            *pixel = [0.0; LANES];
            pixel[0] = sum;
        }
    }

    /// Projects `values` in one group of views; `target` holds that group's slots alone.
    pub(super) fn project_tile(
        &self,
        slab: &Slab,
        tile: &Tile,
        group: usize,
        values: &TileValues,
        target: Target,
        scratch: &mut [Lanes],
    ) {
        match self.optics.is_uniform() {
            true => {
                vectorized!(self.isa, simd => self.project_group::<_, true>(&self.sight(simd, slab, tile, group), slab, values, target, scratch))
            }
            false => {
                vectorized!(self.isa, simd => self.project_group::<_, false>(&self.sight(simd, slab, tile, group), slab, values, target, scratch))
            }
        }
    }

    #[inline(always)]
    fn project_group<S: Simd, const UNIFORM: bool>(
        &self,
        sight: &Sight<S>,
        slab: &Slab,
        values: &TileValues,
        target: Target,
        scratch: &mut [Lanes],
    ) {
        let (simd, firsts) = (sight.first.simd, sight.first_channels());
        let (rays, pitch, skipped, wanted) = match target {
            Target::Slots(rays) => (rays, self.layout.stride, splat(simd, 0.0), [&[][..]; 2]),
            Target::Band { rays, spans, bound_for } => {
                let slots = rays.chunks_exact_mut(self.band_pitch(slab));
                for ((slot, span), first) in slots.zip(spans).zip(firsts) {
                    *span = first as usize..first as usize + sight.width;
                    slot[..(sight.width * slab.lanes).next_multiple_of(LANES)].fill(0.0);
                }
                (rays, self.band_pitch(slab) / slab.lanes, sight.first, bound_for)
            }
        };
        if slab.lanes == LANES {
            let offsets = ramp(simd).mul_sub(pitch as f32, skipped);
            let fetch = Fetch::new(sight, wanted, self.layout.stride);
            return slices::project::<S, UNIFORM>(
                sight,
                values,
                rays.as_chunks_mut().0,
                offsets,
                &fetch,
                scratch,
            );
        }
        for sinogram in wanted {
            views::fetch(sight, sinogram, self.layout.stride);
        }
        views::project::<S, UNIFORM>(sight, values, (rays, pitch), skipped, scratch);
    }
}

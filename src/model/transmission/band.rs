//! The rays that see one tile.

use std::ops::Range;

use super::projector::Target;
use super::{Projector, Rays, RaysMut, Slab, Tile, TileValues};
use crate::error::Result;
use crate::memory::{Floats, filled};
use crate::simd::*;

/// Room for the projection of a tile, kept apart until it is added to the rays.
pub(crate) struct Band {
    /// For each slot, the guards and channels that see the tile.
    spans: Vec<Range<u32>>,
    /// `[slot][channel of the span][lane]`
    projection: Floats,
    scratch: Floats,
}

impl Band {
    pub fn new(projector: &Projector) -> Result<Self> {
        Ok(Self {
            spans: filled(projector.layout.views, 0..0)?,
            projection: Floats::zeros(Self::floats(projector))?,
            scratch: Floats::zeros(projector.scratch_floats())?,
        })
    }

    pub fn bytes(projector: &Projector) -> usize {
        (Self::floats(projector) + projector.scratch_floats() + 2 * projector.layout.views)
            * size_of::<f32>()
    }

    fn floats(projector: &Projector) -> usize {
        projector.layout.views * projector.band_pitch(&projector.layout.slabs[0])
    }

    /// Sets `values` to the back projection of the residual.
    pub fn back_project(
        &mut self,
        projector: &Projector,
        slab: &Slab,
        tile: &Tile,
        rays: &Rays,
        values: &mut TileValues,
    ) {
        projector.back_project_tile(
            slab,
            tile,
            [&rays.residual, &rays.weight],
            values,
            self.scratch.lanes_mut(),
        );
    }

    /// Takes the projection of `values`, which are 0 outside the support.
    pub fn project(
        &mut self,
        projector: &Projector,
        slab: &Slab,
        tile: &Tile,
        values: &TileValues,
    ) {
        let groups = self.projection.chunks_mut(LANES * projector.band_pitch(slab));
        for (group, (rays, spans)) in groups.zip(self.spans.chunks_mut(LANES)).enumerate() {
            projector.project_tile(
                slab,
                tile,
                group,
                values,
                Target::Band(rays, spans),
                self.scratch.lanes_mut(),
            );
        }
    }

    /// Adds `factor` times the projection to the line integrals of some slots, whose rays alone
    /// `rays` holds. Returns the change in their cost.
    pub fn add_to(
        &self,
        projector: &Projector,
        slab: &Slab,
        slots: Range<usize>,
        rays: &mut RaysMut,
        factor: f32,
    ) -> f64 {
        let (lanes, stride) = (slab.lanes, projector.layout.stride);
        let place = |slot: usize| {
            let span = &self.spans[slot];
            let start = ((slot - slots.start) * stride + span.start as usize) * lanes;
            start..start + span.len() * lanes
        };
        vectorized!(projector.isa, simd => {
            let mut change = Sum::new(simd);
            for slot in slots.clone() {
                let growth = &self.projection[slot * projector.band_pitch(slab)..][..place(slot).len().next_multiple_of(LANES)];
                change.add(rays.grow(simd, place(slot).start, growth, factor));
            }
            change.total()
        })
    }
}

//! The rays that see one tile.

use std::ops::Range;

use tomostep_base::Result;
use tomostep_base::memory::Floats;
use tomostep_base::simd::*;

use super::projector::Target;
use super::{Projector, RaysMut, Slab, Tile, TileValues};

/// Room for a tile's projection in one group of views: small enough to stay in the nearest cache
/// until it is added to the rays.
pub struct Band {
    /// For each slot, the guards and channels that see the tile.
    spans: [Range<usize>; LANES],
    /// `[slot][channel of the span][lane]`
    projection: Floats,
    scratch: Floats,
}

/// A change to the pixels of a tile; 0 outside the support.
#[derive(Clone, Copy)]
pub struct Move<'a> {
    pub slab: &'a Slab,
    pub tile: &'a Tile,
    pub change: &'a TileValues,
}

impl Band {
    pub fn new(projector: &Projector) -> Result<Self> {
        Ok(Self {
            spans: Default::default(),
            projection: Floats::zeros(Self::floats(projector))?,
            scratch: Floats::zeros(projector.scratch_floats())?,
        })
    }

    pub fn bytes(projector: &Projector) -> usize {
        (Self::floats(projector) + projector.scratch_floats()) * size_of::<f32>()
    }

    fn floats(projector: &Projector) -> usize {
        LANES * projector.band_pitch(&projector.layout.slabs[0])
    }

    /// Sets `values` to the back projection of the residual of a slab's rays.
    pub fn back_project(
        &mut self,
        projector: &Projector,
        slab: &Slab,
        tile: &Tile,
        rays: &RaysMut,
        values: &mut TileValues,
    ) {
        let sinograms = [&*rays.residual, &*rays.weight];
        projector.back_project_tile(slab, tile, sinograms, values, self.scratch.lanes_mut());
    }

    /// Adds `factor` times a move's projection to the line integrals of a group of slots, whose
    /// rays alone `rays` holds. Returns the change in their cost.
    pub fn add(
        &mut self,
        projector: &Projector,
        Move { slab, tile, change }: Move,
        group: usize,
        rays: &mut RaysMut,
        factor: f32,
    ) -> f64 {
        let Self { spans, projection, scratch } = self;
        let target =
            Target::Band { rays: projection, spans, bound_for: [rays.residual, rays.weight] };
        projector.project_tile(slab, tile, group, change, target, scratch.lanes_mut());
        let slot_length = projector.layout.stride * slab.lanes;
        let starts = (0..rays.residual.len()).step_by(slot_length);
        let slots = starts.zip(projection.chunks_exact(projector.band_pitch(slab))).zip(&*spans);
        vectorized!(projector.isa, simd => {
            let mut change = splat(simd, 0.0);
            for ((start, growth), span) in slots {
                let growth = &growth[..(span.len() * slab.lanes).next_multiple_of(LANES)];
                change += rays.grow(simd, start + span.start * slab.lanes, growth, factor);
            }
            total(change)
        })
    }
}

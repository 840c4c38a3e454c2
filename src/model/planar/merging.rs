//! Where views are merged, and how the merged kernels meet the rays.

use tomostep_base::simd::*;
use tomostep_transmission::{
    Block, Merging, ProjectionTarget, SliceGroup, Specification, TILE, Tile, TileValues, Weighting,
};

use super::kernel::merged::{Nodes, lone, slices};
use super::matrix::Matrix;

/// A slice of fewer pixels times views is soon done, so it is left exact.
const LEAST_WORK: usize = 1 << 26;

impl Matrix {
    pub fn is_worth_merging(&self) -> bool {
        let Specification { grid, .. } = &self.specification;
        let middle = Block { group: 0, tile: &Tile::around_middle(grid) };
        grid.pixels() * self.layout.views() >= LEAST_WORK
            && (0..self.chosen.len()).any(|it| self.can_merge((middle, Weighting::Adjoint), it))
    }

    #[inline(always)]
    pub fn merges(&self, weighting: Weighting) -> bool {
        let least = if weighting == Weighting::Fbp { Merging::InFbp } else { Merging::Everywhere };
        self.merging >= least
    }

    #[inline(always)]
    fn nodes<S: Simd>(
        &self,
        simd: S,
        (block, weighting): (Block, Weighting),
        view_group: usize,
    ) -> Option<Nodes<S>> {
        let ([x, y], half) = (self.origin(), (TILE - 2) as f32 / 2.0);
        let middle = [x + block.tile.left as f32 + half, y - block.tile.top as f32 - half];
        let views = self.view_group(simd, block.group, view_group).weighted(weighting);
        Nodes::new(views, middle, self.layout.stride)
    }

    pub fn can_merge(&self, job: (Block, Weighting), view_group: usize) -> bool {
        vectorized!(self.specification.isa, simd => self.nodes(simd, job, view_group).is_some())
    }

    /// Adds the back projection of the chosen view groups to `values`, from `first` on. Returns the
    /// first that cannot be merged, where it stops.
    #[inline(always)]
    pub fn back_project_merged<S: Simd>(
        &self,
        simd: S,
        (job, first): ((Block, Weighting), usize),
        sinograms: [&[f32]; 2],
        values: &mut TileValues,
        scratch: &mut [Lanes],
    ) -> Option<usize> {
        let SliceGroup { lanes, rays_per_slot, .. } = self.groups[job.0.group];
        let mut next = self.nodes(simd, job, self.chosen_from(first).next()?);
        let (mut sums, mut unmerged) = (lone::Sums::ZERO, None);
        for view_group in self.chosen_from(first) {
            let Some(ref nodes) = next.take() else {
                unmerged = Some(view_group);
                break;
            };
            let coming = self.chosen_from(view_group + 1).next().unwrap_or(view_group);
            next = self.nodes(simd, job, coming);
            let slots = &sinograms[0][view_group * LANES * rays_per_slot..];
            let start = coming * LANES * rays_per_slot;
            let ahead = (next.as_ref(), sinograms.map(|it| it.get(start..).unwrap_or_default()));
            match (lanes, nodes.count) {
                (1, 2) => lone::back_project::<S, 2>(nodes, slots, &mut sums, scratch, ahead),
                (1, _) => lone::back_project::<S, 3>(nodes, slots, &mut sums, scratch, ahead),
                (_, 2) => {
                    slices::back_project::<S, 2>(nodes, slots.as_chunks().0, values, scratch, ahead)
                }
                _ => {
                    slices::back_project::<S, 3>(nodes, slots.as_chunks().0, values, scratch, ahead)
                }
            }
        }
        if lanes == 1 {
            sums.add_to(values);
        }
        unmerged
    }

    /// Adds the projection of `values` to a group's rays. Returns the change in their cost, or `None`
    /// if the group cannot be merged.
    #[inline(always)]
    pub fn project_merged<S: Simd>(
        &self,
        simd: S,
        (block, view_group): (Block, usize),
        values: &TileValues,
        target: &mut ProjectionTarget,
        scratch: &mut [Lanes],
    ) -> Option<f64> {
        let nodes = &self.nodes(simd, (block, Weighting::Adjoint), view_group)?;
        Some(match (self.groups[block.group].lanes, nodes.count) {
            _ if block.tile.is_idle() => 0.0,
            (1, 2) => lone::project::<S, 2>(nodes, values, target, scratch),
            (1, _) => lone::project::<S, 3>(nodes, values, target, scratch),
            (_, 2) => slices::project::<S, 2>(nodes, values, target, scratch),
            _ => slices::project::<S, 3>(nodes, values, target, scratch),
        })
    }
}

//! The cone's system matrix, applied to one block in one group of views at a time.

use std::f64::consts::TAU;

use tomostep_base::simd::*;
use tomostep_base::{Result, ensure};
use tomostep_geometry::{Beam, Pose};
use tomostep_transmission::{
    Block, Layout, ProjectionTarget, SliceGroup, Specification, TILE, TileValues, Weighting,
};

use super::column::trace;
use super::filter;
use super::footprint::{Optics, Views};
use super::helix::Helix;
use super::kernel::{Beyond, Kernel, MemberValues, Members, Room, ShadowBoxes};
use super::layout::arrange;
use super::perspective::Perspectives;

/// The grid may reach this share of the way from the axis to the source.
const MOST_NEARNESS: f64 = 0.98;

/// Shadows are sized for a W of no less than this.
const LEAST_PLANNED_DISTANCE: f64 = 0.2;

/// And this much larger, for the poses that a live scan may bring.
const SPARE: f64 = 1.25;

/// A block with a longer shadow, in channels or rows, is taken voxel by voxel.
const LONGEST_SHADOW: usize = 1024;

pub(super) struct Matrix {
    pub specification: Specification,
    pub layout: Layout,
    pub groups: Vec<SliceGroup>,
    pub optics: Optics,
    pub room: Room,
    /// For each slot, the pose and the height at which its central ray passes the axis.
    pub poses: Vec<(Pose, f64)>,
    perspectives: Vec<Perspectives>,
    /// For each view group, whether it takes part.
    pub chosen: Vec<bool>,
    helix: Option<Helix>,
}

impl Matrix {
    pub fn new(specification: Specification) -> Result<Self> {
        let scanner = &specification.scanner;
        let (angles, is_helical) = (scanner.angles.clone(), scanner.is_helical());
        let order =
            |view: usize| if is_helical { angles[view] } else { angles[view].rem_euclid(TAU) };
        Self::in_order(specification, order)
    }

    /// Slots follow the views' `order`.
    pub fn in_order(specification: Specification, order: impl Fn(usize) -> f64) -> Result<Self> {
        check_sources(&specification)?;
        let (layout, groups) = arrange(&specification, order);
        let (Specification { scanner, grid, .. }, views) = (&specification, layout.views());
        let in_group = |first: usize| (views - first).min(LANES);
        let blank = |first| Perspectives { views: in_group(first), ..Perspectives::default() };
        let [x, y] = grid.origin.map(|it| (it / grid.pixel_size) as f32);
        let nearness = scanner.beam.distances().map_or(0.0, |[source, _]| grid.reach() / source);
        let mut matrix = Self {
            optics: Optics {
                is_parallel: scanner.beam == Beam::Parallel,
                aspect: (grid.slice_size / grid.pixel_size) as f32,
                widest: [0.0; 2],
                origin: [x, y, (grid.bottom / grid.slice_size) as f32],
            },
            room: Room { channels: 0, rows: 0 },
            poses: vec![Default::default(); views],
            perspectives: (0..views).step_by(LANES).map(blank).collect(),
            chosen: vec![true; views.div_ceil(LANES)],
            helix: (scanner.is_helical() && filter::suits(scanner))
                .then(|| Helix::new(scanner, grid)),
            layout,
            groups,
            specification,
        };
        let mut spans = [0.0f64; 2];
        for view in 0..views {
            let scanner = &matrix.specification.scanner;
            let own = matrix.set_pose(
                matrix.layout.slots[view],
                scanner.pose(view),
                scanner.height(view),
            );
            spans = [spans[0].max(own[0]), spans[1].max(own[1])];
        }
        let spans = spans.map(|it| it * SPARE / (1.0 - nearness).max(LEAST_PLANNED_DISTANCE));
        let strip = matrix.specification.scanner.strip_width;
        let [channels, rows] =
            spans.map(|it| (((TILE + 2) as f64 * it + strip) as usize).min(LONGEST_SHADOW) + 4);
        (matrix.optics.widest, matrix.room) = (spans.map(|it| it as f32), Room { channels, rows });
        Ok(matrix)
    }

    /// Returns what [`Perspectives::set`] does.
    pub fn set_pose(&mut self, slot: usize, pose: Pose, height: f64) -> [f64; 2] {
        self.poses[slot] = (pose, height);
        if let Some(helix) = &mut self.helix {
            helix.heights[slot] = (height / self.specification.grid.slice_size) as f32;
        }
        // The last view also fills the lanes that are left over.
        let end = if slot + 1 == self.layout.views() { LANES } else { slot % LANES + 1 };
        let (group, mut spans) = (&mut self.perspectives[slot / LANES], [0.0; 2]);
        for lane in slot % LANES..end {
            spans = group.set(lane, (&pose, height), &self.specification, &self.layout);
        }
        spans
    }

    /// Rays in a slot.
    #[inline(always)]
    pub fn pitch(&self) -> usize {
        self.groups[0].rays_per_slot
    }

    /// The view groups that take part.
    #[inline(always)]
    pub fn chosen(&self) -> impl Iterator<Item = usize> {
        (0..self.chosen.len()).filter(|&index| self.chosen[index])
    }

    #[inline(always)]
    pub fn views<S: Simd>(
        &self,
        simd: S,
        slice_group: usize,
        view_group: usize,
        weighting: Weighting,
    ) -> Views<'_, S> {
        let seen_by = (&self.optics, &self.perspectives[view_group]);
        Views::new(simd, seen_by, &self.groups[slice_group].slices, weighting)
    }

    /// Adds to `values`.
    #[inline(always)]
    pub fn back_project_with<S: Simd>(
        &self,
        simd: S,
        (block, weighting): (Block, Weighting),
        sinogram: &[f32],
        values: &mut TileValues,
        scratch: &mut [Lanes],
    ) {
        let Some(members) = &Members::of(block.tile, &self.optics) else { return };
        let (is_fbp, pitch) = (weighting == Weighting::Fbp, self.pitch());
        let helix = self.helix.as_ref().filter(|_| is_fbp);
        let is_circle = helix.is_none() && filter::is_level(&self.specification.scanner);
        let beyond = if is_fbp && is_circle { Beyond::EdgeRows } else { Beyond::Nothing };
        let (mut kernel, mut room) = (Kernel::new(self.room, scratch), MemberValues::ZERO);
        let own = members.take(values, &mut room);
        for index in self.chosen() {
            let views = &self.views(simd, block.group, index, weighting);
            let (boxes, mut left) = (ShadowBoxes::new(views, members.middle, beyond), 0);
            let slot = |view: usize| &sinogram[(index * LANES + view) * pitch..][..pitch];
            for view in boxes.views() {
                for due in boxes.due_at(view) {
                    boxes.prefetch(views, due, slot(due));
                }
                let helix = helix.map(|helix| (helix, index * LANES + view));
                let done =
                    kernel.back_project((views, view), members, (slot(view), beyond), helix, own);
                left |= u16::from(done.is_err()) << view;
            }
            for (member, lanes) in own.iter_mut().enumerate().filter(|_| left != 0) {
                let [x, y] = members.position(member);
                for (lane, value) in lanes.iter_mut().enumerate().take(views.slices) {
                    let mut sums = [0.0; LANES];
                    trace(views, left, [x, y], lane, |view, ray, length| {
                        sums[view] += length * slot(view)[ray]
                    });
                    for (view, sum) in sums.into_iter().enumerate().filter(|it| it.1 != 0.0) {
                        let share = helix.map_or(1.0, |it| {
                            it.share_at(views, index * LANES + view, [x, y], lane)
                        });
                        *value += share * sum;
                    }
                }
            }
        }
        members.put(own, values);
    }

    /// Returns the change in the cost of the rays, if they are the target.
    #[inline(always)]
    pub fn project_with<S: Simd>(
        &self,
        simd: S,
        (block, view_group): (Block, usize),
        values: &TileValues,
        mut target: ProjectionTarget,
        scratch: &mut [Lanes],
    ) -> f64 {
        let (views, pitch) =
            (&self.views(simd, block.group, view_group, Weighting::Adjoint), self.pitch());
        let boxes = ShadowBoxes::new(views, self.optics.middle_of(block.tile), Beyond::Nothing);
        let members = (boxes.seeing != 0).then(|| Members::of(block.tile, &self.optics));
        let Some(Some(members)) = &members else { return 0.0 };
        let mut room = MemberValues::ZERO;
        let values = &*members.take(values, &mut room);
        let (mut kernel, mut change, mut left) =
            (Kernel::new(self.room, scratch), splat(simd, 0.0), 0);
        for view in boxes.views() {
            for sinogram in target.sinograms().into_iter().flatten() {
                for due in boxes.due_at(view) {
                    boxes.prefetch(views, due, &sinogram[due * pitch..]);
                }
            }
            match kernel.project((views, view), members, values) {
                Ok(mut window) => window.hand_over(
                    simd,
                    #[inline(always)]
                    |start, growth| change += target.add(simd, view * pitch + start, growth),
                ),
                Err(_) => left |= 1 << view,
            }
        }
        for (member, lanes) in values.iter().enumerate().filter(|_| left != 0) {
            for (lane, value) in lanes.iter().enumerate().take(views.slices) {
                trace(
                    views,
                    left,
                    members.position(member),
                    lane,
                    #[inline(always)]
                    |view, ray, length| {
                        change += target.add(simd, view * pitch + ray, &[length * value])
                    },
                );
            }
        }
        total(change)
    }
}

fn check_sources(Specification { scanner, grid, .. }: &Specification) -> Result<()> {
    let heights = grid.height(-1.0)..grid.height(grid.slices as f64);
    for view in (0..scanner.views()).filter(|_| scanner.beam != Beam::Parallel) {
        let source = scanner.pose(view).source;
        ensure!(
            grid.reach() < MOST_NEARNESS * source.level_length() || !heights.contains(&source.z),
            Argument,
            "the grid reaches {:.4} from the axis, too near the source at {:.4}; check \
             'source-distance', or choose a smaller 'size' or 'pixel-size'",
            grid.reach(),
            source.level_length()
        );
    }
    Ok(())
}

//! The paper's own move: one segment at a time, to its exact minimum.
//!
//! ```text
//! for each connected segment S of equal value:
//!     theta1, theta2 = the slope and curvature of the data term along the projection of S
//!     sort the values of the neighbors of S, and walk up them until the slope turns positive
//!     move S there, and update the rays that see it
//! ```

use rayon::prelude::*;
use tomostep_base::Result;
use tomostep_base::memory::{filled, reserved};
use tomostep_transmission::{Column, ColumnSum};

use super::SegmentUpdate;
use super::batch::LEAST_SHARE;
use super::neighbors::Neighbors;
use super::pairs::Pairs;
use crate::line_search::Proposal;
use crate::{Iteration, Problem, Setting};

/// What a pass over the segments costs in ICD passes, by the paper's count.
const WORK: f64 = 5.0 / 3.0;

/// Voxels that each thread traces at a time.
const COLUMNS_PER_THREAD: usize = 32;

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Waiting,
    Member,
    Done,
}

pub(super) struct Plain {
    pairs: Pairs,
    marks: Vec<Mark>,
    /// No voxel before this one is waiting.
    seed: usize,
    /// The present segment as far as it is known; those before `explored` are in `column_sum`.
    members: Vec<u32>,
    explored: usize,
    neighbors: Neighbors,
    traced_columns: Vec<Column>,
    column_sum: ColumnSum,
    squared_change: f64,
}

impl Plain {
    pub fn new(setting @ &Setting { projector, threads, .. }: &Setting) -> Result<Self> {
        let voxels = projector.grid().voxels();
        Ok(Self {
            pairs: Pairs::new(setting),
            marks: filled(voxels, Mark::Waiting)?,
            seed: 0,
            members: reserved(voxels)?,
            explored: 0,
            neighbors: Neighbors::new()?,
            traced_columns: (0..threads * COLUMNS_PER_THREAD)
                .map(|_| Column::new(projector))
                .collect::<Result<_>>()?,
            column_sum: ColumnSum::new(projector)?,
            squared_change: 0.0,
        })
    }

    pub fn bytes(&Setting { projector, threads, .. }: &Setting) -> usize {
        projector.grid().voxels() * (size_of::<u32>() + size_of::<Mark>())
            + Neighbors::BYTES
            + threads * COLUMNS_PER_THREAD * Column::bytes(projector)
            + ColumnSum::bytes(projector)
    }

    fn place(&self, voxel: usize) -> [usize; 3] {
        let grid = &self.pairs.grid;
        [voxel / grid.pixels(), voxel / grid.columns % grid.rows, voxel % grid.columns]
    }

    fn is_waiting(&self, voxel: usize) -> bool {
        let columns = self.pairs.grid.columns;
        self.marks[voxel] == Mark::Waiting
            && self.pairs.support(voxel / columns).contains(&(voxel % columns))
    }

    fn add_member(&mut self, voxel: usize) {
        self.marks[voxel] = Mark::Member;
        self.members.push(voxel as u32);
    }

    /// Looks around the next few members, and adds their columns to the sum.
    fn explore(&mut self, Problem { projector, penalty, image, .. }: &Problem) {
        let (start, shape) = (self.explored, projector.grid().shape());
        while self.explored < self.members.len().min(start + self.traced_columns.len()) {
            let voxel = self.members[self.explored] as usize;
            let at = self.place(voxel);
            for (offset, weight) in penalty.prior.links() {
                let other = [0, 1, 2].map(|axis| at[axis].wrapping_add_signed(offset[axis]));
                if weight == 0.0 || (0..3).any(|axis| other[axis] >= shape[axis]) {
                    continue;
                }
                let other = (other[0] * shape[1] + other[1]) * shape[2] + other[2];
                if image[other] == image[voxel] && self.is_waiting(other) {
                    self.add_member(other);
                } else if self.marks[other] != Mark::Member {
                    self.neighbors.add(image[other], weight, image[voxel]);
                }
            }
            self.explored += 1;
        }
        // ICD has just seen to single voxels.
        if self.members.len() == 1 {
            return;
        }
        let mut traced_columns = std::mem::take(&mut self.traced_columns);
        let members = &self.members[start..self.explored];
        traced_columns.par_iter_mut().zip(members).with_min_len(8).for_each(|(traced, voxel)| {
            traced.trace(&**projector, self.place(*voxel as usize));
        });
        for (traced, voxel) in traced_columns.iter().zip(members) {
            self.column_sum
                .add(projector.group_of(*voxel as usize / projector.grid().pixels()), traced);
        }
        self.traced_columns = traced_columns;
    }

    fn move_segment(&mut self, Problem { projector, rays, penalty, image, .. }: &mut Problem) {
        let (old, count) = (image[self.members[0] as usize], self.members.len() as f64);
        let members = || self.members.iter().map(|voxel| *voxel as usize);
        let own_slope: f64 = members().map(|voxel| f64::from(penalty.own_slope(voxel, old))).sum();
        let (own_curvature, beta) =
            (count * f64::from(penalty.proximal_weight), f64::from(penalty.prior.beta));
        let [slope, curvature, longest] = self.column_sum.parabola(rays);
        let best = self.neighbors.minimum(old, slope + own_slope, curvature + own_curvature, beta);
        let new = best.max(penalty.floor);
        let change = f64::from(new) - f64::from(old);
        let proposal = Proposal {
            data_slope: slope * change,
            penalty_change: beta * self.neighbors.change(old, new)
                + (own_slope + own_curvature * change / 2.0) * change,
            squared_change: count * change * change,
            greatest_growth: longest * change.abs(),
        };
        let step = proposal.backtrack(rays.likelihood, |share| {
            self.column_sum.grow(projector.isa(), rays, share * change as f32)
        });
        if step > 0.0 {
            let value =
                if step == 1.0 { new } else { (old + step * change as f32).max(penalty.floor) };
            members().for_each(|voxel| image[voxel] = value);
            self.squared_change += f64::from(step * step) * proposal.squared_change;
        }
    }

    fn close_segment(&mut self) {
        self.members.drain(..).for_each(|voxel| self.marks[voxel as usize] = Mark::Done);
        self.explored = 0;
        self.neighbors.clear();
        self.column_sum.clear();
    }
}

impl SegmentUpdate for Plain {
    fn work(&mut self, problem: &mut Problem) -> Option<Iteration> {
        if self.explored < self.members.len() {
            self.explore(problem);
        } else if !self.members.is_empty() {
            if self.members.len() > 1 {
                self.move_segment(problem);
            }
            self.close_segment();
        } else if self.seed < self.marks.len() {
            if self.seed == 0 {
                self.marks.fill(Mark::Waiting);
            }
            let end = self.marks.len().min(self.seed + LEAST_SHARE);
            let found = (self.seed..end).find(|&voxel| self.is_waiting(voxel));
            self.seed = found.map_or(end, |voxel| voxel + 1);
            found.into_iter().for_each(|voxel| self.add_member(voxel));
        } else {
            self.seed = 0;
            return Some(Iteration::new(
                std::mem::take(&mut self.squared_change),
                &problem.image,
                WORK,
            ));
        }
        None
    }

    fn restart(&mut self, _: &Problem) {
        self.close_segment();
        (self.seed, self.squared_change) = (0, 0.0);
    }
}

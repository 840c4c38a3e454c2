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
use tomostep_model::transmission::{Footprint, Track};

use super::Mover;
use super::cursor::LEAST_SHARE;
use super::neighbors::Neighbors;
use super::pairs::Pairs;
use crate::safeguard::Promise;
use crate::{Iteration, Problem, Setting};

/// What a pass over the segments costs in ICD passes, by the paper's count.
const WORK: f64 = 5.0 / 3.0;

/// Voxels that each thread traces at a time.
const TRACKS_PER_THREAD: usize = 32;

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
    /// The present segment as far as it is known; those before `explored` are in `footprint`.
    members: Vec<u32>,
    explored: usize,
    neighbors: Neighbors,
    tracks: Vec<Track>,
    footprint: Footprint,
    squared_change: f64,
}

impl Plain {
    pub fn new(setting @ Setting { projector, threads, .. }: &Setting) -> Result<Self> {
        let voxels = projector.grid.voxels();
        Ok(Self {
            pairs: Pairs::new(setting),
            marks: filled(voxels, Mark::Waiting)?,
            seed: 0,
            members: reserved(voxels)?,
            explored: 0,
            neighbors: Neighbors::new()?,
            tracks: (0..threads * TRACKS_PER_THREAD)
                .map(|_| Track::new(projector))
                .collect::<Result<_>>()?,
            footprint: Footprint::new(&projector.layout)?,
            squared_change: 0.0,
        })
    }

    pub fn bytes(Setting { projector, threads, .. }: &Setting) -> usize {
        projector.grid.voxels() * (size_of::<u32>() + size_of::<Mark>())
            + Neighbors::BYTES
            + threads * TRACKS_PER_THREAD * Track::bytes(projector)
            + Footprint::bytes(&projector.layout)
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

    fn enlist(&mut self, voxel: usize) {
        self.marks[voxel] = Mark::Member;
        self.members.push(voxel as u32);
    }

    /// Looks around the next few members, and adds them to the footprint.
    fn explore(&mut self, Problem { projector, penalty, image, .. }: &Problem) {
        let (start, shape) = (self.explored, projector.grid.shape());
        while self.explored < self.members.len().min(start + self.tracks.len()) {
            let voxel = self.members[self.explored] as usize;
            let at = self.place(voxel);
            for (offset, weight) in penalty.prior.links() {
                let other = [0, 1, 2].map(|axis| at[axis].wrapping_add_signed(offset[axis]));
                if weight == 0.0 || (0..3).any(|axis| other[axis] >= shape[axis]) {
                    continue;
                }
                let other = (other[0] * shape[1] + other[1]) * shape[2] + other[2];
                if image[other] == image[voxel] && self.is_waiting(other) {
                    self.enlist(other);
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
        let (mut tracks, slabs) = (std::mem::take(&mut self.tracks), &projector.layout.slabs);
        let members = &self.members[start..self.explored];
        tracks.par_iter_mut().zip(members).with_min_len(8).for_each(|(track, voxel)| {
            let [slice, row, column] = self.place(*voxel as usize);
            track.trace(projector, &slabs[slice], row, column);
        });
        for (track, voxel) in tracks.iter().zip(members) {
            self.footprint.add(&slabs[*voxel as usize / projector.grid.pixels()], track);
        }
        self.tracks = tracks;
    }

    fn shift(&mut self, Problem { projector, rays, penalty, image, .. }: &mut Problem) {
        let (old, count) = (image[self.members[0] as usize], self.members.len() as f64);
        let members = || self.members.iter().map(|voxel| *voxel as usize);
        let own_slope: f64 = members().map(|voxel| f64::from(penalty.own_slope(voxel, old))).sum();
        let (own_curvature, beta) =
            (count * f64::from(penalty.tether), f64::from(penalty.prior.beta));
        let [slope, curvature, longest] = self.footprint.parabola(rays);
        let best = self.neighbors.minimum(old, slope + own_slope, curvature + own_curvature, beta);
        let new = best.max(penalty.floor);
        let way = f64::from(new) - f64::from(old);
        let promise = Promise {
            data_slope: slope * way,
            penalty_change: beta * self.neighbors.change(old, new)
                + (own_slope + own_curvature * way / 2.0) * way,
            squared_change: count * way * way,
            greatest_growth: longest * way.abs(),
        };
        let step = promise.redeem(rays.likelihood, |share| {
            self.footprint.grow(projector.isa, rays, share * way as f32)
        });
        if step > 0.0 {
            let value =
                if step == 1.0 { new } else { (old + step * way as f32).max(penalty.floor) };
            members().for_each(|voxel| image[voxel] = value);
            self.squared_change += f64::from(step * step) * promise.squared_change;
        }
    }

    fn dismiss(&mut self) {
        self.members.drain(..).for_each(|voxel| self.marks[voxel as usize] = Mark::Done);
        self.explored = 0;
        self.neighbors.clear();
        self.footprint.clear();
    }
}

impl Mover for Plain {
    fn work(&mut self, problem: &mut Problem) -> Option<Iteration> {
        if self.explored < self.members.len() {
            self.explore(problem);
        } else if !self.members.is_empty() {
            if self.members.len() > 1 {
                self.shift(problem);
            }
            self.dismiss();
        } else if self.seed < self.marks.len() {
            if self.seed == 0 {
                self.marks.fill(Mark::Waiting);
            }
            let end = self.marks.len().min(self.seed + LEAST_SHARE);
            let found = (self.seed..end).find(|&voxel| self.is_waiting(voxel));
            self.seed = found.map_or(end, |voxel| voxel + 1);
            found.into_iter().for_each(|voxel| self.enlist(voxel));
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
        self.dismiss();
        (self.seed, self.squared_change) = (0, 0.0);
    }
}

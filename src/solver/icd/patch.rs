//! A tile's voxels and their neighbors, copied out of the image with slices in the lanes.

use tomostep_base::simd::*;
use tomostep_cost::{Neighborhood, Prior};
use tomostep_geometry::Grid;
use tomostep_transmission::{SliceGroup, TILE, Tile};

/// The tile, and the ring of neighbors around it.
const RINGED: usize = TILE + 2;

/// The steps to a pixel's neighbors in its slice: across edges, then across corners.
const STEPS: [(isize, isize); 8] =
    [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)];

#[derive(Clone)]
#[repr(C, align(64))]
pub(super) struct Patch {
    values: [[Lanes; RINGED]; RINGED],
    /// The slices just before and after the group.
    beyond: [[[f32; TILE]; TILE]; 2],
    /// 1 for the rows, and the columns, that lie in the grid.
    inside: [[f32; RINGED]; 2],
    /// The prior's weight toward the slice before and after, for each lane.
    slice_weights: [Lanes; 2],
    /// Beta, for each lane that holds a slice.
    beta: Lanes,
}

impl Patch {
    pub const ZERO: Self = Self {
        values: [[[0.0; LANES]; RINGED]; RINGED],
        beyond: [[[0.0; TILE]; TILE]; 2],
        inside: [[0.0; RINGED]; 2],
        slice_weights: [[0.0; LANES]; 2],
        beta: [0.0; LANES],
    };

    pub fn load(
        &mut self,
        grid: &Grid,
        group: &SliceGroup,
        tile: &Tile,
        prior: &Prior,
        image: &[f32],
    ) {
        let within = |start: isize, count: usize| {
            (1 - start).max(0) as usize..(count as isize + 1 - start).min(RINGED as isize) as usize
        };
        let (rows, columns) = (within(tile.top, grid.rows), within(tile.left, grid.columns));
        self.inside = [&rows, &columns]
            .map(|range| std::array::from_fn(|index| f32::from(range.contains(&index))));
        let line = |slice: usize, row: usize| {
            let start = (row as isize + tile.top - 1) * grid.columns as isize
                + columns.start as isize
                + tile.left
                - 1;
            &image[slice * grid.pixels() + start as usize..][..columns.len()]
        };
        for row in rows.clone() {
            group.slices.clone().for_each(|slice| prefetch_ends(line(slice, row)));
        }
        self.values = Self::ZERO.values;
        for (lane, slice) in group.slices.clone().enumerate() {
            for row in rows.clone() {
                for (pixel, value) in
                    self.values[row][columns.clone()].iter_mut().zip(line(slice, row))
                {
                    pixel[lane] = *value;
                }
            }
        }
        for (beyond, slice) in
            self.beyond.iter_mut().zip([group.slices.start.wrapping_sub(1), group.slices.end])
        {
            for (row, column) in tile.pixels().filter(|_| slice < grid.slices) {
                beyond[row][column] = image[slice * grid.pixels() + tile.index(grid, row, column)];
            }
        }
        for lane in 0..LANES {
            let slice = group.slices.start + lane;
            self.beta[lane] = if slice < group.slices.end { prior.beta } else { 0.0 };
            for (weights, exists) in
                self.slice_weights.iter_mut().zip([slice > 0, slice + 1 < grid.slices])
            {
                weights[lane] = if exists { self.beta[lane] * prior.slice_weight } else { 0.0 };
            }
        }
    }

    #[inline(always)]
    pub fn value(&self, row: usize, column: usize) -> &Lanes {
        &self.values[row + 1][column + 1]
    }

    #[inline(always)]
    pub fn value_mut(&mut self, row: usize, column: usize) -> &mut Lanes {
        &mut self.values[row + 1][column + 1]
    }

    /// The neighbors of a lone slice's pixel, spread over the lanes.
    #[inline(always)]
    pub fn neighbors_in_slice<S: Simd>(
        &self,
        simd: S,
        row: usize,
        column: usize,
        diagonal: bool,
    ) -> Neighborhood<S, 1> {
        let in_slice = if diagonal { 8 } else { 4 };
        let (mut values, mut weights) = ([0.0; LANES], [0.0; LANES]);
        for side in 0..2 {
            (values[side], weights[side]) =
                (self.beyond[side][row][column], self.slice_weights[side][0]);
        }
        for index in 0..in_slice {
            let (neighbor, weight) = self.neighbor(row, column, index);
            (values[index + 2], weights[index + 2]) = (neighbor[0], self.beta[0] * weight);
        }
        Neighborhood {
            values: [load(simd, &values)],
            weights: [load(simd, &weights)],
            step_factors: [1.0],
            count: in_slice + 2,
        }
    }

    /// The values and neighbors of a lone slice's every fourth pixel, one to a lane.
    #[inline(always)]
    pub fn neighbors_of_lattice<S: Simd>(
        &self,
        simd: S,
        top: usize,
        left: usize,
        diagonal: bool,
    ) -> (Vector<S>, Neighborhood<S, 10>) {
        let (mut own, mut found, mut shares) =
            ([0.0; LANES], [[0.0; LANES]; 10], [[0.0; LANES]; 8]);
        for lane in 0..LANES {
            let (row, column) = (top % 4 + lane / 4 * 4, left % 4 + lane % 4 * 4);
            own[lane] = self.value(row, column)[0];
            for (found, beyond) in found.iter_mut().zip(&self.beyond) {
                found[lane] = beyond[row][column];
            }
            for index in 0..8 {
                let (neighbor, weight) = self.neighbor(row, column, index);
                (found[index + 2][lane], shares[index][lane]) = (neighbor[0], weight);
            }
        }
        let own = load(simd, &own);
        let (mut values, mut weights) = ([own; 10], [own; 10]);
        for index in 0..10 {
            values[index] = load(simd, &found[index]);
            weights[index] = match index {
                0 | 1 => splat(simd, self.slice_weights[index][0]),
                _ => load(simd, &shares[index - 2]) * self.beta[0],
            };
        }
        let count = if diagonal { 10 } else { 6 };
        (own, Neighborhood { values, weights, step_factors: [1.0; 10], count })
    }

    /// The neighbors of a pixel in every slice, whose present values are `value`.
    #[inline(always)]
    pub fn neighbors_in_slices<S: Simd>(
        &self,
        value: Vector<S>,
        row: usize,
        column: usize,
        diagonal: bool,
    ) -> Neighborhood<S, 10> {
        let simd = value.simd;
        let (mut values, mut weights) = ([value; 10], [value; 10]);
        values[0] = value.shift_elements_right::<1>(self.beyond[0][row][column]);
        values[1] = value.shift_elements_left::<1>(self.beyond[1][row][column]);
        weights[0] = load(simd, &self.slice_weights[0]);
        weights[1] = load(simd, &self.slice_weights[1]);
        for index in 0..8 {
            let (neighbor, weight) = self.neighbor(row, column, index);
            values[index + 2] = load(simd, neighbor);
            weights[index + 2] = load(simd, &self.beta) * weight;
        }
        let step_factors = [2., 2., 1., 1., 1., 1., 1., 1., 1., 1.];
        Neighborhood { values, weights, step_factors, count: if diagonal { 10 } else { 6 } }
    }

    /// A neighbor in the slice, and its weight b.
    #[inline(always)]
    fn neighbor(&self, row: usize, column: usize, index: usize) -> (&Lanes, f32) {
        let row = (row % TILE + 1).wrapping_add_signed(STEPS[index].0);
        let column = (column % TILE + 1).wrapping_add_signed(STEPS[index].1);
        let weight = if index < 4 { 1.0 } else { std::f32::consts::FRAC_1_SQRT_2 };
        (&self.values[row][column], weight * self.inside[0][row] * self.inside[1][column])
    }
}

/// A short line may straddle two cache lines.
fn prefetch_ends(line: &[f32]) {
    prefetch(&line[..1]);
    prefetch(&line[line.len() - 1..]);
}

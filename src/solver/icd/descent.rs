//! Coordinate descent within one tile, on the exact prior and a parabola for the data.

use tomostep_base::simd::*;
use tomostep_cost::{Parabola, Penalty, Potential, Prior, Relaxation};
use tomostep_geometry::Grid;
use tomostep_model::transmission::{Curvature, Projector, SPAN, Slab, TILE, Tile, TileValues};

use super::patch::Patch;
use crate::safeguard::Promise;

/// The kernel's row and column for no offset.
const MIDDLE: usize = TILE - 1;

/// Sweeps over a tile in each visit. It is the prior, not the data, that needs more than one.
const MOST_SWEEPS: usize = 8;

/// They end with one that adds less than this share to the squared move.
const SETTLED: f64 = 0.15;

/// A sweep takes the lattice of every fourth pixel at each of these offsets in turn. Scattered
/// like this, no part of the tile takes more than its share of a smooth residual.
#[rustfmt::skip]
const LATTICES: [(usize, usize); 16] = [
    (0, 0), (2, 2), (0, 2), (2, 0), (1, 1), (3, 3), (1, 3), (3, 1),
    (0, 1), (2, 3), (0, 3), (2, 1), (1, 0), (3, 2), (1, 2), (3, 0),
];

#[derive(Clone)]
#[repr(C, align(64))]
pub(super) struct Descent {
    /// The back projection of the residual: minus the data term's slope.
    pub pull: TileValues,
    pub curvature: Curvature,
    /// The move so far.
    pub change: TileValues,
    /// The move times the curvature's scale.
    scaled: TileValues,
    /// The slope, at the start, of the penalty's terms in single voxels.
    own_slope: TileValues,
    /// For a lone slice, the kernel's sum over the scaled move.
    field: [Lanes; TILE],
    patch: Patch,
    /// For a slab, the lattices in which anything has moved.
    has_moved: [bool; 16],
}

/// What one sweep did.
#[derive(Default)]
struct Swept {
    /// No less than the prior's change.
    prior_change: f64,
    /// Of the whole move so far.
    squared_change: f64,
}

impl Descent {
    pub const ZERO: Self = Self {
        pull: TileValues::ZERO,
        curvature: Curvature::ZERO,
        change: TileValues::ZERO,
        scaled: TileValues::ZERO,
        own_slope: TileValues::ZERO,
        field: [[0.0; TILE]; TILE],
        patch: Patch::ZERO,
        has_moved: [false; 16],
    };

    /// Sets `change`, given `pull` and `curvature`.
    pub fn run(
        &mut self,
        projector: &Projector,
        slab: &Slab,
        tile: &Tile,
        penalty: &Penalty,
        image: &[f32],
    ) -> Promise {
        self.load(&projector.grid, slab, tile, penalty, image);
        let (isa, mut prior_change, mut squared_change) = (projector.isa, 0.0, 0.0);
        for _ in 0..MOST_SWEEPS {
            let swept = match slab.lanes {
                1 => vectorized!(isa, simd => self.sweep_slice(simd, tile, penalty)),
                _ => vectorized!(isa, simd => self.sweep_slab(simd, tile, penalty)),
            };
            prior_change += swept.prior_change;
            let before = std::mem::replace(&mut squared_change, swept.squared_change);
            if squared_change - before <= SETTLED * squared_change {
                break;
            }
        }
        vectorized!(isa, simd => self.promise(simd, prior_change, penalty.tether, projector.grid.pixel_size))
    }

    /// Takes `step` times the move. `image` starts at the slab.
    pub fn apply(
        &self,
        grid: &Grid,
        slab: &Slab,
        tile: &Tile,
        step: f32,
        floor: f32,
        image: &mut [f32],
    ) {
        for (lane, slice) in
            image.chunks_exact_mut(grid.pixels()).take(slab.slices.len()).enumerate()
        {
            for row in (0..TILE).filter(|&row| !tile.span(row).is_empty()) {
                let line = &mut slice[tile.index(grid, row, tile.span(row).start)..];
                for (value, column) in line.iter_mut().zip(tile.span(row)) {
                    // A whole step copies, so that values which have met stay exactly equal.
                    *value = match step {
                        1.0 => self.patch.value(row, column)[lane],
                        _ => (*value + step * self.change.0[row][column][lane]).max(floor),
                    };
                }
            }
        }
    }

    fn load(&mut self, grid: &Grid, slab: &Slab, tile: &Tile, penalty: &Penalty, image: &[f32]) {
        self.patch.load(grid, slab, tile, &penalty.prior, image);
        if penalty.has_own_terms() {
            self.own_slope = TileValues::ZERO;
            for (lane, slice) in slab.slices.clone().enumerate() {
                for (row, column) in tile.pixels() {
                    let voxel = slice * grid.pixels() + tile.index(grid, row, column);
                    self.own_slope.0[row][column][lane] = penalty.own_slope(voxel, image[voxel]);
                }
            }
        }
        (self.change, self.scaled) = (TileValues::ZERO, TileValues::ZERO);
        (self.field, self.has_moved) = ([[0.0; TILE]; TILE], [false; 16]);
    }

    /// With slices in the lanes.
    #[inline(always)]
    fn sweep_slab<S: Simd>(&mut self, simd: S, tile: &Tile, penalty: &Penalty) -> Swept {
        let (zero, relaxation) = (splat(simd, 0.0), relaxation(penalty));
        let [mut prior_change, mut squared_change] = [zero; 2];
        for (lattice, (top, left)) in LATTICES.into_iter().enumerate() {
            // As many sums at once as the registers hold.
            let field = match S::f32s::LEN {
                LANES => self.field_on_lattice::<S, 16>(simd, (top, left)),
                _ => self.field_on_lattice::<S, 4>(simd, (top, left)),
            };
            let mut steps = [zero; 16];
            for index in 0..16 {
                let (row, column) = (top + index / 4 * 4, left + index % 4 * 4);
                if !tile.span(row).contains(&column) {
                    continue;
                }
                let mut field = load(simd, &field[index]);
                for (earlier, step) in steps[..index].iter().enumerate() {
                    field = step.mul_add(
                        self.curvature.kernel[MIDDLE + index / 4 * 4 - earlier / 4 * 4]
                            [MIDDLE + index % 4 * 4 - earlier % 4 * 4],
                        field,
                    );
                }
                let [value, scale, change] = [
                    load(simd, self.patch.value(row, column)),
                    load(simd, &self.curvature.scale.0[row][column]),
                    load(simd, &self.change.0[row][column]),
                ];
                let start = load(simd, &self.own_slope.0[row][column])
                    - load(simd, &self.pull.0[row][column]);
                let data = Parabola {
                    slope: field.mul_add(scale, change.mul_add(penalty.tether, start)),
                    curvature: (scale * scale)
                        .mul_add(self.curvature.kernel[MIDDLE][MIDDLE], penalty.tether),
                };
                let neighbors =
                    self.patch.neighbors_in_slab(value, row, column, penalty.prior.diagonal);
                let update = neighbors.update(
                    penalty.prior.potential,
                    value,
                    data,
                    zero + penalty.floor,
                    relaxation,
                );
                let (step, change) = (update.value - value, change + (update.value - value));

                squared_change = change.mul_add(change, squared_change);
                prior_change += update.prior_change;
                steps[index] = step * scale;
                self.has_moved[lattice] |= change.simd_ne(0.0).any_true();
                update.value.store_array(self.patch.value_mut(row, column));
                change.store_array(&mut self.change.0[row][column]);
                (change * scale).store_array(&mut self.scaled.0[row][column]);
            }
        }
        Swept { prior_change: total(prior_change), squared_change: total(squared_change) }
    }

    /// The kernel's sum over the scaled move, at the 16 pixels of a lattice.
    #[inline(always)]
    fn field_on_lattice<S: Simd, const SUMS: usize>(
        &self,
        simd: S,
        (top, left): (usize, usize),
    ) -> [Lanes; 16] {
        let kernel = self.curvature.kernel.as_flattened();
        let mut field = [[0.0; LANES]; 16];
        for (part, field) in field.as_chunks_mut::<SUMS>().0.iter_mut().enumerate() {
            let mut sums = [splat(simd, 0.0); SUMS];
            for ((first_row, first_column), _) in
                LATTICES.into_iter().zip(self.has_moved).filter(|lattice| lattice.1)
            {
                let (first_row, first_column) = (first_row % 4, first_column % 4);
                // From the last source to the first of these targets; offsets only grow from there.
                let corner = (MIDDLE + top % 4 + SUMS * part - first_row - 12) * SPAN
                    + (MIDDLE + left % 4 - first_column - 12);
                let kernel = &kernel[corner..][..(SUMS + 8) * SPAN + 25];
                for row in 0..4 {
                    let mut sources = [splat(simd, 0.0); 4];
                    for (column, source) in sources.iter_mut().enumerate() {
                        *source = load(
                            simd,
                            &self.scaled.0[first_row + 4 * row][first_column + 4 * column],
                        );
                    }
                    for (down, sums) in sums.as_chunks_mut::<4>().0.iter_mut().enumerate() {
                        let line = &kernel[4 * (3 + down - row) * SPAN..][..25];
                        for (column, source) in sources.iter().enumerate() {
                            for (right, sum) in sums.iter_mut().enumerate() {
                                *sum = source.mul_add(line[4 * (3 + right - column)], *sum);
                            }
                        }
                    }
                }
            }
            for (sum, field) in sums.into_iter().zip(field) {
                sum.store_array(field);
            }
        }
        field
    }

    /// For a lone slice, one pixel after another.
    #[inline(always)]
    fn sweep_slice<S: Simd>(&mut self, simd: S, tile: &Tile, penalty: &Penalty) -> Swept {
        let (mut swept, relaxation) = (Swept::default(), relaxation(penalty));
        let Prior { potential, diagonal, .. } = penalty.prior;
        for (top, left) in LATTICES {
            // No two pixels of a lattice are neighbors, so their bounds can be found side by side.
            let mut bounds = None;
            if potential.is_smooth() {
                let (values, neighbors) =
                    self.patch.neighbors_of_lattice(simd, top, left, diagonal);
                bounds = Some(neighbors.bound(potential, values));
            }
            for index in 0..16 {
                let (row, column) = (top + index / 4 * 4, left + index % 4 * 4);
                if !tile.span(row).contains(&column) {
                    continue;
                }
                let (value, scale) =
                    (self.patch.value(row, column)[0], self.curvature.scale.0[row][column][0]);
                let start = self.own_slope.0[row][column][0] - self.pull.0[row][column][0];
                let data = Parabola {
                    slope: splat(
                        simd,
                        start
                            + penalty.tether * self.change.0[row][column][0]
                            + scale * self.field[row][column],
                    ),
                    curvature: splat(
                        simd,
                        scale * scale * self.curvature.kernel[MIDDLE][MIDDLE] + penalty.tether,
                    ),
                };
                let (present, floor) = (splat(simd, value), splat(simd, penalty.floor));
                let update = match &bounds {
                    Some(Parabola { slope, curvature }) => {
                        let (slope, curvature) =
                            (splat(simd, slope[index]), splat(simd, curvature[index]));
                        Parabola { slope, curvature }.descend(present, data, floor, relaxation)
                    }
                    None => self
                        .patch
                        .neighbors_in_slice(simd, row, column, diagonal)
                        .update(potential, present, data, floor, relaxation),
                };
                let step = update.value[0] - value;
                if step != 0.0 {
                    swept.prior_change += f64::from(update.prior_change[0]);

                    self.patch.value_mut(row, column)[0] = update.value[0];
                    self.change.0[row][column][0] += step;
                    for (line, field) in self.field.iter_mut().enumerate() {
                        let kernel = &self.curvature.kernel[MIDDLE + line - row % TILE];
                        load_padded(simd, &kernel[MIDDLE - column % TILE..])
                            .mul_add(step * scale, load(simd, field))
                            .store_array(field);
                    }
                }
                swept.squared_change += f64::from(self.change.0[row][column][0].powi(2));
            }
        }
        swept
    }

    #[inline(always)]
    fn promise<S: Simd>(
        &self,
        simd: S,
        prior_change: f64,
        tether: f32,
        pixel_size: f64,
    ) -> Promise {
        let [mut pull, mut own, mut squared, mut greatest] = [splat(simd, 0.0); 4];
        for (index, change) in self.change.0.as_flattened().iter().enumerate() {
            let change = load(simd, change);
            pull = change.mul_add(load(simd, &self.pull.0.as_flattened()[index]), pull);
            own = change.mul_add(load(simd, &self.own_slope.0.as_flattened()[index]), own);
            squared = change.mul_add(change, squared);
            greatest = greatest.max(change.abs());
        }
        Promise {
            data_slope: -total(pull),
            penalty_change: prior_change + total(own) + f64::from(tether) / 2.0 * total(squared),
            squared_change: total(squared),
            greatest_growth: f64::from(greatest.reduce_max()) * TILE as f64 * pixel_size,
        }
    }
}

/// Bounding parabolas are steeper than an edge-preserving prior, so their steps fall short.
fn relaxation(penalty: &Penalty) -> Relaxation {
    match penalty.prior.potential {
        _ if penalty.prior.beta == 0.0 => Relaxation::NONE,
        Potential::Gaussian => Relaxation { for_data: 1.3, for_prior: 1.3 },
        _ => Relaxation { for_data: 1.25, for_prior: 1.8 },
    }
}

//! Coordinate descent within one block, on the exact prior and a parabola for the data.
//!
//! With g the exact gradient of the data term, H its model Hessian and d the move so far:
//!
//! ```text
//! for each pixel p:
//!     theta1 = g(p) + scale(p) * coupling(p),   coupling(p) = sum over q of kernel(p - q) scale(q) d(q)
//!     theta2 = scale(p)^2 * kernel(0)
//!     move p to the minimum of that parabola plus the prior
//! ```

use tomostep_base::simd::*;
use tomostep_cost::{Parabola, Penalty, Potential, Prior, Relaxation};
use tomostep_geometry::Grid;
use tomostep_transmission::{BlockHessian, Projector, SPAN, SliceGroup, TILE, Tile, TileValues};

use super::patch::Patch;
use crate::line_search::Proposal;

/// The kernel's row and column for no offset.
const MIDDLE: usize = TILE - 1;

/// Sweeps over a tile in each visit. It is the prior, not the data, that needs more than one.
pub(super) const MOST_SWEEPS: usize = 8;

/// They end with one that adds less than this share to the squared move.
const SETTLED: f64 = 0.15;

/// A lattice has every fourth pixel, and so four along each side of the tile.
const SPACING: usize = 4;
const SIDE: usize = TILE / SPACING;

/// A sweep takes the lattice at each of these offsets in turn. Scattered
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
    pub negative_gradient: TileValues,
    pub hessian: BlockHessian,
    /// The move so far.
    pub change: TileValues,
    /// The move times the Hessian's scale.
    scaled: TileValues,
    /// The slope, at the start, of the penalty's terms in single voxels.
    own_slope: TileValues,
    /// For a lone slice, the kernel's sum over the scaled move.
    coupling: [Lanes; TILE],
    patch: Patch,
    /// For slices in the lanes, the lattices in which anything has moved.
    has_moved: [bool; 16],
}

/// What one sweep did.
#[derive(Default)]
struct SweepOutcome {
    /// No less than the prior's change.
    prior_change: f64,
    /// Of the whole move so far.
    squared_change: f64,
}

impl Descent {
    pub const ZERO: Self = Self {
        negative_gradient: TileValues::ZERO,
        hessian: BlockHessian::ZERO,
        change: TileValues::ZERO,
        scaled: TileValues::ZERO,
        own_slope: TileValues::ZERO,
        coupling: [[0.0; TILE]; TILE],
        patch: Patch::ZERO,
        has_moved: [false; 16],
    };

    /// Sets `change`, given `negative_gradient` and `hessian`.
    pub fn run(
        &mut self,
        projector: &dyn Projector,
        (group, tile): (&SliceGroup, &Tile),
        penalty: &Penalty,
        image: &[f32],
        most_sweeps: usize,
    ) -> Proposal {
        self.load(projector.grid(), group, tile, penalty, image);
        let (isa, mut prior_change, mut squared_change) = (projector.isa(), 0.0, 0.0);
        for _ in 0..most_sweeps {
            let swept = match group.lanes {
                1 => vectorized!(isa, simd => self.sweep_slice(simd, tile, penalty)),
                _ => vectorized!(isa, simd => self.sweep_slices(simd, tile, penalty)),
            };
            prior_change += swept.prior_change;
            let before = std::mem::replace(&mut squared_change, swept.squared_change);
            if squared_change - before <= SETTLED * squared_change {
                break;
            }
        }
        vectorized!(isa, simd => self.proposal(simd, prior_change, penalty.proximal_weight, projector.grid().pixel_size))
    }

    /// Takes `step` times the move. `image` starts at the slice group.
    pub fn apply(
        &self,
        grid: &Grid,
        group: &SliceGroup,
        tile: &Tile,
        step: f32,
        floor: f32,
        image: &mut [f32],
    ) {
        for (lane, slice) in
            image.chunks_exact_mut(grid.pixels()).take(group.slices.len()).enumerate()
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

    fn load(
        &mut self,
        grid: &Grid,
        group: &SliceGroup,
        tile: &Tile,
        penalty: &Penalty,
        image: &[f32],
    ) {
        self.patch.load(grid, group, tile, &penalty.prior, image);
        if penalty.has_own_terms() {
            self.own_slope = TileValues::ZERO;
            for (lane, slice) in group.slices.clone().enumerate() {
                for (row, column) in tile.pixels() {
                    let voxel = slice * grid.pixels() + tile.index(grid, row, column);
                    self.own_slope.0[row][column][lane] = penalty.own_slope(voxel, image[voxel]);
                }
            }
        }
        (self.change, self.scaled) = (TileValues::ZERO, TileValues::ZERO);
        (self.coupling, self.has_moved) = ([[0.0; TILE]; TILE], [false; 16]);
    }

    /// With slices in the lanes.
    #[inline(always)]
    fn sweep_slices<S: Simd>(&mut self, simd: S, tile: &Tile, penalty: &Penalty) -> SweepOutcome {
        let (zero, relaxation) = (splat(simd, 0.0), relaxation(penalty));
        let [mut prior_change, mut squared_change] = [zero; 2];
        for (lattice, (top, left)) in LATTICES.into_iter().enumerate() {
            // As many sums at once as the registers hold.
            let coupling = match S::f32s::LEN {
                LANES => self.coupling_on_lattice::<S, 16>(simd, (top, left)),
                _ => self.coupling_on_lattice::<S, 4>(simd, (top, left)),
            };
            let mut steps = [zero; 16];
            for index in 0..16 {
                let (row, column) = (top + index / SIDE * SPACING, left + index % SIDE * SPACING);
                if !tile.span(row).contains(&column) {
                    continue;
                }
                let mut coupling = load(simd, &coupling[index]);
                // The pixels of this lattice that have moved since that was summed.
                for (earlier, step) in steps[..index].iter().enumerate() {
                    coupling = step.mul_add(
                        self.hessian.kernel
                            [MIDDLE + index / SIDE * SPACING - earlier / SIDE * SPACING]
                            [MIDDLE + index % SIDE * SPACING - earlier % SIDE * SPACING],
                        coupling,
                    );
                }
                let [value, scale, change] = [
                    load(simd, self.patch.value(row, column)),
                    load(simd, &self.hessian.scale.0[row][column]),
                    load(simd, &self.change.0[row][column]),
                ];
                let start = load(simd, &self.own_slope.0[row][column])
                    - load(simd, &self.negative_gradient.0[row][column]);
                let data = Parabola {
                    slope: coupling.mul_add(scale, change.mul_add(penalty.proximal_weight, start)),
                    curvature: (scale * scale)
                        .mul_add(self.hessian.kernel[MIDDLE][MIDDLE], penalty.proximal_weight),
                };
                let neighbors =
                    self.patch.neighbors_in_slices(value, row, column, penalty.prior.diagonal);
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
        SweepOutcome { prior_change: total(prior_change), squared_change: total(squared_change) }
    }

    /// `coupling` at the 16 pixels of a lattice, `SUMS` of them at a time. From each lattice that
    /// has moved, a 4 x 4 array of sources adds to a 4 x 4 array of targets:
    ///
    /// ```text
    /// target[i][j] += source[k][l] * kernel[offset + SPACING * (i - k)][offset + SPACING * (j - l)]
    /// ```
    #[inline(always)]
    fn coupling_on_lattice<S: Simd, const SUMS: usize>(
        &self,
        simd: S,
        (top, left): (usize, usize),
    ) -> [Lanes; 16] {
        /// From a lattice's first pixel to its last.
        const EXTENT: usize = SPACING * (SIDE - 1);
        /// The kernel's entries in one row that two lattices can meet in.
        const WIDTH: usize = 2 * EXTENT + 1;
        // The remainders change nothing, but let the compiler drop its checks of the bounds.
        let (top, left) = (top % SPACING, left % SPACING);
        let mut coupling = [[0.0; LANES]; 16];
        for (part, coupling) in coupling.as_chunks_mut::<SUMS>().0.iter_mut().enumerate() {
            let mut sums = [splat(simd, 0.0); SUMS];
            let moved = LATTICES.into_iter().zip(self.has_moved).filter(|lattice| lattice.1);
            for ((source_top, source_left), _) in moved {
                let (source_top, source_left) = (source_top % SPACING, source_left % SPACING);
                // From the last source to the first of these targets; offsets only grow from there.
                let corner = (MIDDLE + top + SUMS * part - source_top - EXTENT) * SPAN
                    + (MIDDLE + left - source_left - EXTENT);
                let rows = SUMS - SPACING + EXTENT;
                let kernel = &self.hessian.kernel.as_flattened()[corner..][..rows * SPAN + WIDTH];
                for k in 0..SIDE {
                    let mut sources = [splat(simd, 0.0); SIDE];
                    for (l, source) in sources.iter_mut().enumerate() {
                        let line = &self.scaled.0[source_top + SPACING * k];
                        *source = load(simd, &line[source_left + SPACING * l]);
                    }
                    for (i, targets) in sums.as_chunks_mut::<SIDE>().0.iter_mut().enumerate() {
                        let line = &kernel[(EXTENT + SPACING * i - SPACING * k) * SPAN..][..WIDTH];
                        for (l, source) in sources.iter().enumerate() {
                            for (j, target) in targets.iter_mut().enumerate() {
                                let entry = line[EXTENT + SPACING * j - SPACING * l];
                                *target = source.mul_add(entry, *target);
                            }
                        }
                    }
                }
            }
            for (sum, coupling) in sums.into_iter().zip(coupling) {
                sum.store_array(coupling);
            }
        }
        coupling
    }

    /// For a lone slice, one pixel after another.
    #[inline(always)]
    fn sweep_slice<S: Simd>(&mut self, simd: S, tile: &Tile, penalty: &Penalty) -> SweepOutcome {
        let (mut swept, relaxation) = (SweepOutcome::default(), relaxation(penalty));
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
                let (row, column) = (top + index / SIDE * SPACING, left + index % SIDE * SPACING);
                if !tile.span(row).contains(&column) {
                    continue;
                }
                let (value, scale) =
                    (self.patch.value(row, column)[0], self.hessian.scale.0[row][column][0]);
                let start =
                    self.own_slope.0[row][column][0] - self.negative_gradient.0[row][column][0];
                let data = Parabola {
                    slope: splat(
                        simd,
                        start
                            + penalty.proximal_weight * self.change.0[row][column][0]
                            + scale * self.coupling[row][column],
                    ),
                    curvature: splat(
                        simd,
                        scale * scale * self.hessian.kernel[MIDDLE][MIDDLE]
                            + penalty.proximal_weight,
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
                    for (line, coupling) in self.coupling.iter_mut().enumerate() {
                        let kernel = &self.hessian.kernel[MIDDLE + line - row % TILE];
                        load_padded(simd, &kernel[MIDDLE - column % TILE..])
                            .mul_add(step * scale, load(simd, coupling))
                            .store_array(coupling);
                    }
                }
                swept.squared_change += f64::from(self.change.0[row][column][0].powi(2));
            }
        }
        swept
    }

    #[inline(always)]
    fn proposal<S: Simd>(
        &self,
        simd: S,
        prior_change: f64,
        proximal_weight: f32,
        pixel_size: f64,
    ) -> Proposal {
        let [mut negative_gradient, mut own, mut squared, mut greatest] = [splat(simd, 0.0); 4];
        for (index, change) in self.change.0.as_flattened().iter().enumerate() {
            let change = load(simd, change);
            negative_gradient = change.mul_add(
                load(simd, &self.negative_gradient.0.as_flattened()[index]),
                negative_gradient,
            );
            own = change.mul_add(load(simd, &self.own_slope.0.as_flattened()[index]), own);
            squared = change.mul_add(change, squared);
            greatest = greatest.max(change.abs());
        }
        Proposal {
            data_slope: -total(negative_gradient),
            penalty_change: prior_change
                + total(own)
                + f64::from(proximal_weight) / 2.0 * total(squared),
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

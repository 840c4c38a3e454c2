//! A model of the data term's Hessian A'WA within one block.
//!
//! The Hessian is nearly a convolution (Sauer and Bouman 1993, appendix B). In one view, two
//! pixels interact as the overlap of their footprints, which is close to a Gaussian in the distance
//! between them; the kernel adds these up with the weight that the tile's rays have in each
//! direction. A scale for each voxel then follows the weights across the tile. The model only
//! steers, and takes slices that share rays as moving together: slopes are exact, and every step
//! is checked against the true cost.

use tomostep_base::simd::*;

use super::{Block, Projector, TILE, TileValues};

/// The kernel's rows and columns: offsets from -15 to 15, and one to spare.
pub const SPAN: usize = 2 * TILE;

/// Neighboring views are merged until there are no more directions than this.
const DIRECTIONS: usize = 64;

/// The weights are sampled at 3 x 3 points of the tile.
const POINTS: usize = 3;

/// No point counts for less than this share of the tile's mean, in case it sits on a dead channel.
const LEAST_SHARE: f32 = 0.2;

/// `H(p, q) = scale(p) * kernel[15 + rows from q to p][15 + columns from q to p] * scale(q)`
#[derive(Clone)]
#[repr(align(64))]
pub struct BlockHessian {
    pub kernel: [[f32; SPAN]; SPAN - 1],
    pub scale: TileValues,
}

/// Neighboring views.
#[derive(Clone, Copy, Default)]
struct Direction {
    /// For each slice, what these views add to the Hessian's diagonal.
    diagonal: Lanes,
    /// A pixel's step right and down, in units of the overlap's width.
    steps: [f32; 2],
}

/// What a geometry measures of a block's Hessian.
pub struct HessianSamples {
    directions: [Direction; DIRECTIONS],
    /// Slots in a direction.
    merged: usize,
    /// The diagonal at each point, for each slice.
    points: [[Lanes; POINTS]; POINTS],
}

impl BlockHessian {
    pub const ZERO: Self = Self { kernel: [[0.0; SPAN]; SPAN - 1], scale: TileValues::ZERO };

    /// Fits the model to the weights of a block's rays, and multiplies it by `factor`.
    pub fn fit(&mut self, projector: &dyn Projector, block: Block, weights: &[f32], factor: f32) {
        let mut samples = HessianSamples {
            directions: [Direction::default(); DIRECTIONS],
            merged: projector.views().div_ceil(DIRECTIONS),
            points: Default::default(),
        };
        projector.sample_hessian(block, weights, &mut samples);
        vectorized!(projector.isa(), simd => {
            let mut points = [[splat(simd, 0.0); POINTS]; POINTS];
            for (points, sampled) in points.iter_mut().zip(&samples.points) {
                *points = load_all(simd, sampled);
            }
            let mut sum = splat(simd, 0.0);
            for point in points.as_flattened() {
                sum += *point;
            }
            self.set_kernel(&samples.directions, sum.max(f32::MIN_POSITIVE));
            self.set_scale(points, sum * (LEAST_SHARE / (POINTS * POINTS) as f32), factor);
        });
    }

    /// `kernel(d) = sum over directions of share * exp(-(d . steps)^2 / 2)`
    #[inline(always)]
    fn set_kernel<S: Simd>(&mut self, directions: &[Direction], sum: Vector<S>) {
        let (simd, middle) = (sum.simd, TILE - 1);
        self.kernel = Self::ZERO.kernel;
        for direction in directions {
            // Slices share the kernel; the greatest share errs toward short steps.
            let share = (load(simd, &direction.diagonal) / sum).reduce_max();
            if share == 0.0 {
                continue;
            }
            let [right, down] = direction.steps;
            for (rows, line) in self.kernel[middle..].iter_mut().enumerate() {
                for (half, entries) in line.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
                    let start =
                        rows as f32 * down + ((half * LANES) as f32 - middle as f32) * right;
                    let distance = ramp(simd).mul_add(right, start);
                    bell(distance).mul_add(share, load(simd, entries)).store_array(entries);
                }
            }
        }
        for row in 0..middle {
            for column in 0..SPAN - 1 {
                self.kernel[row][column] = self.kernel[2 * middle - row][2 * middle - column];
            }
        }
    }

    /// `scale = sqrt(factor * diagonal)`, interpolated between the points.
    #[inline(always)]
    fn set_scale<S: Simd>(
        &mut self,
        points: [[Vector<S>; POINTS]; POINTS],
        least: Vector<S>,
        factor: f32,
    ) {
        let between = |pixel: usize| {
            let place = (pixel * (POINTS - 1)) as f32 / (TILE - 1) as f32;
            let point = (place as usize).min(POINTS - 2);
            (point, place - point as f32)
        };
        for (row, line) in self.scale.0.iter_mut().enumerate() {
            let (point, share) = between(row);
            let mut along = points[point];
            for (value, below) in along.iter_mut().zip(points[point + 1]) {
                *value = ((below - *value).mul_add(share, *value).max(least) * factor).sqrt();
            }
            for (column, scale) in line.iter_mut().enumerate() {
                let (point, share) = between(column);
                (along[point + 1] - along[point]).mul_add(share, along[point]).store_array(scale);
            }
        }
    }
}

/// `(1 - x^2 / 64)^32`, which is close to `exp(-x^2 / 2)` and cheaper. The floor keeps it normal.
#[inline(always)]
fn bell<S: Simd>(x: Vector<S>) -> Vector<S> {
    let mut power = (x * x).mul_add(-1.0 / 64.0, 1.0).max(0.125);
    for _ in 0..5 {
        power *= power;
    }
    power
}

impl HessianSamples {
    /// Along each side of the tile.
    pub const POINTS: usize = POINTS;

    /// In pixels, from the tile's middle to the next point.
    pub const POINT_SPACING: f32 = (TILE - 1) as f32 / 2.0;

    /// The variance of the distance over which two pixels interact in a view, in squared channels:
    /// each of two footprints is a pixel's width blurred by a strip's.
    #[inline(always)]
    pub fn overlap_variance<S: Simd>([right, down]: [Vector<S>; 2], strip_width: f32) -> Vector<S> {
        right.mul_add(right, down.mul_add(down, strip_width.powi(2))) / 6.0
    }

    /// Adds one view, of slots that are in order of angle. `weights` are those of the rays through
    /// the points, in C order, for each slice; `overlap` is the sum of a voxel's squared entries of
    /// A; and `steps` say how far its footprint moves for a pixel right and down, in roots of
    /// [`Self::overlap_variance`].
    #[inline(always)]
    pub fn add<S: Simd>(
        &mut self,
        slot: usize,
        weights: [Vector<S>; POINTS * POINTS],
        overlap: f32,
        steps: [f32; 2],
    ) {
        // The middle view speaks for the direction, if it sees the block.
        let speaks = slot % self.merged <= self.merged / 2;
        self.add_to(slot / self.merged, speaks, weights, overlap, steps);
    }

    /// [`Self::add`] for views in any order.
    #[inline(always)]
    pub fn add_unordered<S: Simd>(
        &mut self,
        weights: [Vector<S>; POINTS * POINTS],
        overlap: f32,
        steps: [f32; 2],
    ) {
        let half_turns = steps[1].atan2(steps[0]) / std::f32::consts::PI + 1.0;
        self.add_to(
            (half_turns * DIRECTIONS as f32) as usize % DIRECTIONS,
            false,
            weights,
            overlap,
            steps,
        );
    }

    #[inline(always)]
    fn add_to<S: Simd>(
        &mut self,
        direction: usize,
        speaks: bool,
        weights: [Vector<S>; POINTS * POINTS],
        overlap: f32,
        steps: [f32; 2],
    ) {
        let (simd, direction) = (weights[0].simd, &mut self.directions[direction]);
        let mut diagonal = load(simd, &direction.diagonal);
        for (point, weight) in self.points.as_flattened_mut().iter_mut().zip(weights) {
            weight.mul_add(overlap, load(simd, point)).store_array(point);
            diagonal = weight.mul_add(overlap, diagonal);
        }
        diagonal.store_array(&mut direction.diagonal);
        if speaks || direction.steps == [0.0; 2] {
            direction.steps = steps;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn views_from_every_side_make_pixels_interact_as_one_over_their_distance() {
        let direction = |index: usize| {
            let (sin, cos) = (index as f32 * std::f32::consts::PI / DIRECTIONS as f32).sin_cos();
            Direction { diagonal: [1.0; LANES], steps: [cos, sin] }
        };
        let directions: [_; DIRECTIONS] = std::array::from_fn(direction);
        let mut hessian = BlockHessian::ZERO;
        hessian.set_kernel(&directions, splat(plain(), DIRECTIONS as f32));
        let at =
            |down: isize, right: isize| hessian.kernel[(15 + down) as usize][(15 + right) as usize];
        assert!((at(0, 0) - 1.0).abs() < 1e-5);
        // The mean over directions of exp(-(r cos a)^2 / 2) tends to sqrt(2 / pi) / r.
        for (down, right) in [(0, 6), (-8, 6), (5, -12), (-15, 0)] {
            let expected = std::f32::consts::FRAC_2_PI.sqrt() / (down as f32).hypot(right as f32);
            assert!((at(down, right) / expected - 1.0).abs() < 0.03, "{down}, {right}");
        }
    }

    #[test]
    fn the_scale_is_the_root_of_the_diagonal_between_the_points() {
        let lanes = |value: f32| splat(plain(), value);
        let mut hessian = BlockHessian::ZERO;
        hessian.set_scale(
            [[0.0; POINTS], [4.0; POINTS], [8.0; POINTS]].map(|it| it.map(lanes)),
            lanes(1.0),
            4.0,
        );
        for (row, diagonal) in [(0, 1.0), (3, 1.6), (15, 8.0f32)] {
            assert!((hessian.scale.0[row][5][0] - 2.0 * diagonal.sqrt()).abs() < 1e-5);
        }
    }
}

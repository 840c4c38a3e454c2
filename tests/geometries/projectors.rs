//! What the seam asks of a geometry's projector.

use std::f64::consts::SQRT_2;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;
use tomostep_base::memory::Floats;
use tomostep_base::parallel::dot;
use tomostep_base::simd::{Isa, LANES};
use tomostep_cost::Likelihood;
use tomostep_geometry::{Beam, Grid};
use tomostep_transmission::*;

use crate::cases::{self, Case, back_project, frames, project, relative_error, sinogram};

fn random_image(random: &mut Pcg32, grid: &Grid) -> Vec<f32> {
    let mut image: Vec<f32> = (0..grid.voxels()).map(|_| random.random()).collect();
    grid.clear_outside(&mut image);
    image
}

fn assert_close(case: &Case, found: &[f32], expected: &[f32], tolerance: f32) {
    let greatest = expected.iter().fold(1.0f32, |greatest, value| greatest.max(value.abs()));
    for (found, expected) in found.iter().zip(expected) {
        let is_close = (found - expected).abs() <= tolerance * greatest;
        assert!(is_close, "{found}, not {expected}, in {case:?}");
    }
}

/// Each case with each number of slices, some times over.
fn cases_with(slices: &[usize], times: usize) -> Vec<(Case, usize)> {
    let of_case = |case| slices.iter().map(move |&count| (case, count));
    cases::all().into_iter().flat_map(of_case).collect::<Vec<_>>().repeat(times)
}

/// A Gaussian ball off the axis: its middle, and its standard deviation.
fn ball(grid: &Grid) -> ([f64; 3], f64) {
    ([3.0, -2.0, 1.0].map(|at| at * grid.pixel_size), 3.5 * grid.pixel_size)
}

fn draw_ball(grid: &Grid, (middle, width): ([f64; 3], f64)) -> Vec<f32> {
    let value = |voxel: usize| {
        let (row, column) = (voxel / grid.columns % grid.rows, voxel % grid.columns);
        let [x, y] = grid.position(row as f64, column as f64);
        let at = [x, y, grid.height((voxel / grid.pixels()) as f64)];
        let squared: f64 = (0..3).map(|axis| (at[axis] - middle[axis]).powi(2)).sum();
        (-squared / (2.0 * width * width)).exp() as f32
    };
    let mut image: Vec<f32> = (0..grid.voxels()).map(value).collect();
    grid.clear_outside(&mut image);
    image
}

#[test]
fn a_gaussian_ball_projects_to_its_closed_form() {
    for case in cases::all() {
        let specification @ Specification { scanner, grid, .. } = &case.regular(29);
        let (middle, width) = ball(grid);
        let line = |ray: usize| {
            let (view, row) =
                (ray / scanner.channels / scanner.rows, ray / scanner.channels % scanner.rows);
            let [point, way] = case.ray(scanner, view, row as f64, (ray % scanner.channels) as f64);
            let to = [0, 1, 2].map(|axis| middle[axis] - point[axis]);
            let along: f64 = (0..3).map(|axis| to[axis] * way[axis]).sum();
            let squared = to.iter().map(|it| it * it).sum::<f64>() - along * along;
            (width * std::f64::consts::TAU.sqrt() * (-squared / (2.0 * width * width)).exp()) as f32
        };
        let expected: Vec<f32> = (0..scanner.shape().iter().product()).map(line).collect();
        let found = project(&*case.projector(specification), &draw_ball(grid, (middle, width)));
        let error = relative_error(&found, &expected);
        // Square voxels cost under 1%. Where rays cross slices, voxels share shadows, which moves
        // each by up to about an eighth of itself, evenly spread, along rows and along channels.
        let rms_move = grid.pixel_size / 8.0 * (2.0f64 / 3.0).sqrt();
        let sharing = if scanner.crosses_slices() { rms_move / (SQRT_2 * width) } else { 0.0 };
        assert!(error < 0.01 + sharing, "{error} in {case:?}");
    }
}

#[test]
fn a_planar_pixel_projects_to_its_chords_averaged_over_each_strip() {
    const RAYS: usize = 800;
    let mut random = Pcg32::seed_from_u64(1);
    for (case, slices) in cases_with(&[1, 5], 3).into_iter().filter(|it| it.0.is_planar) {
        let mut specification = case.random(&mut random, slices);
        specification.grid.support_radius = f64::INFINITY;
        let Specification { scanner, grid, .. } = &specification;
        let (row, column) =
            (random.random_range(0..grid.rows), random.random_range(0..grid.columns));
        let mut image = vec![0.0; grid.voxels()];
        image[(slices - 1) * grid.pixels() + row * grid.columns + column] = 1.0;
        let (frames, middle) = (
            project(&*case.projector(&specification), &image),
            grid.position(row as f64, column as f64),
        );
        for (view, frame) in frames.chunks(slices * scanner.channels).enumerate() {
            let chord = |channel: f64| {
                let [start, way] = case.ray(scanner, view, 0.0, channel);
                let [x, y] = [0, 1].map(|axis| {
                    [-0.5, 0.5].map(|edge| {
                        (middle[axis] + edge * grid.pixel_size - start[axis]) / way[axis]
                    })
                });
                (x[0].max(x[1]).min(y[0].max(y[1])) - x[0].min(x[1]).max(y[0].min(y[1]))).max(0.0)
            };
            let strip = |channel: usize| {
                let offsets = (0..RAYS).map(|ray| (ray as f64 + 0.5) / RAYS as f64 - 0.5);
                let chords = offsets.map(|it| chord(channel as f64 + scanner.strip_width * it));
                (chords.sum::<f64>() / RAYS as f64) as f32
            };
            let expected: Vec<f32> = (0..scanner.channels).map(strip).collect();
            // A fan's rays are taken as parallel within 2 x 2 pixels: 2% of their distance here.
            let tolerance = if scanner.beam == Beam::Parallel { 2e-3 } else { 2e-2 };
            assert_close(&case, &frame[(slices - 1) * scanner.channels..], &expected, tolerance);
        }
    }
}

#[test]
fn back_projection_is_the_adjoint_and_every_kernel_agrees_with_the_plain_one() {
    let mut random = Pcg32::seed_from_u64(2);
    for (case, slices) in cases_with(&[2, 7, 17], 4) {
        let specification = case.random(&mut random, slices);
        let image = random_image(&mut random, &specification.grid);
        let rays = specification.scanner.shape().iter().product();
        let frames: Vec<f32> = (0..rays).map(|_| random.random()).collect();
        let with = |isa| case.projector(&Specification { isa, ..specification.clone() });
        let plain = with(Isa::available().last().unwrap());
        let (forward, backward) = (project(&*plain, &image), back_project(&*plain, &frames));
        let (left, right) = (dot(&forward, &frames), dot(&image, &backward));
        assert!((left - right).abs() <= 1e-5 * left.max(1.0), "{left} and {right} in {case:?}");
        for projector in Isa::available().map(with) {
            assert_close(&case, &project(&*projector, &image), &forward, 1e-4);
            assert_close(&case, &back_project(&*projector, &frames), &backward, 1e-4);
        }
    }
}

#[test]
fn a_column_is_the_projection_of_its_voxel() {
    let mut random = Pcg32::seed_from_u64(3);
    for (case, slices) in cases_with(&[1, 19], 4) {
        let specification =
            Specification { needs_columns: true, ..case.random(&mut random, slices) };
        let (projector, grid) = (&*case.projector(&specification), &specification.grid);
        let (slice, row) = (random.random_range(0..slices), grid.rows / 2);
        let column = random.random_range(grid.support(row));
        let mut image = vec![0.0; grid.voxels()];
        image[slice * grid.pixels() + row * grid.columns + column] = 1.0;
        let (mut traced, mut sinogram) =
            (Column::new(projector).unwrap(), vec![0.0; projector.rays()]);
        traced.trace(projector, [slice, row, column]);
        let own = &mut sinogram[projector.group_of(slice).rays.clone()];
        traced.entries().for_each(|(ray, length)| own[ray] = length);
        assert_close(&case, &frames(projector, &sinogram), &project(projector, &image), 1e-4);
    }
}

/// Quadratic rays of weight 1 that measured nothing.
fn blank_rays(projector: &dyn Projector) -> Rays {
    let mut rays = Rays::new(projector.rays(), Likelihood::Quadratic, false).unwrap();
    let count = projector.specification().scanner.shape().iter().product();
    rays.weight = sinogram(projector, &vec![1.0; count]);
    rays
}

#[test]
fn rays_grow_by_the_projection_of_blocks_wherever_the_tiles_are_cut() {
    let mut random = Pcg32::seed_from_u64(4);
    for (case, slices) in cases_with(&[2, 21], 3) {
        let projector = &*case.projector(&case.random(&mut random, slices));
        let (grid, mut rays) = (projector.grid(), blank_rays(projector));
        let image = random_image(&mut random, grid);
        let mut scratch = Floats::zeros(projector.scratch_vectors() * LANES).unwrap();
        let (mut values, mut cost) = (TileValues::ZERO, 0.0);
        for (index, group) in projector.slice_groups().iter().enumerate() {
            for tile in Tile::cover(grid, [6, 10]) {
                tile.read(grid, group.slices.clone(), &image, &mut values);
                let (block, mut rest) =
                    (Block { group: index, tile: &tile }, rays.part(group.rays.clone()));
                for view_group in 0..projector.view_groups() {
                    let rays =
                        &mut rest.split_off(group.rays_per_view_group().min(rest.residual.len()));
                    cost += projector.grow_rays(
                        block,
                        &values,
                        -1.0,
                        view_group,
                        rays,
                        scratch.lanes_mut(),
                    );
                }
            }
        }
        let expected = project(projector, &image);
        assert_close(&case, &frames(projector, &rays.residual), &expected, 1e-4);
        let exact = dot(&expected, &expected) / 2.0;
        assert!((cost - exact).abs() <= 1e-4 * exact.max(1.0), "{cost}, not {exact}, in {case:?}");
    }
}

#[test]
fn the_block_hessian_is_near_the_true_one_for_moves_that_slices_share() {
    for case in cases::all() {
        let projector = &*case.projector(&case.regular(48));
        let grid = projector.grid();
        let tile = Tile::cover(grid, [8, 8]).find(|tile| (tile.top, tile.left) == (8, 8)).unwrap();
        let (block, group) = (Block { group: 1, tile: &tile }, &projector.slice_groups()[1]);
        let mut hessian = BlockHessian::ZERO;
        hessian.fit(projector, block, &blank_rays(projector).weight[group.rays.clone()], 1.0);
        for side in [1, 2, 4] {
            let square = || (0..side * side).map(|at| [6 + at / side, 6 + at % side]);
            let (mut image, mut modelled) = (vec![0.0; grid.voxels()], 0.0);
            for (lane, slice) in group.slices.clone().enumerate() {
                for p in square() {
                    image[slice * grid.pixels() + tile.index(grid, p[0], p[1])] = 1.0;
                    let scale = |[row, column]: [usize; 2]| hessian.scale.0[row][column][lane];
                    let kernel = |q: [usize; 2]| {
                        hessian.kernel[TILE - 1 + p[0] - q[0]][TILE - 1 + p[1] - q[1]]
                    };
                    modelled += square().map(|q| scale(p) * kernel(q) * scale(q)).sum::<f32>();
                }
            }
            let projection = project(projector, &image);
            let ratio = f64::from(modelled) / dot(&projection, &projection);
            assert!((0.85..1.3).contains(&ratio), "{ratio} for a side of {side} in {case:?}");
        }
    }
}

#[test]
fn a_coarsened_projector_with_binned_weights_has_the_curvature_of_the_fine_one() {
    for case in cases::all() {
        let fine = &*case.projector(&case.regular(29));
        let origin = fine.grid().position(0.5, 0.5);
        let pixel_size = 2.0 * fine.grid().pixel_size;
        let grid = Grid { rows: 16, columns: 16, pixel_size, origin, ..*fine.grid() };
        let (binning, coarse) = fine.coarsened(grid).unwrap();
        let mut rays = Rays::new(coarse.rays(), Likelihood::Quadratic, false).unwrap();
        for band in 0..coarse.layout().bands.len() {
            let from = (fine.layout(), &blank_rays(fine));
            binning.weigh(from, (coarse.layout(), &mut rays), band, 0..coarse.views());
        }
        let curvature = |projector: &dyn Projector, weights: &[f32]| -> f32 {
            let lines = project(projector, &draw_ball(projector.grid(), ball(fine.grid())));
            lines
                .iter()
                .zip(frames(projector, weights))
                .map(|(line, weight)| weight * line * line)
                .sum()
        };
        let ratio = curvature(&*coarse, &rays.weight) / curvature(fine, &blank_rays(fine).weight);
        assert!((ratio - 1.0).abs() < 0.05, "{ratio} in {case:?}");
    }
}

#[test]
fn rows_and_slices_that_are_said_not_to_meet_do_not() {
    for case in cases::all() {
        let specification @ Specification { scanner, grid, .. } = &case.regular(40);
        let projector = &*case.projector(specification);
        let slab = grid.slab(30..36);
        let rows = case.model.rows_seeing(scanner, &slab);
        let mut image = vec![0.0; grid.voxels()];
        image[30 * grid.pixels()..36 * grid.pixels()].fill(1.0);
        let mut lines = project(projector, &image);
        for (index, line) in lines.chunks_mut(scanner.channels).enumerate() {
            let is_chosen = rows.contains(&(index % scanner.rows));
            assert!(is_chosen || line.iter().all(|it| *it == 0.0), "{case:?}");
            line.fill(f32::from(is_chosen));
        }
        let crossed = case.model.slices_crossed(scanner, rows.clone(), &slab);
        for (slice, values) in (-30..).zip(back_project(projector, &lines).chunks(grid.pixels())) {
            assert!(crossed.contains(&slice) || values.iter().all(|it| *it == 0.0), "{case:?}");
        }
    }
}

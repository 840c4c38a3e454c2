//! The solvers on a small scan of discs, whose line integrals have a closed form.

use std::f64::consts::PI;

use tomostep_base::memory::filled;
use tomostep_base::simd::Isa;
use tomostep_cost::{Likelihood, Penalty, Potential, Prior};
use tomostep_geometry::{Grid, Scanner};
use tomostep_options::{Options, choices, table};
use tomostep_planar::Planar;
use tomostep_transmission::{FilterSettings, Rays, Specification, SystemModel, VolumeProjector};

use crate::fbp::Fbp;
use crate::{Method, Problem, Setting, Solver, StopToken};

const SIZE: usize = 40;

/// (x, y, radius, attenuation)
const DISCS: [[f64; 4]; 2] = [[0.0, 0.0, 16.0, 0.03], [6.0, -4.0, 5.0, 0.04]];

fn scanner(views: usize, arc: f64, slices: usize, options: &Options) -> Scanner {
    let angles = (0..views).map(|view| arc * view as f64 / views as f64).collect();
    options.scanner(angles, slices, SIZE).unwrap()
}

fn problem(scanner: &Scanner, likelihood: Likelihood, needs_columns: bool) -> Problem {
    let (isa, rows, half_width) = (Isa::choose(None).unwrap(), 0..scanner.rows, SIZE as f64 / 2.0);
    let grid = Grid::centered([scanner.rows, SIZE, SIZE], scanner.channel_at_axis()).inscribed();
    let specification =
        Specification { isa, scanner: scanner.clone(), rows, grid, half_width, needs_columns };
    let projector = Planar.projector(specification).unwrap();
    let mut rays = Rays::new(projector.rays(), likelihood, false).unwrap();
    for (view, angle) in scanner.angles.iter().enumerate() {
        let line = |ray: usize| {
            let (turn, t) = scanner.ray((ray % SIZE) as f64 - scanner.center);
            let (sin, cos) = (angle + turn).sin_cos();
            let chord = |[x, y, radius, attenuation]: [f64; 4]| {
                2.0 * attenuation
                    * (radius * radius - (t - x * cos - y * sin).powi(2)).max(0.0).sqrt()
            };
            DISCS.map(chord).iter().sum::<f64>() as f32
        };
        let lines: Vec<f32> = (0..scanner.rows * SIZE).map(line).collect();
        let counts: Vec<f32> = lines.iter().map(|line| 1000.0 * (-line).exp()).collect();
        projector.layout().put_frame(view, &lines, &mut rays.measured);
        projector.layout().put_frame(view, &counts, &mut rays.counts);
    }
    let potential = Potential::QGgmrf { exponent: 1.2, scale: 0.005 };
    let prior = Prior { potential, beta: 0.5, diagonal: true, slice_weight: 1.0 };
    let mut problem = Problem {
        volume_projector: VolumeProjector::new(&*projector, 2).unwrap(),
        image: filled(grid.voxels(), 0.0).unwrap(),
        penalty: Penalty::new(prior, true),
        revision: 0,
        aim: crate::Aim::exact(projector.grid()),
        projector,
        rays,
    };
    problem.adopt_image();
    problem
}

fn icd(problem: &mut Problem, order: choices::Order, momentum: f64) -> Box<dyn Solver> {
    let mut options = Options::default();
    options.set_number(table::MOMENTUM, momentum).unwrap();
    options.choose(order);
    let setting = Setting { projector: &*problem.projector, options: &options, threads: 2 };
    let mut solver = (Method::of(choices::Solver::Icd).build)(&setting).unwrap();
    solver.restart(problem, true);
    solver
}

/// The norm of the cost's gradient, less the parts that positivity holds, from fresh projections.
fn distance_from_optimum(problem: &mut Problem) -> f32 {
    problem.adopt_image();
    let Problem { projector, rays, penalty, image, volume_projector, .. } = problem;
    let mut gradient = vec![0.0; image.len()];
    volume_projector.back_project(&**projector, &rays.residual, &mut gradient, || false);
    gradient.iter_mut().for_each(|slope| *slope = -*slope);
    penalty.add_gradient(projector.isa(), projector.grid().shape(), image, &mut gradient);
    projector.grid().clear_outside(&mut gradient);
    let free = gradient.iter().zip(&*image).filter(|(slope, value)| **value > 0.0 || **slope < 0.0);
    free.map(|(slope, _)| slope * slope).sum::<f32>().sqrt()
}

#[test]
fn icd_descends_to_where_the_gradient_vanishes() {
    use choices::Order::{Random, Raster};
    for (order, slices, momentum) in
        [(Random, 1, 0.0), (Random, 18, 0.0), (Random, 17, 0.99), (Raster, 2, 0.0)]
    {
        for likelihood in [Likelihood::Quadratic, Likelihood::Poisson] {
            let scanner = scanner(30, PI, slices, &Options::default());
            let mut problem = problem(&scanner, likelihood, order == Raster);
            let (first, mut solver) =
                (distance_from_optimum(&mut problem), icd(&mut problem, order, momentum));
            for _ in 0..50 {
                let before = problem.whole_cost();
                solver.advance(&mut problem, &StopToken::default()).unwrap();
                assert!(problem.whole_cost() <= before * (1.0 + 1e-6));
            }
            let tracked = problem.whole_cost();
            assert!(distance_from_optimum(&mut problem) < 1e-4 * first, "{order} {likelihood:?}");
            assert!((problem.whole_cost() / tracked - 1.0).abs() < 1e-4);
        }
    }
}

#[test]
fn icd_that_keeps_being_stopped_makes_the_same_image() {
    let hurried = StopToken { deadline: Some(std::time::Instant::now()), ..StopToken::default() };
    for (momentum, iterations) in [(0.0, 1), (0.9, 30)] {
        let [(whole, _), (pieced, stops)] = [StopToken::default(), hurried].map(|stop| {
            let scanner = scanner(30, 0.7 * PI, 18, &Options::default());
            let mut problem = problem(&scanner, Likelihood::Quadratic, false);
            problem.penalty.prior.beta /= 300.0;
            let mut solver = icd(&mut problem, choices::Order::Random, momentum);
            let mut iterate =
                || (0..).take_while(|_| solver.advance(&mut problem, &stop).is_none()).count();
            let stops: usize = (0..iterations).map(|_| iterate()).sum();
            (problem.image, stops)
        });
        assert!(stops > 5 * iterations && whole == pieced);
    }
}

#[test]
fn fbp_gives_the_attenuation_of_discs_for_every_arc_that_sees_all_lines() {
    let mut fan = Options::default();
    for (key, value) in [(table::SOURCE_DISTANCE, 90.0), (table::DETECTOR_DISTANCE, 90.0)] {
        fan.set_number(key, value).unwrap();
    }
    let mut beams = [Options::default(), fan.clone(), fan];
    beams[1].choose(choices::BeamShape::FanFlat);
    beams[2].choose(choices::BeamShape::FanCurved);
    for (options, arc) in beams.iter().flat_map(|it| [1.25, 2.0, -4.0].map(|arc| (it, arc * PI))) {
        let scanner = scanner(180, arc, 1, options);
        let mut problem = problem(&scanner, Likelihood::Quadratic, false);
        let settings = FilterSettings { cutoff: 1.0, object_half_width: 20.0, threads: 1 };
        let mut fbp = Fbp::new(&*problem.projector, settings).unwrap();
        fbp.take_views(&scanner, problem.projector.layout(), &|_| true);
        fbp.advance(
            &scanner,
            &mut problem,
            &|_| true,
            crate::fbp::Task::Replace,
            &StopToken::default(),
        );
        for ([row, column], expected) in [([23, 25], 0.07), ([15, 13], 0.03), ([27, 15], 0.03)] {
            let found = problem.image[row * SIZE + column];
            assert!((found - expected).abs() < 1e-3, "{found}, not {expected}: {:?}", scanner.beam);
        }
    }
}

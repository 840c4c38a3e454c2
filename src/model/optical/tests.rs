use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use tomostep_base::simd::*;

use super::*;

const ABSORPTION: f64 = 0.05;

fn setup(sides: [f64; 2], is_disc: bool, size: usize, wavenumber: f64) -> Setup {
    Setup {
        outline: Outline { center: [0.0; 2], sides, is_disc },
        size,
        sources: vec![[0.0; 2]],
        detectors: Vec::new(),
        scattering: 10.0,
        wavenumber,
        reflection: 2.5,
    }
}

fn integral(end: f64, integrand: impl Fn(f64) -> Complex64) -> Complex64 {
    (0..4000).map(|k| integrand((f64::from(k) + 0.5) / 4000.0 * end)).sum::<Complex64>() * end
        / 4000.0
}

fn bessel_k(order: f64, z: Complex64) -> Complex64 {
    integral(8.0, |t| (-z * t.cosh()).exp() * (order * t).cosh())
}

fn bessel_i(order: f64, z: Complex64) -> Complex64 {
    integral(PI, |t| (z * t.cos()).exp() * (order * t).cos()) / PI
}

/// D, and the complex rate at which a field falls off.
fn decay(setup: &Setup) -> (f64, Complex64) {
    let diffusivity = setup.diffusivity(ABSORPTION);
    (diffusivity, (Complex64::new(ABSORPTION, -setup.wavenumber) / diffusivity).sqrt())
}

fn assert_close(setup: &Setup, exact: impl Fn(f64) -> Complex64) {
    let mut model = Diffusion::new(setup).unwrap();
    let [x, y] = setup.sources[0];
    for (found, at) in model.solve_uniform(ABSORPTION).iter().zip(&setup.detectors) {
        let error = (found / exact((at[0] - x).hypot(at[1] - y)) - 1.0).norm();
        assert!(error < 0.01, "off by {error} at {at:?}");
    }
}

#[test]
fn a_large_medium_gives_the_bessel_function_between_nodes_too() {
    for wavenumber in [0.0, 0.06] {
        let mut setup = setup([12.0, 11.03], false, 181, wavenumber);
        setup.sources = vec![[0.03, -0.11]];
        setup.detectors = vec![[1.0, 0.0], [-1.37, 1.21], [0.55, -2.9], [3.0, 0.77]];
        let (diffusivity, k) = decay(&setup);
        assert_close(&setup, |r| bessel_k(0.0, k * r) / (TAU * diffusivity));
    }
}

#[test]
fn a_disc_gives_the_closed_form_right_up_to_its_rim() {
    let mut setup = setup([6.0; 2], true, 100, 0.06);
    let spiral = |k: i32, r: f64| [r * f64::from(k).cos(), r * f64::from(k).sin()];
    setup.detectors = (0..12).flat_map(|k| [1.5, 2.9, 3.0].map(|r| spiral(k, r))).collect();
    let (diffusivity, k) = decay(&setup);
    let (rim, length) = (k * 3.0, k * 2.0 * setup.reflection * diffusivity);
    let echo = (length * bessel_k(1.0, rim) - bessel_k(0.0, rim))
        / (length * bessel_i(1.0, rim) + bessel_i(0.0, rim));
    assert_close(&setup, |r| {
        (bessel_k(0.0, k * r) + echo * bessel_i(0.0, k * r)) / (TAU * diffusivity)
    });
}

#[test]
fn an_edge_between_rows_of_nodes_is_where_the_outline_puts_it() {
    let measure = |size| {
        let mut setup = setup([4.0, 2.5], false, size, 0.06);
        setup.detectors = vec![[0.3, 1.25], [-2.0, -1.25], [1.0, -1.2]];
        Diffusion::new(&setup).unwrap().solve_uniform(ABSORPTION).to_vec()
    };
    for (cut, aligned) in measure(100).iter().zip(measure(97)) {
        assert!((cut / aligned - 1.0).norm() < 0.005, "{cut} against {aligned}");
    }
}

#[test]
fn the_derivative_agrees_with_finite_differences() {
    for is_disc in [false, true] {
        let mut setup = setup([4.0; 2], is_disc, 17, 0.06);
        setup.sources = vec![[-1.9, 0.1], [0.3, 1.7]];
        setup.detectors = (0..19).map(|k| [1.5, f64::from(k - 9) / 8.0]).collect();
        let mut model = Diffusion::new(&setup).unwrap();
        for node in [8, 8 * 17, 5 * 17 + 9, 13 * 17 + 14] {
            let mut nudged = |nudge: f32| {
                let uneven = |index: usize| 0.05 + 0.03 * (index as f32).sin();
                model.absorption = (0..17 * 17).map(uneven).collect();
                model.absorption[node] += nudge;
                model.solve();
                model.fluence.clone()
            };
            let (above, below, _) = (nudged(1e-2), nudged(-1e-2), nudged(0.0));
            for isa in Isa::available() {
                let mut column = [0.0; 76];
                vectorized!(isa, simd => model.derivative(simd, node, &[1.0; 76], &mut column));
                for pair in 0..38 {
                    let at = pair / 19 * 38 + pair % 19;
                    let found = Complex64::new(column[at].into(), column[at + 19].into());
                    let exact = (above[pair] - below[pair]) / 2e-2;
                    assert!((found / exact - 1.0).norm() < 1e-3, "{found}, not {exact}");
                }
            }
        }
    }
}

#[test]
fn a_wait_for_the_worker_can_be_given_up_and_taken_up_again() {
    let (release, gate) = std::sync::mpsc::channel();
    let worker =
        BackgroundWorker::new((gate, 0), |(gate, got)| *got = gate.recv().unwrap()).unwrap();
    worker.start(|_| ());
    assert!(worker.wait(|| true).is_none());
    release.send(7).unwrap();
    assert_eq!(worker.finish().1, 7);
}
